"""Read and validate configuration files, and expand them into the cases that are to run."""

"""Read and validate configuration files, and expand them into algorithm-scenario pairs."""

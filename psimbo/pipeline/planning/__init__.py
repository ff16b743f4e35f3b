"""Turn the requested runs into jobs, estimate their time and memory, and decide which must run."""

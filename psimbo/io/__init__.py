"""Read users' files: measured time series, and OpenDSS scripts."""

"""Time series read from the files that people save."""

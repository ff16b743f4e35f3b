"""Configuration, optima, runs, metrics, claims and their storage."""

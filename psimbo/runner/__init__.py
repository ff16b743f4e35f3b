"""Run an algorithm on a problem instance, tune its options, and supervise a user's code."""

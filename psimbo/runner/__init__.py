"""Run one algorithm on one instance, tune it, and supervise a user's code while it runs."""

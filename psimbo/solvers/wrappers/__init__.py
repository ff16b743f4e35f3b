"""Wrappers that run any solver under a delay, as a controller, or on a tvopt problem."""

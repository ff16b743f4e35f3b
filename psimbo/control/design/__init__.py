"""Controllers that hold an internal model: their gains, and the recursion that they run."""

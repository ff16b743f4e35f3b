"""Real feeders. Needs the `grid` extra."""

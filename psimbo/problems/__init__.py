"""The optimization problems: their scenarios, the signals in them, and the drawn instances."""

"""The optimization problems: scenarios, their signals, and the problem drawn for each seed."""

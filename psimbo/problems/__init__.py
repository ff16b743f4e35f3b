"""The optimization problems: scenarios, their signals, and each seed's problem instance."""

"""The microgrid problem: signals, scenarios, instances and their tvopt objects."""

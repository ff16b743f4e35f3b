"""The simulated plant, its closed loop with a controller, and the status in which a run ends."""

"""From cases to jobs: which there are, what they need, and which are due."""

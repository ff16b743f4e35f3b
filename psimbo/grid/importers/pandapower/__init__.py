"""Import pandapower and SimBench networks, balanced or not."""

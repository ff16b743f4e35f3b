"""From configuration files to the cases that they ask for."""

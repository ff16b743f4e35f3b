"""Import and simulate real feeders. This package needs the optional dependency group `grid`."""

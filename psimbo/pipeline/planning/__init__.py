"""Planning turns the requested runs into jobs, estimates their needs, and finds which must run."""

"""Planning turns cases into jobs, estimates their needs, and finds the jobs that are due."""

"""This package describes a job, records what its result depends on, and runs its stage."""

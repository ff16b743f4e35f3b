"""A limit that solvers and scenarios share."""

MAX_DELAY = 100  # steps; each takes a copy of the solver

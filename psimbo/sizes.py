"""The longest delay that solvers and scenarios accept."""

# The longest measurement delay, in steps. It is bounded because compensating for a delay of d steps
# takes d + 1 copies of the solver.
MAX_DELAY = 100

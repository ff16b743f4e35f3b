"""A size limit that applies to both solvers and scenarios."""

# The longest measurement delay, in steps. It is bounded because compensating for a delay of d steps
# takes d + 1 copies of the solver.
MAX_DELAY = 100

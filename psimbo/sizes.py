"""A size limit that applies to both solvers and scenarios."""

# The longest measurement delay, in steps. It is bounded because compensating a delay takes one more
# copy of the solver for each step.
MAX_DELAY = 100

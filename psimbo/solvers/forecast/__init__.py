"""The `forecast` solver, which learns the cost's Hessian and predicts the optimum.

`solver.py` holds the public class. `probing.py` schedules the identification experiments,
`estimation.py` fits the Hessian to their data, and `overshoot.py` detects a fit so wrong that the
steps diverge. Throughout, A is the true Hessian and Â is its estimate.
"""

from psimbo.solvers.forecast.solver import Forecast

__all__ = ["Forecast"]

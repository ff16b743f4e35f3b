"""Write your own solver: projected gradient descent with momentum.

A solver gets a gradient and a feasible set at each step, and returns the next set-point. To compare
this one with the built-in solvers, run:

    make reproduce ARGS="--configfile examples/own.yaml"

docs/tutorial.md explains the interface.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import psimbo


class HeavyBall(psimbo.Solver):
    """Polyak's heavy-ball method, with a projection onto the feasible set.

    The update is x ← project(x - step_size · gradient + momentum · (x - previous x)). `x0` is the
    first set-point, and `spectrum` bounds the eigenvalues of the cost's Hessian.
    """

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], momentum: float = 0.2) -> None:
        super().__init__(x0, spectrum)  # sets self.x, self.spectrum and self.step_size
        self.momentum = momentum
        self.previous = self.x

    def update(self, gradient: NDArray[np.float64], limits: Any) -> NDArray[np.float64]:
        """Return the next set-point, given the gradient at `self.x` and the feasible set."""
        x = self.x
        target = x - self.step_size * gradient + self.momentum * (x - self.previous)
        self.previous = x
        return self.project(target, limits)

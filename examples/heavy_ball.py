"""A solver of your own: projected gradient descent with momentum. See docs/extending.md."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import psimbo


class HeavyBall(psimbo.Solver):
    """x⁺ = proj(x - h∇f + momentum · (x - x⁻))."""

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], momentum: float = 0.2) -> None:
        super().__init__(x0, spectrum)
        self.momentum = momentum
        self.previous = self.x

    def update(self, gradient: NDArray[np.float64], limits: Any) -> NDArray[np.float64]:
        x = self.x
        target = x - self.step_size * gradient + self.momentum * (x - self.previous)
        self.previous = x
        return self.project(target, limits)

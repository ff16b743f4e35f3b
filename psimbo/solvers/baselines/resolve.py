"""Solve the model's problem again at every step: what an engineer would try first."""

from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.estimation.curvature import Curvature
from psimbo.control.estimation.repeats import LossDetector
from psimbo.solvers.interface.solver import Solver


class Resolve(Solver):
    """u = x - Â⁻¹∇f(x),  x⁺ = argmin (x - u)ᵀ Â (x - u) over the limits.

    `hessian` is Â, which may be inexact. With Â = A, x⁺ is the optimum of the step just measured.
    A gradient that repeats the last one exactly is taken for a lost measurement, and u is kept.
    """

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], *, hessian: ArrayLike) -> None:
        super().__init__(x0, spectrum)
        self._model = Curvature.given(hessian, self._x.size)
        self._centre, self._repeats = self._x, LossDetector(self._x.size)

    def update(self, gradient: Array, limits: Any) -> Array:
        if not self._repeats.count(gradient):
            self._centre = self._model.centre(self._x, gradient)
        return self._model.nearest(self._centre, self._x, limits)

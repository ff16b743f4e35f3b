"""What every solver shares: the streaming interface and the checks on its input."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.solvers.interface.checks import check_limits, checked_vector
from psimbo.solvers.interface.model import Model


class Solver(ABC):
    """A streaming solver: apply `x`, measure the gradient there, call `step`.

    A subclass implements `update`, and takes its options as keyword arguments.
    """

    turn_steps = 1  # from one call of `step` to the next: more when copies take turns
    _usable: Any = None  # the last limits that passed the checks

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float]) -> None:
        start = np.array(x0, dtype=float)
        if start.size == 0 or start.squeeze().ndim > 1 or not np.isfinite(start).all():
            raise ValueError("x0 must be a finite vector")
        bounds = np.asarray(spectrum, dtype=float)
        if bounds.shape != (2,) or not 0.0 < bounds[0] <= bounds[1] < math.inf:
            raise ValueError(f"spectrum must be (low, high) with 0 < low <= high; got {spectrum}")
        self.spectrum = (float(bounds[0]), float(bounds[1]))
        self.step_size = 2.0 / sum(self.spectrum)  # h, the strongest fixed gradient step
        self._x = start.ravel()

    @property
    def x(self) -> Array:
        """The set-point to apply now, shape (n,). It is a copy."""
        return self._x.copy()

    def step(
        self, gradient: ArrayLike, limits: Any = None, *, at: ArrayLike | None = None
    ) -> Array:
        """Take ∇f_k(x) and a convex tvopt set; return the next set-point, which is in that set.

        `at` is where the gradient was measured, if the devices did not apply `x` exactly. The
        solver goes on from there. Bad input raises ValueError and leaves the solver as it was.
        """
        size = self._x.size
        measured = checked_vector("the gradient", gradient, size)
        if limits is not self._usable:
            check_limits(limits, size)
            sets.check(limits, self._x)
            self._usable = limits
        at = None if at is None else checked_vector("at", at, size)
        return self._step_unchecked(measured, limits, at).copy()

    def _step_unchecked(self, gradient: Array, limits: Any, at: Array | None) -> Array:
        """`step` on sound input. It may keep the arrays, and returns its own."""
        shape = self._x.shape
        if at is not None:
            self._x = at
        x = np.array(self.update(gradient, limits), float)
        self._x = x = x if x.shape == shape else x.reshape(shape)
        return x

    @classmethod
    def _options_from(cls, model: Model) -> dict[str, Any]:
        """Those that a built-in solver takes from the model, when it runs as a controller."""
        return {}

    @abstractmethod
    def update(self, gradient: Array, limits: Any) -> Array:
        """Return the next set-point, inside `limits`. `gradient` is finite and of shape (n,)."""

    project = staticmethod(sets.project)


def stepper(solver: Any) -> Callable[[Array, Any, Array | None], Array]:
    """A function that steps `solver` on sound input, and gives its set-point, not to be changed.
    It spares our solvers their checks, which at six DERs take as long as their step."""
    kind = type(solver)
    if kind.step is Solver.step and getattr(kind, "x", None) is Solver.x:
        return cast(Solver, solver)._step_unchecked
    return partial(_own_step, solver)  # a copy of a closure would go on stepping the original


def _own_step(solver: Any, gradient: Array, limits: Any, at: Array | None) -> Array:
    if at is None:
        solver.step(gradient, limits)
    else:
        solver.step(gradient, limits, at=at)
    return np.array(solver.x, float).ravel()  # its own step may return nothing

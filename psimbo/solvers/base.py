"""What every solver shares: the streaming interface and the checks on its input."""

import math
from abc import ABC, abstractmethod
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import sets

MAX_DELAY = 100  # steps; each takes a copy of the solver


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
        (size,) = shape = self._x.shape
        measured = checked_vector("the gradient", gradient, size)
        if limits is not self._usable:
            check_limits(limits, size)
            sets.check(limits, self._x)
            self._usable = limits
        if at is not None:
            self._x = checked_vector("at", at, size)
        x = np.array(self.update(measured, limits), float)
        self._x = x = x if x.shape == shape else x.reshape(shape)
        return x.copy()

    @abstractmethod
    def update(self, gradient: Array, limits: Any) -> Array:
        """Return the next set-point, inside `limits`. `gradient` is finite and of shape (n,)."""

    project = staticmethod(sets.project)


def checked_vector(name: str, value: ArrayLike, size: int) -> Array:
    """A copy of shape (size,), or ValueError."""
    try:
        vector = np.array(value, float)
    except TypeError as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if vector.shape != (size,):
        if vector.shape != (size, 1) and not vector.size == size == 1:
            raise ValueError(f"{name} has shape {vector.shape}; expected ({size},) or ({size}, 1)")
        vector = vector.ravel()
    if not vectors.finite(vector):
        raise ValueError(f"{name} is not finite")
    return vector


def check_limits(limits: Any, size: int) -> None:
    if limits is not None and getattr(limits, "size", None) != size:
        raise ValueError(f"limits must be a tvopt Set of dimension {size}, or None")


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """Check that an option is a finite number in (low, high]."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and low < value <= high):
        raise ValueError(f"{name} must be a finite number in ({low:g}, {high:g}]; got {value!r}")
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Check that an option is an integer in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer from {low} to {high}; got {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Check that an option is true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false; got {value!r}")
    return bool(value)

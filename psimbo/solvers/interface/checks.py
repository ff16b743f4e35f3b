"""Checks on what users give to solvers and controllers. Each raises ValueError."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors


def checked_vector(name: str, value: ArrayLike, size: int, finite: bool = True) -> Array:
    """A copy of shape (size,), or ValueError."""
    try:
        vector = np.array(value, float)
    except TypeError as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if vector.shape != (size,):
        if vector.shape != (size, 1) and not vector.size == size == 1:
            raise ValueError(f"{name} has shape {vector.shape}; expected ({size},) or ({size}, 1)")
        vector = vector.ravel()
    if finite and not vectors.finite(vector):
        raise ValueError(f"{name} is not finite")
    return vector


def check_limits(limits: Any, size: int) -> None:
    if limits is not None and getattr(limits, "size", None) != size:
        raise ValueError(f"limits must be a tvopt Set of dimension {size}, or None")


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, closed: bool = False
) -> float:
    """Check that an option is a finite number in (low, high], or in [low, high] if `closed`."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and low <= value <= high and (closed or value > low)):
        span = f"{'[' if closed else '('}{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a finite number in {span}; got {value!r}")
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


def numbers(name: str, value: ArrayLike, size: int | None = None, bound: bool = False) -> Array:
    """A copy, flat if it has a `size`. A `bound` may be infinite, and one number serves for all."""
    try:
        found = np.array(value, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if np.isnan(found).any() or not (bound or np.isfinite(found).all()):
        raise ValueError(f"{name} is not {'a number' if bound else 'finite'}")
    if size is None:
        return found
    if bound and found.size == 1:
        return np.full(size, found.item())
    if found.size != size or found.squeeze().ndim > 1:
        raise ValueError(f"{name} has shape {found.shape}; expected ({size},)")
    return found.ravel()

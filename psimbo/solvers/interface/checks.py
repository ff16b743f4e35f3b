"""Checks on the arguments that users give to solvers and controllers.

Each check raises ValueError with a message that names the argument.
"""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors


def checked_vector(name: str, value: ArrayLike, size: int, finite: bool = True) -> Array:
    """Return a copy of `value` with the shape (size,). A column or a single number is flattened.

    If `finite` is true, the vector must hold no NaN and no infinity.
    """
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
    """Raise ValueError unless `limits` is None or a set of dimension `size`."""
    if limits is not None and getattr(limits, "size", None) != size:
        raise ValueError(f"limits must be a tvopt Set of dimension {size}, or None")


def checked_number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, closed: bool = False
) -> float:
    """Return `value` as a float, after checking that it is finite and in the range (low, high].

    If `closed` is true, the range includes `low`.
    """
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_real and math.isfinite(value) and low <= value <= high and (closed or value > low)):
        interval = f"{'[' if closed else '('}{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a finite number in {interval}; got {value!r}")
    return float(value)


def checked_integer(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int, after checking that it is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer from {low} to {high}; got {value!r}")
    return int(value)


def checked_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, after checking that it is true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false; got {value!r}")
    return bool(value)


def checked_array(
    name: str, value: ArrayLike, size: int | None = None, bound: bool = False
) -> Array:
    """Return a copy of `value` as an array of finite floats.

    If `size` is given, the array must be a vector of that length, and is returned flat. If `bound`
    is true, the array is a limit: its entries may be infinite, and a single number is repeated
    `size` times.
    """
    try:
        array = np.array(value, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if np.isnan(array).any() or not (bound or np.isfinite(array).all()):
        raise ValueError(f"{name} is not {'a number' if bound else 'finite'}")
    if size is None:
        return array
    if bound and array.size == 1:
        return np.full(size, array.item())
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}; expected ({size},)")
    return array.ravel()

"""Exact projection of flat vectors on tvopt sets."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tvopt import sets

from psimbo.arrays import Array
from psimbo.control import vectors


class Box(sets.Box):
    """tvopt's box, with a projection that is fast and never leaves a point just outside."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        # tvopt's constructor costs more than a solver step, and moving limits need one a step.
        self.l = np.array(lower, dtype=float).reshape(-1, 1)
        self.u = np.array(upper, dtype=float).reshape(-1, 1)
        if self.l.shape != self.u.shape or not (self.l <= self.u).all():
            raise ValueError("a box needs as many lower as upper limits, with lower <= upper")
        self.shape, self.ndim, self.size = self.l.shape, 2, self.l.size

    def projection(self, x: ArrayLike) -> Array:
        flat = np.array(x, dtype=float).reshape(self.size)
        return vectors.clip(flat, self.l, self.u).reshape(self.shape)


def is_box(limits: Any) -> bool:
    """Whether `limits` is a box that keeps the usual projection."""
    method = getattr(type(limits), "projection", None)
    return method is Box.projection or method is sets.Box.projection


def project(x: Array, limits: Any) -> Array:
    """The nearest point of `limits` to the (n,) vector `x`; None stands for no limits."""
    if is_box(limits):
        return vectors.clip(x, limits.l, limits.u)
    if limits is None:
        return x.copy()
    if isinstance(limits, sets.IntersectionSet):
        return _dykstra(x, limits.sets)
    return np.array(limits.projection(x.reshape(limits.shape).copy()), dtype=float).ravel()


def _dykstra(x: Array, parts: tuple[Any, ...], sweeps: int = 10_000) -> Array:
    """Dykstra's method: tvopt's alternating projections find a common point, not the nearest."""
    corrections = np.zeros((len(parts), x.size))
    scale = float(np.linalg.norm(x))
    for _ in range(sweeps):
        change = 0.0
        for correction, part in zip(corrections, parts, strict=True):
            nearest = project(x + correction, part)
            correction += x - nearest
            change += vectors.distance(x, nearest)
            x = nearest
        if change <= 1e-14 * (scale + np.linalg.norm(x)):
            break
    return x

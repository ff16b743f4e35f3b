"""Exact projection of flat vectors on tvopt sets."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tvopt import sets

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import conic
from psimbo.control.convex.output_limits import OutputLimits

SWEEPS = 1000  # of Dykstra's method. The conic solver is good to about 1e-6 on curved sets.
SWEEPS_ALONE = 10_000  # with a part of the user's own, which offers only its projection


class Box(sets.Box):
    """tvopt's box, with a projection that is fast and never leaves a point just outside."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        # tvopt's constructor costs more than a solver step.
        self.l = np.array(lower, dtype=float).reshape(-1, 1)
        self.u = np.array(upper, dtype=float).reshape(-1, 1)
        if self.l.shape != self.u.shape or not (self.l <= self.u).all():
            raise ValueError("a box needs as many lower as upper limits, with lower <= upper")
        self.shape, self.ndim, self.size = self.l.shape, 2, self.l.size

    @conic.described
    def projection(self, x: ArrayLike) -> Array:
        return project(np.array(x, dtype=float).reshape(self.size), self).reshape(self.shape)

    def constraints(self, x: Any, unit: float) -> list[Any]:
        return conic.in_box(self, x, unit)


def unchecked_box(bounds: Array) -> Box:
    """From the columns of the lower and of the upper limits, which it keeps."""
    box, size = Box.__new__(Box), bounds.shape[1]
    box.l, box.u = bounds[0], bounds[1]
    box.shape, box.ndim, box.size = (size, 1), 2, size
    return box


def is_box(limits: Any) -> bool:
    """Whether `limits` is a box that keeps the usual projection."""
    if type(limits) is Box:
        return True
    method = getattr(type(limits), "projection", None)
    return method is Box.projection or method is sets.Box.projection


def project(x: Array, limits: Any) -> Array:
    """The nearest point of `limits` to the (n,) vector `x`; None stands for no limits.

    A set that is empty, or has no projection, raises ValueError.
    """
    if is_box(limits):
        nearest = np.empty(x.size)
        vectors.clip(x, limits.l, limits.u, nearest)
        return nearest
    if type(limits) is OutputLimits:
        return limits.nearest(x)
    if limits is None:
        return x.copy()
    nearest = _CORRECTED.get(conic.kind(limits), _as_given)(x, limits)
    if not vectors.finite(nearest) and vectors.finite(x):
        raise ValueError(f"the projection on this {type(limits).__name__} is not finite")
    return nearest


def check(limits: Any, x: Array) -> None:
    """Raise now what projecting on one of tvopt's sets would raise in the middle of a step."""
    if type(limits) is not Box and conic.kind(limits) not in (None, sets.Box):
        project(x, limits)


def descend(x: Array, step: float, gradient: Array, limits: Any) -> tuple[Array, float]:
    """The projected gradient step proj(x - step · gradient), and its distance from `x`."""
    if is_box(limits):
        new = np.empty(x.size)
        return new, vectors.descend(x, step, gradient, limits.l, limits.u, new)
    new = project(x - step * gradient, limits)
    return new, vectors.distance(x, new)


def _as_given(x: Array, limits: Any) -> Array:
    try:
        nearest = limits.projection(x.reshape(limits.shape).copy())
    except NotImplementedError:
        raise ValueError(
            f"limits need a projection, and {type(limits).__name__} has none"
        ) from None
    return np.array(nearest, dtype=float).reshape(x.size)


def _on_scaled(x: Array, limits: Any) -> Array:
    return np.asarray(limits.c * project(x / limits.c, limits.s))


def _on_translated(x: Array, limits: Any) -> Array:
    shift = np.ravel(limits.t)
    return np.asarray(shift + project(x - shift, limits.s))


def _on_l1_ball(x: Array, ball: Any) -> Array:
    """Shrink every entry by the one amount that leaves their sum at the radius."""
    offset = x - ball.center.ravel()
    sizes = np.sort(np.abs(offset))[::-1]
    shrink = ((np.cumsum(sizes) - ball.radius) / np.arange(1, x.size + 1)).max()
    if shrink <= 0.0:
        return x.copy()
    return np.asarray(
        ball.center.ravel() + np.sign(offset) * np.maximum(np.abs(offset) - shrink, 0)
    )


def _on_affine_set(x: Array, limits: Any) -> Array:
    """tvopt answers equations that contradict each other with their least-squares fit."""
    nearest, matrix, target = _as_given(x, limits), np.asarray(limits.A), limits.b.ravel()
    scale = np.abs(matrix) @ (np.abs(x) + np.abs(nearest)) + np.abs(target)
    if (np.abs(matrix @ nearest - target) > conic.ACCURACY * scale.max()).any():
        raise ValueError("the limits are empty: the equations of an AffineSet have no solution")
    return nearest


def _on_times(x: Array, limits: Any) -> Array:
    raise ValueError("limits must be convex, and a set of sampling times is not")


def _on_intersection(x: Array, limits: Any) -> Array:
    """Dykstra's method: tvopt's alternating projections find a common point, not the nearest.
    Where the parts meet at a narrow angle it creeps, and a conic solver takes over."""
    described = conic.describes(limits)
    corrections, point = np.zeros((len(limits.sets), x.size)), x
    for _ in range(SWEEPS if described else SWEEPS_ALONE):
        change = 0.0
        for correction, part in zip(corrections, limits.sets, strict=True):
            nearest = project(point + correction, part)
            correction += point - nearest
            change += vectors.distance(point, nearest)
            point = nearest
        if not change > 1e-14 * (np.linalg.norm(x) + np.linalg.norm(point)):
            return point
    if not described:
        raise ValueError(
            f"no nearest point of this intersection was found in {SWEEPS_ALONE:,} sweeps: its "
            "parts have nothing in common, or only touch"
        )
    return conic.nearest(np.eye(x.size), x, point, limits)


# Where tvopt's own projection is wrong, or relies on one that may be.
_CORRECTED: dict[Any, Callable[[Array, Any], Array]] = {
    sets.ScaledSet: _on_scaled,
    sets.TranslatedSet: _on_translated,
    sets.Ball_l1: _on_l1_ball,
    sets.AffineSet: _on_affine_set,
    sets.T: _on_times,
    sets.IntersectionSet: _on_intersection,
}

"""Project exactly onto the tvopt library's sets, and replace its projections that are wrong."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tvopt import sets

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import conic
from psimbo.control.convex.output_limits import OutputLimits

# The most sweeps of Dykstra's method, which projects on an intersection by projecting on each set
# in turn. After these sweeps the conic solver takes over. Dykstra's method goes first because the
# conic solver is accurate only to about 1e-6 on curved sets.
DYKSTRA_SWEEPS = 1000
# The number of sweeps if the conic solver cannot take over. That happens if the intersection
# includes a user-defined set that offers only a projection.
SWEEPS_WITHOUT_FALLBACK = 10_000


class Box(sets.Box):
    """A tvopt box whose projection is fast and never returns a point just outside the bounds."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        # The base class's constructor is not called, since it takes longer than a solver step.
        self.l = np.array(lower, dtype=float).reshape(-1, 1)
        self.u = np.array(upper, dtype=float).reshape(-1, 1)
        if self.l.shape != self.u.shape or not (self.l <= self.u).all():
            raise ValueError("a box needs as many lower as upper limits, with lower <= upper")
        self.shape, self.ndim, self.size = self.l.shape, 2, self.l.size

    @conic.with_constraints
    def projection(self, x: ArrayLike) -> Array:
        return project(np.array(x, dtype=float).reshape(self.size), self).reshape(self.shape)

    def constraints(self, x: Any, scale: float) -> list[Any]:
        """Return cvxpy constraints which say that `scale` · x lies in the box."""
        return conic.box_constraints(self, x, scale)


def unchecked_box(bounds: Array) -> Box:
    """Return a box from a (2, n, 1) array of lower and upper bounds, without checks or copies."""
    box, size = Box.__new__(Box), bounds.shape[1]
    box.l, box.u = bounds[0], bounds[1]
    box.shape, box.ndim, box.size = (size, 1), 2, size
    return box


def is_box(limits: Any) -> bool:
    """Return whether `limits` is a box. A subclass with its own projection does not count."""
    if type(limits) is Box:
        return True
    method = getattr(type(limits), "projection", None)
    return method is Box.projection or method is sets.Box.projection


def project(x: Array, limits: Any) -> Array:
    """Return the point of `limits` that is nearest to the (n,) vector `x`.

    `limits` may be None, which means no limits. Raise ValueError if the set is empty or has no
    projection.
    """
    if is_box(limits):
        nearest = np.empty(x.size)
        vectors.clip(x, limits.l, limits.u, nearest)
        return nearest
    if type(limits) is OutputLimits:
        return limits.nearest(x)
    if limits is None:
        return x.copy()
    nearest = _CORRECTED_PROJECTIONS.get(conic.tvopt_class(limits), _by_own_projection)(x, limits)
    if not vectors.finite(nearest) and vectors.finite(x):
        raise ValueError(f"the projection on this {type(limits).__name__} is not finite")
    return nearest


def check(limits: Any, x: Array) -> None:
    """Try a projection on a tvopt set, so that an invalid set fails before a solver's step."""
    if type(limits) is not Box and conic.tvopt_class(limits) not in (None, sets.Box):
        project(x, limits)


def descend(x: Array, step: float, gradient: Array, limits: Any) -> tuple[Array, float]:
    """Return the projected gradient step proj(x - step · gradient), and its distance from `x`."""
    if is_box(limits):
        new = np.empty(x.size)
        return new, vectors.descend(x, step, gradient, limits.l, limits.u, new)
    new = project(x - step * gradient, limits)
    return new, vectors.distance(x, new)


def _by_own_projection(x: Array, limits: Any) -> Array:
    """Project with the set's `projection` method, converting to and from the set's shape."""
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
    """Project on an ℓ₁ ball by soft thresholding, with the threshold found by sorting."""
    offset = x - ball.center.ravel()
    magnitudes = np.sort(np.abs(offset))[::-1]
    threshold = ((np.cumsum(magnitudes) - ball.radius) / np.arange(1, x.size + 1)).max()
    if threshold <= 0.0:
        return x.copy()
    return np.asarray(
        ball.center.ravel() + np.sign(offset) * np.maximum(np.abs(offset) - threshold, 0)
    )


def _on_affine_set(x: Array, limits: Any) -> Array:
    """Project on the set Ax = b, and raise ValueError if the equations are inconsistent.

    For inconsistent equations, tvopt would silently return a least-squares fit.
    """
    nearest, matrix, target = _by_own_projection(x, limits), np.asarray(limits.A), limits.b.ravel()
    scale = np.abs(matrix) @ (np.abs(x) + np.abs(nearest)) + np.abs(target)
    if (np.abs(matrix @ nearest - target) > conic.ACCURACY * scale.max()).any():
        raise ValueError("the limits are empty: the equations of an AffineSet have no solution")
    return nearest


def _on_times(x: Array, limits: Any) -> Array:
    """Reject tvopt's set of sampling times, which is not convex."""
    raise ValueError("limits must be convex, and a set of sampling times is not")


def _on_intersection(x: Array, limits: Any) -> Array:
    """Project on an intersection of sets by Dykstra's method.

    tvopt's alternating projections find a common point, but not the nearest one. Dykstra's method
    converges slowly where the sets meet at a narrow angle, and a conic solver then takes over. See
    Boyle and Dykstra, "A method for finding projections onto the intersection of convex sets in
    Hilbert spaces", Advances in Order Restricted Statistical Inference, 1986.
    """
    has_fallback = conic.has_constraints(limits)
    corrections, point = np.zeros((len(limits.sets), x.size)), x
    for _ in range(DYKSTRA_SWEEPS if has_fallback else SWEEPS_WITHOUT_FALLBACK):
        change = 0.0
        for correction, part in zip(corrections, limits.sets, strict=True):
            nearest = project(point + correction, part)
            correction += point - nearest
            change += vectors.distance(point, nearest)
            point = nearest
        if not change > 1e-14 * (np.linalg.norm(x) + np.linalg.norm(point)):
            return point
    if not has_fallback:
        raise ValueError(
            f"no nearest point of this intersection was found in {SWEEPS_WITHOUT_FALLBACK:,} "
            "sweeps: its parts have nothing in common, or only touch"
        )
    return conic.nearest(np.eye(x.size), x, point, limits)


# These functions replace some of tvopt's projections. Each replaced projection either is wrong or
# calls another projection that may be wrong.
_CORRECTED_PROJECTIONS: dict[Any, Callable[[Array, Any], Array]] = {
    sets.ScaledSet: _on_scaled,
    sets.TranslatedSet: _on_translated,
    sets.Ball_l1: _on_l1_ball,
    sets.AffineSet: _on_affine_set,
    sets.T: _on_times,
    sets.IntersectionSet: _on_intersection,
}

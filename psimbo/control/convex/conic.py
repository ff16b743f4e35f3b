"""Express tvopt's sets as cvxpy constraints, and project onto them with a conic solver.

This is the slow fallback for an intersection of sets, used when no quicker method works. tvopt is a
library for time-varying optimization, and the argument `limits` is always one of its sets.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from tvopt import sets

from psimbo.arrays import Array

ACCURACY = 1e-9  # the loosest relative tolerance at which a solution is accepted
_ELEMENTARY = (
    *(sets.R, sets.NonnegativeOrthant, sets.Box, sets.Ball, sets.Ball_l1),
    *(sets.AffineSet, sets.Halfspace),
)
Method = TypeVar("Method", bound=Callable[..., Any])
_WRAPPERS = (sets.ScaledSet, sets.TranslatedSet)
_CLASS_BY_PROJECTION = {
    k.projection: k for k in (*_ELEMENTARY, *_WRAPPERS, sets.IntersectionSet, sets.T)
}


def tvopt_class(limits: Any) -> Any:
    """Return the tvopt class whose projection `limits` uses, or None for a custom projection."""
    return _CLASS_BY_PROJECTION.get(getattr(type(limits), "projection", None))


def parts(limits: Any) -> list[Any]:
    """Return the sets from which `limits` is built by scaling, translating and intersecting."""
    if tvopt_class(limits) is sets.IntersectionSet:
        return [part for member in limits.sets for part in parts(member)]
    return parts(limits.s) if tvopt_class(limits) in _WRAPPERS else [limits]


def has_constraints(limits: Any) -> bool:
    """Return whether every part of `limits` can be written as cvxpy constraints."""
    return all(
        tvopt_class(part) in _ELEMENTARY or _provides_constraints(part) for part in parts(limits)
    )


def nearest(hessian: Array, centre: Array, typical: Array, limits: Any) -> Array:
    """Return the x that minimises (x - centre)ᵀ hessian (x - centre) over `limits`.

    `typical` is a point of about the solution's magnitude, and serves only to scale the problem.
    Raise ValueError if the solver finds no solution.
    """
    import cvxpy as cp

    scale = float(max(np.abs(centre).max(), np.abs(typical).max())) or 1.0
    x, root = cp.Variable(centre.size), np.linalg.cholesky(hessian / np.trace(hessian)).T
    cost = cp.sum_squares(root @ (x - centre / scale))
    problem = cp.Problem(cp.Minimize(cost), _constraints(limits, x, scale))
    for accuracy in (1e-4 * ACCURACY, ACCURACY):
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(cp.CLARABEL, **options)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            return np.asarray(scale * x.value)
    raise ValueError("the limits are empty: their parts have nothing in common, or only touch")


def between(value: Any, lower: Array, upper: Array) -> list[Any]:
    """Return cvxpy constraints for lower ≤ value ≤ upper, leaving out the infinite bounds."""
    lower, upper = np.ravel(lower), np.ravel(upper)
    has_lower, has_upper = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    constraints = [value[has_lower] >= lower[has_lower]] if has_lower.size else []
    return [*constraints, value[has_upper] <= upper[has_upper]] if has_upper.size else constraints


def box_constraints(box: Any, x: Any, scale: float) -> list[Any]:
    """Return cvxpy constraints which say that `scale` · x lies in `box`."""
    return between(x, box.l / scale, box.u / scale)


def with_constraints(projection: Method) -> Method:
    """Decorate a set's projection method, to record that the set has a `constraints` method."""
    projection.has_constraints = True  # type: ignore[attr-defined]
    return projection


def _provides_constraints(limits: Any) -> bool:
    """Return whether the set's projection is marked by `with_constraints`.

    The mark is on the method and not on the class. A subclass that overrides the projection
    therefore loses the mark, since the inherited constraints may no longer describe its set.
    """
    return bool(getattr(type(limits).projection, "has_constraints", False))


def _constraints(limits: Any, x: Any, scale: float) -> list[Any]:
    """Return cvxpy constraints which say that `scale` · x lies in `limits`."""
    import cvxpy as cp

    match tvopt_class(limits):
        case sets.IntersectionSet:
            return [c for part in limits.sets for c in _constraints(part, x, scale)]
        case sets.ScaledSet:
            return _constraints(limits.s, np.sign(limits.c) * x, scale / abs(limits.c))
        case sets.TranslatedSet:
            return _constraints(limits.s, x - np.ravel(limits.t) / scale, scale)
        case sets.Ball | sets.Ball_l1 as ball:
            norm = cp.norm(x - limits.center.ravel() / scale, 2 if ball is sets.Ball else 1)
            return [norm <= limits.radius / scale]
        case sets.Box:
            return box_constraints(limits, x, scale)
        case sets.NonnegativeOrthant:
            return [x >= 0]
        case sets.Halfspace:
            return [limits.a.ravel() @ x <= limits.b / scale]
        case sets.AffineSet:
            return [np.asarray(limits.A) @ x == limits.b.ravel() / scale]
        case sets.R:
            return []
    return list(limits.constraints(x, scale))

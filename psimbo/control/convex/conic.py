"""tvopt's sets as cvxpy constraints, for the intersections that nothing quicker projects on."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from tvopt import sets

from psimbo.arrays import Array

ACCURACY = 1e-9  # relative
_PLAIN = (
    *(sets.R, sets.NonnegativeOrthant, sets.Box, sets.Ball, sets.Ball_l1),
    *(sets.AffineSet, sets.Halfspace),
)
Method = TypeVar("Method", bound=Callable[..., Any])
_WRAPPERS = (sets.ScaledSet, sets.TranslatedSet)
_KINDS = {k.projection: k for k in (*_PLAIN, *_WRAPPERS, sets.IntersectionSet, sets.T)}


def kind(limits: Any) -> Any:
    """The tvopt class whose projection `limits` uses, or None if it has one of its own."""
    return _KINDS.get(getattr(type(limits), "projection", None))


def parts(limits: Any) -> list[Any]:
    """The sets that `limits` is made of by scaling, translating and intersecting."""
    if kind(limits) is sets.IntersectionSet:
        return [part for member in limits.sets for part in parts(member)]
    return parts(limits.s) if kind(limits) in _WRAPPERS else [limits]


def describes(limits: Any) -> bool:
    """Whether it can be written as constraints. Ours say how, by a method of that name."""
    return all(kind(part) in _PLAIN or _is_ours(part) for part in parts(limits))


def nearest(hessian: Array, centre: Array, near: Array, limits: Any) -> Array:
    """Minimise (x - centre)ᵀ hessian (x - centre). `near` shows how large the answer is."""
    import cvxpy as cp

    unit = float(max(np.abs(centre).max(), np.abs(near).max())) or 1.0
    x, root = cp.Variable(centre.size), np.linalg.cholesky(hessian / np.trace(hessian)).T
    cost = cp.sum_squares(root @ (x - centre / unit))
    problem = cp.Problem(cp.Minimize(cost), _constraints(limits, x, unit))
    for accuracy in (1e-4 * ACCURACY, ACCURACY):
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(cp.CLARABEL, **options)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            return np.asarray(unit * x.value)
    raise ValueError("the limits are empty: their parts have nothing in common, or only touch")


def between(value: Any, lower: Array, upper: Array) -> list[Any]:
    """Constraints for the bounds that are finite."""
    lower, upper = np.ravel(lower), np.ravel(upper)
    low, high = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    found = [value[low] >= lower[low]] if low.size else []
    return [*found, value[high] <= upper[high]] if high.size else found


def in_box(box: Any, x: Any, unit: float) -> list[Any]:
    return between(x, box.l / unit, box.u / unit)


def described(projection: Method) -> Method:
    """Marks the projection of a set of ours, whose method `constraints` says the same for cvxpy."""
    projection.has_constraints = True  # type: ignore[attr-defined]
    return projection


def _is_ours(limits: Any) -> bool:
    """A subclass that has a projection of its own may be any set."""
    return bool(getattr(type(limits).projection, "has_constraints", False))


def _constraints(limits: Any, x: Any, unit: float) -> list[Any]:
    """That `unit` · x is in the set."""
    import cvxpy as cp

    match kind(limits):
        case sets.IntersectionSet:
            return [c for part in limits.sets for c in _constraints(part, x, unit)]
        case sets.ScaledSet:
            return _constraints(limits.s, np.sign(limits.c) * x, unit / abs(limits.c))
        case sets.TranslatedSet:
            return _constraints(limits.s, x - np.ravel(limits.t) / unit, unit)
        case sets.Ball | sets.Ball_l1 as ball:
            norm = cp.norm(x - limits.center.ravel() / unit, 2 if ball is sets.Ball else 1)
            return [norm <= limits.radius / unit]
        case sets.Box:
            return in_box(limits, x, unit)
        case sets.NonnegativeOrthant:
            return [x >= 0]
        case sets.Halfspace:
            return [limits.a.ravel() @ x <= limits.b / unit]
        case sets.AffineSet:
            return [np.asarray(limits.A) @ x == limits.b.ravel() / unit]
        case sets.R:
            return []
    return list(limits.constraints(x, unit))

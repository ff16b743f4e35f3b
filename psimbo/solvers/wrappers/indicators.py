"""Turn the indicator function `g` of a tvopt problem into the convex set that it stands for."""

from typing import Any

import numpy as np
from tvopt import costs, sets

from psimbo.arrays import Array
from psimbo.control.convex.sets import project

# The magnitudes of the points that are used to test whether a user's `proximal` is a projection.
# They span a wide range, because the units of the problem are unknown.
TEST_MAGNITUDES = (1e-3, 1.0, 1e3, 1e6)


def limits_at(g: Any, time: float) -> Any:
    """Return the tvopt Set whose indicator function is `g` at `time`, or None for no limits.

    Raise ValueError if `g` is not an indicator function.
    """
    if g is None or isinstance(g, sets.Set):
        return g
    if not isinstance(g, costs.Cost):
        raise _not_an_indicator(g)
    if type(g) is costs.Constant:
        return None
    if isinstance(g, costs.Indicator):
        return g.dom
    if type(g) is costs.SumCost:
        parts = [part for term in g.costs if (part := limits_at(term, time)) is not None]
        return sets.IntersectionSet(*parts) if len(parts) > 1 else next(iter(parts), None)
    if type(g) is costs.ScaledCost and g.s > 0:
        return limits_at(g.cost, time)
    if type(g) is costs.SeparableCost:
        return _ProductSet(g.dom.shape, [limits_at(term, time) for term in g.costs])
    if type(g) is costs.SampledCost:
        return limits_at(g.cost, g.t)
    if g.is_dynamic and type(g).sample is not costs.Cost.sample:
        try:
            sample = g.sample(time)
        except (IndexError, ValueError):
            raise ValueError(f'problem["g"] is not defined at the time {time:g}') from None
        if getattr(sample, "cost", None) is not g:
            return limits_at(sample, time)
    if type(g).__module__ == costs.__name__ or type(g).proximal is costs.Cost.proximal:
        raise _not_an_indicator(g)
    return _ProximalSet(g, time)


def _not_an_indicator(g: Any) -> ValueError:
    """Return the error for a term `g` that is not an indicator function."""
    return ValueError(
        f'problem["g"] must be the indicator of a convex set, but {type(g).__name__} is not one. '
        "The solvers project on limits; they take no proximal steps."
    )


class _ProductSet(sets.Set):
    """A Cartesian product of sets, with one set for each slice along the last axis."""

    def __init__(self, shape: tuple[int, ...], parts: list[Any]) -> None:
        super().__init__(*shape)
        self._parts = parts

    def projection(self, x: Array) -> Array:
        slices = np.reshape(x, (-1, len(self._parts))).T.copy()
        nearest = [project(point, part) for point, part in zip(slices, self._parts, strict=True)]
        return np.column_stack(nearest).reshape(self.shape)


class _ProximalSet(sets.Set):
    """The set behind a user's indicator function, known only through its proximal operator.

    A proximal operator is a projection if and only if it is idempotent. So each projection applies
    the operator twice, and raises ValueError if the second application moves the point.
    """

    def __init__(self, g: Any, time: float) -> None:
        super().__init__(*g.dom.shape)
        self._g, self._arguments = g, (time,) if g.is_dynamic else ()
        direction = np.cos(np.arange(self.size)).reshape(self.shape)
        for magnitude in TEST_MAGNITUDES:
            self.projection(magnitude * direction)

    def projection(self, x: Array) -> Array:
        once = np.array(self._g.proximal(x, *self._arguments), float).reshape(self.shape)
        twice = np.reshape(self._g.proximal(once.copy(), *self._arguments), self.shape)
        if np.abs(twice - once).max() > 1e-6 * np.abs(once).max() + 1e-12 * np.abs(x).max():
            raise _not_an_indicator(self._g)
        return once

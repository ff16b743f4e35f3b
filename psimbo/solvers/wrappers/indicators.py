"""The set that the `g` of a tvopt problem stands for. Any other `g` is refused."""

from typing import Any

import numpy as np
from tvopt import costs, sets

from psimbo.arrays import Array
from psimbo.control.convex.sets import project

PROBES = (1e-3, 1.0, 1e3, 1e6)  # sizes of the points at which a user's `proximal` is tried


def limits_at(g: Any, time: float) -> Any:
    """A tvopt Set, or None for no limits."""
    if g is None or isinstance(g, sets.Set):
        return g
    if not isinstance(g, costs.Cost):
        raise _refusal(g)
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
        return _Product(g.dom.shape, [limits_at(term, time) for term in g.costs])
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
        raise _refusal(g)
    return _ProximalSet(g, time)


def _refusal(g: Any) -> ValueError:
    return ValueError(
        f'problem["g"] must be the indicator of a convex set, and {type(g).__name__} is none. '
        "The solvers project on limits; they take no proximal steps."
    )


class _Product(sets.Set):
    """Each slice along the last axis has its own set."""

    def __init__(self, shape: tuple[int, ...], parts: list[Any]) -> None:
        super().__init__(*shape)
        self._parts = parts

    def projection(self, x: Array) -> Array:
        slices = np.reshape(x, (-1, len(self._parts))).T.copy()
        nearest = [project(own, part) for own, part in zip(slices, self._parts, strict=True)]
        return np.column_stack(nearest).reshape(self.shape)


class _ProximalSet(sets.Set):
    """The set behind a user's cost that offers only its proximal operator. That is a projection
    exactly if applying it twice changes nothing more."""

    def __init__(self, g: Any, time: float) -> None:
        super().__init__(*g.dom.shape)
        self._g, self._arguments = g, (time,) if g.is_dynamic else ()
        direction = np.cos(np.arange(self.size)).reshape(self.shape)
        for size in PROBES:
            self.projection(size * direction)

    def projection(self, x: Array) -> Array:
        once = np.array(self._g.proximal(x, *self._arguments), float).reshape(self.shape)
        twice = np.reshape(self._g.proximal(once.copy(), *self._arguments), self.shape)
        if np.abs(twice - once).max() > 1e-6 * np.abs(once).max() + 1e-12 * np.abs(x).max():
            raise _refusal(self._g)
        return once

"""The cost that a model and the measurements imply, for a solver that takes the cost itself."""

import numpy as np
from tvopt import costs, sets

from psimbo.arrays import Array
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model, as_matrix
from psimbo.solvers.wrappers.causal_cost import unknown_time

ENDLESS = 2**53  # steps; tvopt takes no infinite horizon


class ModelledCost(costs.Cost):
    """Time counts measurements. The cost at the newest one is known, and later times are refused.
    Every earlier time gets the cost at the measurement before the newest."""

    def __init__(self, model: Model) -> None:
        super().__init__(sets.R(model.size, 1), sets.T(1, t_max=ENDLESS))
        self.smooth = 2
        self._model, self._now = model, -1
        self._last: list[Measurement] = []

    def add(self, measurement: Measurement) -> int:
        """Return its time."""
        self._last, self._now = [*self._last[-1:], measurement], self._now + 1
        return self._now

    def function(self, x: Array, t: float) -> float:
        W, _, off, miss = self._terms(x, t)
        return float(off @ W @ off + self._model.beta * miss @ miss) / 2.0

    def gradient(self, x: Array, t: float) -> Array:
        W, J, off, miss = self._terms(x, t)
        return np.asarray(W @ off + self._model.beta * miss @ J)[:, None]

    def hessian(self, x: Array, t: float) -> Array:
        W, J, _, _ = self._terms(x, t)
        return np.asarray(W + self._model.beta * J.T @ J)

    def _terms(self, x: Array, t: float) -> tuple[Array, Array, Array, Array]:
        """W, J, the distance from the preferred set-points, and the miss at the PCCs."""
        if not t <= self._now:
            raise unknown_time(t, self._now)
        known, x = self._last[-1 if t >= self._now else 0], np.ravel(x)
        W = as_matrix(self._model.weights if known.weights is None else known.weights)
        J = self._model.pcc_sensitivity
        if J is None or known.pcc is None:
            return W, np.zeros((0, x.size)), x - known.preferred, np.zeros(0)
        return W, J, x - known.preferred, known.pcc + J @ (x - known.applied) - known.pcc_reference

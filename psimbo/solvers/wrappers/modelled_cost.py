"""A cost function built from the model and the measurements, for solvers that evaluate the cost."""

import numpy as np
from tvopt import costs, sets

from psimbo.arrays import Array
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model, as_matrix
from psimbo.solvers.wrappers.causal_cost import unknown_time

HORIZON = 2**53  # steps; stands in for an infinite horizon, which tvopt does not accept


class ModelledCost(costs.Cost):
    """A tvopt cost that uses the linear model to extrapolate from the measured point to any x.

    Time is the index of the measurement, counted from 0. Only the last two measurements are kept,
    so the older of the two stands in for all earlier times. Asking for a future time raises
    ValueError.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(sets.R(model.size, 1), sets.T(1, t_max=HORIZON))
        self.smooth = 2
        self._model, self._now = model, -1
        self._recent: list[Measurement] = []

    def add(self, measurement: Measurement) -> int:
        """Record a new measurement, and return its time."""
        self._recent, self._now = [*self._recent[-1:], measurement], self._now + 1
        return self._now

    def function(self, x: Array, t: float) -> float:
        W, _, deviation, pcc_error = self._terms(x, t)
        return float(deviation @ W @ deviation + self._model.beta * pcc_error @ pcc_error) / 2.0

    def gradient(self, x: Array, t: float) -> Array:
        W, J, deviation, pcc_error = self._terms(x, t)
        return np.asarray(W @ deviation + self._model.beta * pcc_error @ J)[:, None]

    def hessian(self, x: Array, t: float) -> Array:
        W, J, _, _ = self._terms(x, t)
        return np.asarray(W + self._model.beta * J.T @ J)

    def _terms(self, x: Array, t: float) -> tuple[Array, Array, Array, Array]:
        """Return W, J, x - preferred, and the predicted tracking error at the PCCs."""
        if not t <= self._now:
            raise unknown_time(t, self._now)
        measurement, x = self._recent[-1 if t >= self._now else 0], np.ravel(x)
        W = as_matrix(self._model.weights if measurement.weights is None else measurement.weights)
        J = self._model.pcc_sensitivity
        if J is None or measurement.pcc is None:
            return W, np.zeros((0, x.size)), x - measurement.preferred, np.zeros(0)
        return (
            W,
            J,
            x - measurement.preferred,
            measurement.pcc + J @ (x - measurement.applied) - measurement.pcc_reference,
        )

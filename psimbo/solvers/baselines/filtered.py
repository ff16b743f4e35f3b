"""The simplest controller with both a filter and real caps: a baseline for `adaptive`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.interface.checks import number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Measurement, check_fit
from psimbo.solvers.interface.model import Model, as_matrix

GAIN = 0.5  # of the filter, which survives a skew of one step below 2/3
MEMORY = 0.3  # the weight of the newest change of the sun in their mean size
HEADROOM = 0.003  # of the rating
RESPONSE = 3  # steps beyond the delay, until a set-point has taken effect


class Filtered(Controller):
    """With d the filtered part of each reading that the model does not explain, it solves the
    model's problem for pcc = J x + d and outputs = S x + d, and sends the answer as caps. These may
    lie above what is available by  caution · (delay + 3) · its mean change + 0.3% of the rating.

    Options:
        caution: how many times its mean change the sun may rise in each of those steps.
    """

    def __init__(self, model: Model, x0: ArrayLike, *, caution: float = 2.0) -> None:
        super().__init__(model, x0)
        if model.low is not None and model.sensitivity is None:
            raise ValueError("filtered needs the model's `sensitivity` to hold its limits")
        self._ahead = number("caution", caution, closed=True) * (model.delay + RESPONSE)
        self._headroom = HEADROOM * np.abs(model.ratings)
        self._caps = self.x0
        self._offsets: dict[str, Array] = {}
        self._upper, self._change = np.full(model.size, np.nan), np.zeros(model.size)
        self._limits = OutputLimits(-np.inf, np.inf, np.zeros((0, model.size)), [], self.x0)
        if (
            (S := model.sensitivity) is not None
            and model.low is not None
            and model.high is not None
        ):
            self._limits = OutputLimits(-np.inf, np.inf, S, np.zeros(len(S)), self.x0)

    def act(self, measurement: Measurement) -> Array:
        check_fit(measurement, model := self.model)
        J, S, at = model.pcc_sensitivity, model.sensitivity, measurement.applied
        hessian = as_matrix(model.weights if measurement.weights is None else measurement.weights)
        centre = measurement.preferred
        limits: dict[str, Any] = {"upper": self._most(measurement.upper)}
        if J is not None and (pcc := measurement.pcc) is not None:
            given = centre - np.maximum(self._caps - measurement.upper, 0.0)  # less what is unused
            miss = J @ given + self._offset("pcc", pcc - J @ at) - measurement.reference
            hessian = hessian + model.beta * J.T @ J
            centre = centre - np.linalg.solve(hessian, model.beta * miss @ J)
        if S is not None and (outputs := measurement.outputs) is not None:
            offset = self._offset("outputs", outputs - S @ at)
            limits |= {"measured": offset + S @ at, "at": at, "low": model.low, "high": model.high}
        allowed = self._limits.changed(lower=measurement.lower, **limits)
        self._caps = allowed.nearest(centre, hessian)
        return self._caps.copy()

    def _offset(self, name: str, unexplained: Array) -> Array:
        last = self._offsets.get(name, unexplained)
        self._offsets[name] = last + GAIN * (unexplained - last)
        return self._offsets[name]

    def _most(self, upper: Array) -> Array:
        if self.model.foresight:
            return upper
        known, change = np.isfinite(upper) & np.isfinite(self._upper), np.zeros(upper.size)
        np.subtract(upper, self._upper, out=change, where=known)
        self._upper, self._change = upper, self._change + MEMORY * (np.abs(change) - self._change)
        most = np.minimum(upper + self._ahead * self._change + self._headroom, self.model.ratings)
        return np.asarray(np.maximum(most, upper))

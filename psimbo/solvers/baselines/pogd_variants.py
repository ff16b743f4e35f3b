"""POGD as an engineer would mend it in ten minutes: with real caps, or with the sun's trend."""

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.interface.checks import number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Measurement, changed, check_fit
from psimbo.solvers.interface.model import Model
from psimbo.solvers.paper.pogd import POGD
from psimbo.solvers.wrappers.adapter import Adapter


class _AroundPOGD(Controller):
    _knowledge = "gradient"

    def __init__(self, model: Model, x0: ArrayLike) -> None:
        super().__init__(model, x0)
        self._pogd = Adapter(model, x0, "pogd", POGD, {})

    def _warier(self, measurement: Measurement, move: Array) -> Measurement:
        """With each output as after this `move` of the units, if that takes it nearer its limit."""
        model, outputs = self.model, measurement.outputs
        if model.sensitivity is None or outputs is None:
            return measurement
        shift = model.sensitivity @ move
        nearer = (shift > 0.0) == (model.high - outputs < outputs - model.low)
        return changed(measurement, outputs=outputs + shift * nearer)


class CappedPOGD(_AroundPOGD):
    """POGD plans with more sun than there is, and its set-points are sent as they are. So a unit
    cannot follow a sudden clearing by more than was planned for. A limit that more sun would ease
    does not count on it.

    Options:
        headroom: how far a cap may lie above what is available, as a share of the rating.
        damping: the share of the last set-point that the next one keeps.
    """

    def __init__(
        self, model: Model, x0: ArrayLike, *, headroom: float = 0.02, damping: float = 0.0
    ) -> None:
        super().__init__(model, x0)
        headroom = number("headroom", headroom, 0.0, 1.0, closed=True) * (not model.foresight)
        self._headroom = headroom * np.abs(np.nan_to_num(model.ratings, posinf=0.0))
        self._damping, self._x = number("damping", damping, 0.0, 0.99, closed=True), self.x0

    def act(self, measurement: Measurement) -> Array:
        check_fit(measurement, self.model)
        upper = measurement.upper
        upper = np.maximum(np.minimum(upper + self._headroom, self.model.ratings), upper)
        unsure = np.clip(self._x - measurement.upper, 0.0, self._headroom)
        planned = self._pogd.act(changed(self._warier(measurement, -unsure), upper=upper))
        planned = np.minimum(planned, upper)
        self._x = planned + self._damping * (self._x - planned)
        return np.asarray(np.clip(self._x, measurement.lower, upper))


class TrendPOGD(_AroundPOGD):
    """POGD takes each output to be nearer to its limit, by caution · S · Δ, where Δ is the last
    change in what is available to the units that are not curtailed.

    Options:
        caution: how many steps of that change are allowed for.
    """

    def __init__(self, model: Model, x0: ArrayLike, *, caution: float = 1.2) -> None:
        super().__init__(model, x0)
        self._caution = number("caution", caution, closed=True) * (not model.foresight)
        self._upper, self._x = np.full(model.size, np.nan), self.x0

    def act(self, measurement: Measurement) -> Array:
        check_fit(measurement, self.model)
        upper, rise = measurement.upper, np.zeros(self.model.size)
        free = (self._x >= self._upper) & np.isfinite(upper) & np.isfinite(self._upper)
        rise[free] = upper[free] - self._upper[free]
        self._upper = upper.copy()
        self._x = self._pogd.act(self._warier(measurement, self._caution * rise))
        return self._x.copy()

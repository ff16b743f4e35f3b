"""The industry's plant controller: integral control with feedforward, and shares pro rata."""

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.baselines.droop import Droop
from psimbo.solvers.interface.checks import flag, number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Measurement, changed, check_fit
from psimbo.solvers.interface.model import Model
from psimbo.solvers.wrappers.adapter import Adapter

RESPONSE = 3.0  # steps beyond the delay that are allowed for the devices


class Integral(Controller):
    """It holds the sum of the PCCs to its reference, and knows nothing of voltages. The units give

        Σ x = load - newest reference,   load⁺ = load + gain / (delay + 3) · (pcc - its reference)

    So the reference and the reported sun are fed forward. The generators give all they can, and the
    batteries the rest, each by its share of their limits. What those cannot take is curtailed pro
    rata. While no unit can do more, or the meter repeats itself, the integral stands still. A model
    without batteries has all its units share. Of J it uses only the signs.

    Options:
        gain: see above.
        lead: a battery is also sent this many times its last change, to make up for lag and delay.
        droop: whether `Droop` sets Q and limits P. It gets the voltages as late as all else.
        shift: that of the droop's curves.
    """

    def __init__(
        self,
        model: Model,
        x0: ArrayLike,
        *,
        gain: float = 1.0,
        lead: float = 0.0,
        droop: bool = False,
        shift: float = 0.0,
    ) -> None:
        super().__init__(model, x0)
        self._gain = number("gain", gain) / (model.delay + RESPONSE)
        local = Adapter(model, x0, "droop", Droop, {"shift": shift})  # which checks `shift`
        self._droop, J = local if flag("droop", droop) else None, model.pcc_sensitivity
        entries = np.arange(model.size)
        units = model.size if model.voltages is None else model.voltages.size
        self._active = active = entries < units  # the others are reactive powers
        self._signs = active * (0.0 if J is None else -np.sign(J.sum(axis=0)))
        self._batteries = np.isin(entries, () if model.batteries is None else model.batteries)
        self._lead, self._x = number("lead", lead, closed=True) * self._batteries, self.x0
        self._load: float | None = None
        self._pcc = np.zeros(0)  # its last reading

    def act(self, measurement: Measurement) -> Array:
        check_fit(measurement, self.model)
        lower, upper = measurement.lower, measurement.upper
        x = np.where(self._batteries, 0.0, measurement.preferred)
        if self._droop:
            allowed = self._droop.act(changed(measurement, preferred=self.model.ratings))
            x, upper = np.where(self._active, x, allowed), np.minimum(upper, allowed)
            lower = np.where(self._active, lower, upper)
        x = np.maximum(np.minimum(x, upper), lower)
        if measurement.pcc is not None:
            x = self._shared(measurement, x, lower, upper)
        last, self._x = self._x, x
        x = np.maximum(np.minimum(x + self._lead * (x - last), upper), lower)
        free = (x >= measurement.upper) & ~self._batteries & np.isfinite(self.model.ratings)
        return x if self.model.foresight else np.where(free, np.maximum(self.model.ratings, x), x)

    def _shared(self, measurement: Measurement, x: Array, lower: Array, upper: Array) -> Array:
        signs, miss = self._signs, (measurement.pcc - measurement.pcc_reference).sum()
        miss *= not np.array_equal(measurement.pcc, self._pcc)
        self._pcc = measurement.pcc.copy()
        if self._load is None:
            self._load, miss = measurement.pcc.sum() + signs @ measurement.applied, 0.0
        needed = self._load + self._gain * miss - measurement.reference.sum() - signs @ x
        for group in (self._batteries, ~self._batteries):
            room = np.where(signs * needed > 0.0, upper - x, lower - x)
            room = np.where(np.isinf(room), np.sign(room) * abs(needed), room)  # it can take all
            room *= group & (signs != 0.0)
            if abs(reach := signs @ room) > abs(needed):
                x, needed = x + needed / reach * room, 0.0
                break
            x, needed = x + room, needed - reach
        if needed * miss <= 0.0:
            self._load += self._gain * miss
        return x

"""IEEE 1547's volt-var and volt-watt curves: each unit answers its own voltage alone."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.interface.checks import checked_vector, flag, number, numbers
from psimbo.solvers.interface.model import Model
from psimbo.solvers.interface.solver import Solver

# The standard's defaults for category B: voltages in p.u., and the share of the unit's range.
VOLT_VAR = ((0.92, 0.98, 1.02, 1.08), (1.0, 0.0, 0.0, -1.0))
VOLT_WATT = ((1.06, 1.10), (1.0, 0.0))
RESPONSE_SECONDS = (10.0, 5.0)  # in which active and reactive power make 90% of a change


class Droop(Solver):
    """x holds each unit's active power, and then each one's reactive power. The limits must be
    `OutputLimits`, of which it uses the box and the units' own measured voltages.

    Options:
        voltages: for each unit, which output is its voltage. A unit on several phases has a row of
            outputs, and answers their mean, as IEEE 1547-2018 says for both curves.
        ratings: each unit's rated active power, of which volt-watt allows a share.
        preferred: the active power that each wants. The default is its rating.
        seconds: the length of a step.
        shift: moves the upper parts of both curves down by this many p.u.
        volt_watt: whether that curve is on.

    As a controller it takes the first four from its model and the measurements.
    """

    is_local = True
    settles = True  # it acts continuously, so within a long step too
    needs_voltages = needs_preferred = True

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        voltages: ArrayLike | None = None,
        ratings: ArrayLike | None = None,
        preferred: ArrayLike | None = None,
        seconds: float = 1.0,
        shift: float = 0.0,
        volt_watt: bool = True,
    ) -> None:
        super().__init__(x0, spectrum)
        shift = number("shift", shift, -0.1, 0.06)
        # The dead band moves down too once it has closed.
        low, edge, *upper = VOLT_VAR[0]
        self._var_voltages = (low, min(edge, upper[0] - shift), *np.subtract(upper, shift))
        self._watt_voltages = np.subtract(VOLT_WATT[0], shift)
        self.volt_watt = flag("volt_watt", volt_watt)
        self._rates = [
            -math.expm1(-math.log(10) * number("seconds", seconds) / t) for t in RESPONSE_SECONDS
        ]
        self._rows: Array | None = None
        self._listens = preferred is None
        if voltages is not None and ratings is not None:
            units, odd = divmod(self._x.size, 2)
            if odd:
                raise ValueError("x0 must hold an active and a reactive power for each unit")
            self._rows, self._shares = _phases(voltages, units)
            self._ratings = checked_vector("ratings", ratings, units)
            wanted = ratings if preferred is None else preferred
            self._preferred = checked_vector("preferred", wanted, units)
            self._allowed, self._reactive = self._ratings.copy(), self._x[units:].copy()

    @classmethod
    def _options_from(cls, model: Model) -> dict[str, Any]:
        if model.voltages is None:
            return {"seconds": model.seconds}
        voltages = model.voltages if model.terminals is None else model.terminals
        ratings = model.ratings[: model.voltages.size]
        return {"voltages": voltages, "ratings": ratings, "seconds": model.seconds}

    def prefer(self, preferred: Array) -> None:
        """What the owners want now, unless the option `preferred` says so."""
        if self._listens:
            self._preferred = preferred[: preferred.size // 2]

    def update(self, gradient: Array, limits: Any) -> Array:
        if self._rows is None or not isinstance(limits, OutputLimits):
            raise ValueError("droop needs the options `voltages` and `ratings`, and OutputLimits")
        if not ((self._rows >= 0) & (self._rows < limits.measured.size)).all():
            raise ValueError(f"voltages must name outputs from 0 to {limits.measured.size - 1}")
        voltages, units = (limits.measured[self._rows] * self._shares).sum(axis=1), len(self._rows)
        share = np.interp(voltages, self._var_voltages, VOLT_VAR[1])
        wanted = share * np.where(share > 0.0, limits.upper[units:], -limits.lower[units:])
        if not np.isfinite(wanted).all():
            raise ValueError("droop needs finite limits on reactive power")
        self._reactive += self._rates[1] * (wanted - self._reactive)
        if self.volt_watt:
            allowed = self._ratings * np.interp(voltages, self._watt_voltages, VOLT_WATT[1])
            self._allowed += self._rates[0] * (allowed - self._allowed)
        x = np.append(np.minimum(self._preferred, self._allowed), self._reactive)
        return np.asarray(np.clip(x, limits.lower, limits.upper))


def _phases(voltages: ArrayLike, units: int) -> tuple[Array, Array]:
    """Return a row of outputs for each unit, and their weights in the mean over its phases."""
    rows = numbers("voltages", voltages)
    if rows.ndim != 2 or len(rows) != units:
        rows = checked_vector("voltages", voltages, units)[:, None]
    weights = 1.0 / (rows[:, :, None] == rows[:, None, :]).sum(axis=2)  # repeats count once
    return rows.astype(int), weights / weights.sum(axis=1, keepdims=True)

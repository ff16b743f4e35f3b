"""The batteries' charge, and the limits that follow from it."""

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.problems.instance import Instance

REPORT = ("lower", "upper", "preferred", "charge")  # the parts of a measurement that they write


class Charges:
    """A battery that gives the power p for h hours has

        charge⁺ = charge - h · p / (discharging · energy)     if p > 0
        charge⁺ = charge - h · p · charging / energy          else

    It gives and takes no more than leaves its charge within its range. Its owner wants it half
    full, and so prefers a power from its most charging when empty to its rating when full.
    """

    def __init__(self, instance: Instance) -> None:
        own = instance.batteries
        assert own
        self.units = slice(int(own.units[0]), int(own.units[-1]) + 1)
        rate = instance.seconds / 3600.0 / own.energy
        ratings = instance.lower[0, self.units], instance.upper[0, self.units]
        rates = rate * own.charging, rate / own.discharging
        self._table = np.array([*rates, own.low, own.high, *ratings])
        self._reports = np.empty((instance.steps + 1, len(REPORT), own.units.size))
        _advance(own.start.astype(float), np.zeros(own.units.size), self._table, self._reports[0])

    def before(self, k: int) -> Array:
        """A row for each part of REPORT, as step `k` begins."""
        return np.asarray(self._reports[k])

    def give(self, applied: Array, k: int) -> None:
        """The units apply this in step `k`."""
        _advance(self._reports[k, -1], applied[self.units], self._table, self._reports[k + 1])


@kernel
def _advance(charges: Array, powers: Array, table: Array, out: Array) -> None:
    for i in range(charges.size):
        gain, drain, low, high, least, most = table[:, i]  # the first two are of a kW in one step
        charge = charges[i] - powers[i] * (drain if powers[i] > 0.0 else gain)
        charge = min(max(charge, low), high)  # against rounding
        take, give = (charge - high) / gain, (charge - low) / drain
        surplus = 2.0 * (charge - low) / (high - low) - 1.0
        out[0, i], out[1, i] = min(max(least, take), give), min(max(most, take), give)
        out[2, i], out[3, i] = surplus * (most if surplus > 0.0 else -least), charge

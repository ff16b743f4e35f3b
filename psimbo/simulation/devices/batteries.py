"""Batteries, whose limits and preferred power depend on their state of charge."""

from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.problems.batteries import BatteryData, BatteryKeys
from psimbo.problems.instance import Instance
from psimbo.simulation.devices.device import Device, DeviceProgram, DeviceSetup

# A battery counts as empty or full if its state of charge is this close to an end of its allowed
# range. The value is a fraction of that range.
NEAR_END = 0.01
# Simultaneous charging and discharging is taken for rounding error if it is below this fraction of
# the battery's rating.
SIMULTANEOUS = 1e-6


class Batteries(Device):
    """A battery that delivers the power p for h hours changes its state of charge as follows:

        charge⁺ = charge - h · p / (discharging · energy)     if p > 0
        charge⁺ = charge - h · p · charging / energy          otherwise

    Here `energy` is the capacity, and `charging` and `discharging` are the efficiencies. The power
    is limited so that the charge stays within its range. The owner wants the battery half full, and
    so prefers maximum charging when it is empty, and maximum discharging when it is full.
    """

    name = "batteries"
    reports = ("lower", "upper", "preferred", "charge")

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.data = data = BatteryData(**instance.parts[self.name])
        self.units = slice(int(data.units[0]), int(data.units[-1]) + 1)
        rate = instance.seconds / 3600.0 / data.energy
        ratings = instance.lower[0, self.units], instance.upper[0, self.units]
        rates = rate * data.charging, rate / data.discharging
        self._table = np.array([*rates, data.low, data.high, *ratings])
        self._states = np.empty((instance.steps + 1, len(self.reports), data.units.size))
        _advance(data.start.astype(float), np.zeros(data.units.size), self._table, self._states[0])

    @classmethod
    def read(cls, feeder: Any, keys: BatteryKeys) -> DeviceSetup | None:
        from psimbo.grid.importers import storage  # needs psimbo[grid] installed

        if not (data := storage.read_batteries(feeder, keys)):
            return None
        return DeviceSetup(vars(data), data.units, keys.cost, storage.describe_batteries(data))

    def state(self, step: int) -> Array:
        return np.asarray(self._states[step])

    def deliver(self, powers: Array, step: int) -> None:
        _advance(self._states[step, -1], powers[self.units], self._table, self._states[step + 1])

    def program(self, powers: Any, hours: Array) -> DeviceProgram:
        """Split each battery's power into discharging and charging, and limit its charge."""
        import cvxpy as cp  # which is slow to import

        data, shape = self.data, (len(hours), self.data.units.size)
        given, taken = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
        stored = taken @ np.diag(data.charging) - given @ np.diag(1.0 / data.discharging)
        gained = cp.cumsum(cp.multiply(hours[:, None], stored), axis=0)  # kWh
        constraints = [
            powers[:, data.units] == given - taken,
            gained >= ((data.low - data.start) * data.energy)[None],
            gained <= ((data.high - data.start) * data.energy)[None],
        ]
        charges = (data.start @ data.energy + cp.sum(gained, axis=1)) / data.energy.sum()

        def hold_directions() -> list[Any]:
            """Return constraints that forbid charging and discharging at once, if any are needed.

            Doing both at once would let a full battery turn surplus energy into losses. If the last
            solution does both anywhere, every battery is restricted to one direction in each block
            of steps: the direction with the larger power in that solution.
            """
            assert self.instance.outputs
            rounding = SIMULTANEOUS * self.instance.outputs.ratings[data.units]
            if (np.minimum(given.value, taken.value) <= rounding).all():
                return []
            gives = given.value > taken.value
            return [cp.multiply(gives, taken) + cp.multiply(~gives, given) == 0.0]

        losses = cp.sum(taken - given - stored, axis=1)
        return DeviceProgram(constraints, losses, {"charges": charges}, hold_directions)

    def model_arguments(self) -> dict[str, Any]:
        return {"batteries": self.data.units}

    def measure(self, trace: Any) -> dict[str, Any]:
        """Return the batteries' metrics.

        They include the run's start-up, so that energy drawn during the start-up is counted too.
        """
        data, charges = self.data, trace.meters.true("charge")
        fills, total = (charges - data.low) / (data.high - data.low), charges @ data.energy
        return {
            "throughput": np.abs(trace.x[:, data.units]).sum() * self.instance.seconds / 3600.0,
            "time_at_end": np.mean(np.minimum(fills, 1.0 - fills) < NEAR_END),
            "final_charge": total[-1] / data.energy.sum(),
            "energy_drawn": data.start @ data.energy - total[-1],
            "charge_trace": (total / data.energy.sum()).astype(np.float32),
        }


@kernel
def _advance(charges: Array, powers: Array, table: Array, out: Array) -> None:
    for i in range(charges.size):
        # `gain` and `drain` are the changes of charge when 1 kW flows in or out for one step.
        gain, drain, low, high, least, most = table[:, i]
        charge = charges[i] - powers[i] * (drain if powers[i] > 0.0 else gain)
        charge = min(max(charge, low), high)  # rounding may have left the range
        take, give = (charge - high) / gain, (charge - low) / drain
        surplus = 2.0 * (charge - low) / (high - low) - 1.0
        out[0, i], out[1, i] = min(max(least, take), give), min(max(most, take), give)
        out[2, i], out[3, i] = surplus * (most if surplus > 0.0 else -least), charge

"""The plant, stepped by whoever holds it: set-points → devices → grid → meters → a measurement."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.grid import backends
from psimbo.problems.instance import Instance
from psimbo.problems.loop import Faults
from psimbo.problems.microgrid import MicrogridCost
from psimbo.simulation.devices.device import Device
from psimbo.simulation.devices.units import UnitResponse
from psimbo.simulation.meters import LIMITS, SAMPLES, Meters
from psimbo.solvers.interface.checks import checked_vector
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model

# A controller within each unit acts continuously. Sampled at more than half its response time it
# would swing, so it gets a measurement this often, however long a step is.
LOCAL_SECONDS = 1.0
SETTLED = 30  # of those, after which IEEE 1547's curves have made 99.9% of a change
FLOAT = np.dtype(float)


@dataclass(frozen=True)
class Trace:
    """What happened, with a row for each step."""

    set_points: Array
    x: Array  # what the devices applied
    pcc: Array  # the true powers, without noise; no columns if the instance has no such part
    outputs: Array
    violation: Array  # how far the set-point lay outside the limits that the controller had
    ratings: Array
    meters: Meters
    faults: Faults
    facts: dict[str, float]
    devices: list[Device]


class Plant:
    """`reset` applies `x0` at step 0. Each call of `step` then holds a set-point for one control
    period, until the plant is `done`.

    With `local`, the controller sits within the units, and needs no link. If it also `settles`, it
    gets a step that is longer than a second again and again, and the last answer counts.
    """

    def __init__(
        self,
        instance: Instance,
        x0: Array,
        faults: Faults,
        seed: int,
        local: bool = False,
        settles: bool = False,
    ) -> None:
        samples = math.ceil(instance.seconds / LOCAL_SECONDS) if settles else 1
        faults = faults.without_link() if local else faults
        self.faults = faults = replace(faults, foresight=faults.foresight and samples == 1)
        self._units = UnitResponse(instance, faults.lag)
        seconds = faults.period * instance.seconds / samples
        self.model = _model(instance, faults, seconds, self._units)
        self.steps, self.done = instance.steps, False
        self.k = -1  # the step that was last applied
        self._instance, self._x0 = instance, np.array(x0, float)
        self._rounds, self._round = min(samples, SETTLED), 0
        self._period, self._last, self._shape = faults.period, instance.steps - 1, (instance.size,)
        self._meters = Meters(instance, faults, seed, self._units.reporting)
        self._cost: MicrogridCost | None = None

    @property
    def x0(self) -> Array:
        return self._x0.copy()

    def reset(self) -> Measurement:
        """Begin, or begin again with the same sun, loads and faults."""
        self._grid = backends.build_backend(self._instance)
        self.done, self._round = False, 1
        return self._advance(self._x0, 0)

    def step(self, set_point: ArrayLike) -> Measurement:
        """A set-point that is refused raises ValueError, and leaves the plant as it was."""
        if self.done or self.k < 0:
            raise ValueError("the plant is not running: call reset() first")
        asked: Any = set_point
        if type(asked) is not np.ndarray or asked.dtype is not FLOAT or asked.shape != self._shape:
            asked = checked_vector("the set-point", set_point, self.model.size, finite=False)
        if self._round < self._rounds:
            measurement = self._advance(asked, self.k)
            self._round += 1
        else:
            measurement = self._advance(asked, self.k + 1)
            self._round = 1
            while self.k % self._period and self.k < self._last:
                measurement = self._advance(asked, self.k + 1)
        self.done = self.k == self._last and self._round == self._rounds
        return measurement

    def _advance(self, set_point: Array, k: int) -> Measurement:
        applied = self._units.apply(set_point, k)
        measurement = self._meters.sample(k, applied, self._grid.flows(applied, k))
        self.k = k
        return measurement

    def oracle(self) -> tuple[MicrogridCost, int]:
        """For a solver that is ranked as knowing the cost itself: the true one, with the meters'
        noise, and the time of the last measurement."""
        if self._cost is None:
            ac = self._instance.pcc and self._instance.network
            flows = backends.build_backend(self._instance).flows if ac else None
            self._cost = MicrogridCost(self._instance, self._meters.noise, flows)
        return self._cost, self._meters.clocks.item(self.k, SAMPLES)

    def price(self, first: int) -> tuple[float, float]:
        """Return the cost and the violation of the limits, summed from that step to the latest."""
        instance, steps = self._instance, slice(first, self.k + 1)
        x, preferred, pcc, outputs = (
            self._meters.true(name)[steps] for name in ("applied", "preferred", "pcc", "outputs")
        )
        violation = instance.outputs.violation(outputs).sum() if instance.outputs else 0.0
        return float(instance.excess_cost(x, pcc, steps, preferred).sum()), float(violation)

    def trace(self) -> Trace:
        if not self.done:
            raise ValueError("the run is not over: step the plant until it is done")
        set_points = self._units.set_points.copy()
        x, pcc, outputs = (self._meters.true(n).copy() for n in ("applied", "pcc", "outputs"))
        rest = (self.model.ratings, self._meters, self.faults, self._grid.facts())
        return Trace(
            set_points, x, pcc, outputs, self._violation(set_points), *rest, self._units.devices
        )

    def _violation(self, set_points: Array) -> Array:
        instance = self._instance
        lower, upper = instance.lower, instance.upper
        if instance.limits_move:
            steps = np.arange(instance.steps)
            asked_at = steps if self._rounds > 1 else (steps - 1) // self._period * self._period
            given = np.append(0, self._meters.clocks[asked_at[1:], LIMITS])
            lower, upper = (limit[given] for limit in instance.limits())
            # A cap may lie above what is available. Only a limit that was announced binds it.
            free = instance.ratings > instance.upper.min(axis=0)
            if self.faults.foresight:
                free = free & (set_points >= instance.ratings)
            upper = np.where(free, np.inf, upper)
        return np.asarray(np.abs(set_points - np.clip(set_points, lower, upper)).max(axis=1))


def _model(instance: Instance, faults: Faults, seconds: float, units: UnitResponse) -> Model:
    """As it is at first, and as wrong as the scenario makes it."""
    parts: dict[str, Any] = {}
    if pcc := instance.pcc:
        parts |= {"pcc_sensitivity": pcc.believed, "beta": float(pcc.beta)}
    if outputs := instance.outputs:
        parts["sensitivity"] = outputs.model if faults.model_known else None
        parts |= {"voltages": outputs.own, "terminals": outputs.terminals}
        parts["phases"] = outputs.places()
        parts |= dict(zip(("low", "high"), outputs.aims(), strict=True))
    for device in units.devices:
        parts |= device.model_arguments()
    steady = faults.foresight or not instance.limits_move
    return Model(
        weights=2.0 * instance.U1[instance.regime[0]],
        ratings=instance.ratings,
        delay=faults.told_delay // faults.period,
        seconds=seconds,
        spectrum=tuple(instance.believed().spectrum),
        foresight=faults.foresight,
        exact_devices=steady and not (faults.lag or units.reporting),
        **parts,
    )

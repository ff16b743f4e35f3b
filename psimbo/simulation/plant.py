"""The plant, which turns set-points into measurements.

At each step the units respond to the set-point, the grid's power flow is solved, and the meters
report the result.
"""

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

# The sampling interval of a local controller (one inside a unit), whatever the length of a step. A
# real local controller acts continuously. Its simulation would oscillate if it were sampled at
# intervals of more than half its response time.
LOCAL_SAMPLE_SECONDS = 1.0
# The largest number of local samples in one step. After this many, droop control with the response
# times of IEEE 1547 has completed 99.9% of its step response.
MAX_LOCAL_SAMPLES = 30
FLOAT = np.dtype(float)


@dataclass(frozen=True)
class Trace:
    """The record of a finished run. Its time series have a row for each step, in kW and kvar."""

    set_points: Array  # the powers that the controller asked for
    x: Array  # the powers that the units delivered
    pcc: Array  # the true PCC powers; no columns if there is no objective at the PCC
    outputs: Array  # the true voltages and loadings in p.u.; no columns if none is limited
    violation: Array  # how far the set-point lay outside the limits that the controller was given
    ratings: Array  # the largest value of each entry of the set-point
    meters: Meters
    faults: Faults
    # The metrics that the power flow reports, such as the count of tap steps.
    facts: dict[str, float]
    devices: list[Device]


class Plant:
    """The units, the grid and the meters of one instance, simulated step by step.

    `reset` applies `x0` at step 0. Each call of `step` then holds a set-point for one control
    period, until the plant is `done`.

    If `local` is true, the controller sits inside the units, so the faults of the communication
    link do not apply. If `settles` is true, a step that is longer than a second is repeated several
    times, so that a local controller reaches its steady state. Only the last repetition is
    recorded.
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
        samples = math.ceil(instance.seconds / LOCAL_SAMPLE_SECONDS) if settles else 1
        faults = faults.without_link() if local else faults
        self.faults = faults = replace(faults, foresight=faults.foresight and samples == 1)
        self._units = UnitResponse(instance, faults.lag)
        seconds = faults.period * instance.seconds / samples
        self.model = _controller_model(instance, faults, seconds, self._units)
        self.steps, self.done = instance.steps, False
        self.k = -1  # the step that was last applied
        self._instance, self._x0 = instance, np.array(x0, float)
        self._samples_per_step, self._samples_taken = min(samples, MAX_LOCAL_SAMPLES), 0
        self._period, self._last_step, self._shape = (
            faults.period,
            instance.steps - 1,
            (instance.size,),
        )
        self._meters = Meters(instance, faults, seed, self._units.reporting)
        self._cost: MicrogridCost | None = None

    @property
    def x0(self) -> Array:
        """A copy of the set-point that is applied at step 0, in kW and kvar."""
        return self._x0.copy()

    def reset(self) -> Measurement:
        """Start the run by applying ``x0`` at step 0.

        A further call restarts the run with the same weather, loads, noise and faults.

        Returns
        -------
        Measurement
            The first measurement.
        """
        self._grid = backends.build_backend(self._instance)
        self.done, self._samples_taken = False, 1
        return self._advance(self._x0, 0)

    def step(self, set_point: ArrayLike) -> Measurement:
        """Apply a set-point, and hold it for one control period of ``loop.period`` steps.

        Parameters
        ----------
        set_point : array_like, shape (n,)
            The power that each unit is asked for, in kW. If the units have reactive power, all
            active powers come first, and then all reactive powers in kvar. For a unit that follows
            the weather, the set-point is a cap, and a cap at the unit's rating means "not
            curtailed".

        Returns
        -------
        Measurement
            The measurement that reaches the controller at the end of the period. It may be late or
            noisy, or repeat the previous one.

        Raises
        ------
        ValueError
            If the plant is not running, or if the set-point has the wrong size or is not finite.
            The plant is then left as it was.
        RuntimeError
            If the power flow does not converge.
        """
        if self.done or self.k < 0:
            raise ValueError("the plant is not running: call reset() first")
        asked: Any = set_point
        if type(asked) is not np.ndarray or asked.dtype is not FLOAT or asked.shape != self._shape:
            asked = checked_vector("the set-point", set_point, self.model.size, finite=False)
        if self._samples_taken < self._samples_per_step:  # a local controller is still settling
            measurement = self._advance(asked, self.k)
            self._samples_taken += 1
        else:
            measurement = self._advance(asked, self.k + 1)
            self._samples_taken = 1
            while self.k % self._period and self.k < self._last_step:
                measurement = self._advance(asked, self.k + 1)
        self.done = self.k == self._last_step and self._samples_taken == self._samples_per_step
        return measurement

    def _advance(self, set_point: Array, k: int) -> Measurement:
        """Simulate step `k` with this set-point, and return the measurement."""
        applied = self._units.apply(set_point, k)
        measurement = self._meters.sample(k, applied, self._grid.flows(applied, k))
        self.k = k
        return measurement

    def oracle(self) -> tuple[MicrogridCost, int]:
        """Return the true cost function, and the step at which the last measurement was sampled.

        The cost includes the meters' noise. The benchmark gives the cost function only to solvers
        that need it, and puts those solvers in a separate group of the ranking.
        """
        if self._cost is None:
            has_ac_flow = self._instance.pcc and self._instance.network
            flows = backends.build_backend(self._instance).flows if has_ac_flow else None
            self._cost = MicrogridCost(self._instance, self._meters.noise, flows)
        return self._cost, self._meters.clocks.item(self.k, SAMPLES)

    def cost_and_violation_since(self, first_step: int) -> tuple[float, float]:
        """Return the true cost and the violation in p.u., summed from `first_step` until now."""
        instance, steps = self._instance, slice(first_step, self.k + 1)
        x, preferred, pcc, outputs = (
            self._meters.true(name)[steps] for name in ("applied", "preferred", "pcc", "outputs")
        )
        violation = instance.outputs.violation(outputs).sum() if instance.outputs else 0.0
        return float(instance.excess_cost(x, pcc, steps, preferred).sum()), float(violation)

    def trace(self) -> Trace:
        """Return the record of the run. Raise ValueError if the plant is not yet done."""
        if not self.done:
            raise ValueError("the run is not over: step the plant until it is done")
        set_points = self._units.set_points.copy()
        x, pcc, outputs = (self._meters.true(n).copy() for n in ("applied", "pcc", "outputs"))
        return Trace(
            set_points=set_points,
            x=x,
            pcc=pcc,
            outputs=outputs,
            violation=self._set_point_violation(set_points),
            ratings=self.model.ratings,
            meters=self._meters,
            faults=self.faults,
            facts=self._grid.facts(),
            devices=self._units.devices,
        )

    def _set_point_violation(self, set_points: Array) -> Array:
        """Return how far each step's set-point lay outside the limits that the controller had."""
        instance = self._instance
        lower, upper = instance.lower, instance.upper
        if instance.limits_move:
            steps = np.arange(instance.steps)
            chosen_at = (
                steps if self._samples_per_step > 1 else (steps - 1) // self._period * self._period
            )
            limit_steps = np.append(0, self._meters.clocks[chosen_at[1:], LIMITS])
            lower, upper = (limit[limit_steps] for limit in instance.limits())
            # For a unit that depends on the weather, a set-point above the available power is
            # normally no violation. With foresight it is one, because the controller knew the
            # available power in advance. The exception is a set-point at or above the rating, which
            # means "not curtailed".
            may_exceed = instance.ratings > instance.upper.min(axis=0)
            if self.faults.foresight:
                may_exceed = may_exceed & (set_points >= instance.ratings)
            upper = np.where(may_exceed, np.inf, upper)
        return np.asarray(np.abs(set_points - np.clip(set_points, lower, upper)).max(axis=1))


def _controller_model(
    instance: Instance, faults: Faults, seconds: float, units: UnitResponse
) -> Model:
    """Return the controller's model of the plant at step 0, with the scenario's model errors."""
    arguments: dict[str, Any] = {}
    if pcc := instance.pcc:
        arguments |= {"pcc_sensitivity": pcc.believed, "beta": float(pcc.beta)}
    if outputs := instance.outputs:
        arguments["sensitivity"] = outputs.model if faults.model_known else None
        arguments |= {"voltages": outputs.own, "terminals": outputs.terminals}
        arguments["phases"] = outputs.places()
        arguments |= dict(zip(("low", "high"), outputs.tightened_limits(), strict=True))
    for device in units.devices:
        arguments |= device.model_arguments()
    limits_known = faults.foresight or not instance.limits_move
    return Model(
        weights=2.0 * instance.U1[instance.regime[0]],
        ratings=instance.ratings,
        delay=faults.told_delay // faults.period,
        seconds=seconds,
        spectrum=tuple(instance.believed().spectrum),
        foresight=faults.foresight,
        exact_devices=limits_known and not (faults.lag or units.reporting),
        **arguments,
    )

"""The best dispatch in hindsight: a yardstick that knows the whole horizon, and has no loop.

It is a linear program in the mean set-points of blocks of steps, on the power flow without control
plus the true sensitivities. Within the limits, it minimises the score, with the batteries' losses
as energy given up.
"""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid import backends
from psimbo.problems.instance import Instance
from psimbo.problems.outputs import LOADING_PER_VOLT, PRICE
from psimbo.simulation.devices.registry import start_devices
from psimbo.tasks.dispatch.request import read_request

SECONDS = 10.0  # of a block, unless that makes more than MOST_BLOCKS
MOST_BLOCKS = 360
TIE = 1e-4  # the price of reactive power, which only picks the least of it that will do
BREACH = 1e3 * PRICE  # so high that it breaks a limit only where nothing can hold it
LOSSES = 1.01  # a battery's losses cost a little more than curtailing, which it must not replace
SLACK = 1e-7  # p.u.: a limit that was left out is taken in if it is broken by more


@dataclass(frozen=True)
class _Blocks:
    starts: Array
    lengths: Array

    @classmethod
    def of(cls, instance: Instance) -> "_Blocks":
        length = max(round(SECONDS / instance.seconds), math.ceil(instance.steps / MOST_BLOCKS), 1)
        starts = np.union1d(
            np.arange(0, instance.steps, length), [steps.start for steps, _ in instance.networks()]
        )
        return cls(starts, np.diff(starts, append=instance.steps))

    def means(self, values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, self.starts) / self.lengths[:, None])


def solve(instance: Instance) -> dict[str, Any]:
    """Its set-points `x`, which begin where every run does, and its figures at each step."""
    assert instance.outputs
    try:
        program = _Program(instance, blocks := _Blocks.of(instance))
    except PowerFlowError as error:
        return {"failure": f"PowerFlowError: {error}"}
    # Few outputs ever bind, so each round takes in those that the last one broke most.
    rows = np.zeros(0, int)
    while (broken := program.solve(rows)).size or program.repair():
        rows = np.union1d(rows, broken)
    x = np.repeat(program.x.value, blocks.lengths, axis=0)
    x[0] = instance.outputs.wanted
    figures = {name: np.repeat(own.value, blocks.lengths) for name, own in program.figures.items()}
    return {"x": np.clip(x, *instance.limits())} | figures


class _Program:
    """Units at rest meet its constraints, since a limit may be broken at a price."""

    def __init__(self, instance: Instance, blocks: _Blocks) -> None:
        outputs, pcc, dispatch = instance.outputs, instance.pcc, read_request(instance)
        assert outputs and pcc
        self._instance, self._outputs, self._blocks = instance, outputs, blocks
        free = blocks.means(np.clip(outputs.wanted, *instance.limits()))
        flows = blocks.means(backends.uncontrolled(instance))
        self.x = x = cp.Variable(free.shape, bounds=list(map(blocks.means, instance.limits())))
        self._move, self._flows = x - free, flows[:, 1:]
        self._violation = cp.Variable(len(free), nonneg=True)
        hours = blocks.lengths * instance.seconds / 3600.0
        self._devices = [device.program(x, hours) for device in start_devices(instance)]
        self._constraints = [own for device in self._devices for own in device.constraints]
        losses = sum(device.losses for device in self._devices)

        generators = np.where(np.pad(outputs.curtailable, (0, outputs.ratings.size)), 1.0, 0.0)
        misses = cp.abs(flows[:, 0] + self._move @ pcc.J[0] - blocks.means(pcc.reference)[:, 0])
        lost = cp.pos(-self._move) @ generators
        self.figures = {"misses": misses, "curtailed": lost, "violations": self._violation}
        for device in self._devices:
            self.figures |= device.figures
        shares, rating = blocks.lengths / instance.steps, float(dispatch.rating)
        available = shares @ np.maximum(free, 0.0) @ generators
        costs = (
            misses / dispatch.scale(pcc.reference[:, 0])
            + (lost + LOSSES * losses) / (available or rating)
            + BREACH * self._violation
            + TIE * cp.sum(cp.abs(x[:, outputs.ratings.size :]), axis=1) / rating
        )
        # The solver's tolerances are absolute, so a kW in one block must cost about 1.
        self._cost = cp.Minimize(len(free) * rating * shares @ costs)

    def repair(self) -> bool:
        """Add the constraints that the devices ask for after a solution. Tell if there were any."""
        repairs = [constraint for device in self._devices for constraint in device.repairs()]
        self._constraints += repairs
        return bool(repairs)

    def solve(self, rows: Array) -> Array:
        """With these limits only, as indices into the upper ones and then the lower ones. Return
        the others that some block breaks most."""
        limits = [self._excess(self._move, rows) <= self._violation[:, None]] if rows.size else []
        cp.Problem(self._cost, self._constraints + limits).solve(cp.SCIPY, canon_backend="SCIPY")
        ends = np.append(self._outputs.high, self._outputs.low)
        others = np.setdiff1d(np.flatnonzero(np.isfinite(ends)), rows)
        if not others.size:
            return others
        excess = self._excess(self._move.value, others).value - self._violation.value[:, None]
        return np.asarray(others[np.unique(excess.argmax(axis=1)[excess.max(axis=1) > SLACK])])

    def _excess(self, move: Any, rows: Array) -> Any:
        """How far each block is beyond each of these limits, in p.u. of voltage."""
        outputs, instance = self._outputs, self._instance
        lower, which = np.divmod(rows, outputs.high.size)
        factors = (1.0 - 2.0 * lower) / np.where(which < outputs.buses, 1.0, LOADING_PER_VOLT)
        idle = (self._flows[:, which] - np.append(outputs.high, outputs.low)[rows]) * factors
        truths = [part.sensitivity for part in (outputs, instance.switched) if part]
        parts = []
        for (steps, _), S in zip(instance.networks(), truths, strict=True):
            own = slice(*np.searchsorted(self._blocks.starts, [steps.start, steps.stop]))
            parts.append(move[own] @ (S[which].T * factors))
        return idle + cp.vstack(parts)

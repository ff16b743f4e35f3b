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

SECONDS = 10.0  # of a block, unless that makes more than MOST_BLOCKS
MOST_BLOCKS = 360
TIE = 1e-4  # the price of reactive power, which only picks the least of it that will do
BREACH = 1e3 * PRICE  # so high that it breaks a limit only where nothing can hold it
LOSSES = 1.01  # a battery's losses cost a little more than curtailing, which it must not replace
BURNING = 1e-6  # of its rating: a battery that gives and takes no more at once does so by rounding
CHORDS = 3  # in each quadrant of an inverter's capability circle; they lose 0.3% of its rating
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
    while (broken := program.solve(rows)).size or program.stop_burning():
        rows = np.union1d(rows, broken)
    x = np.repeat(program.x.value, blocks.lengths, axis=0)
    x[0] = instance.outputs.wanted
    figures = {name: np.repeat(own.value, blocks.lengths) for name, own in program.figures.items()}
    return {"x": np.clip(x, *instance.limits())} | figures


class _Program:
    """Units at rest meet its constraints, since a limit may be broken at a price."""

    def __init__(self, instance: Instance, blocks: _Blocks) -> None:
        outputs, pcc, dispatch = instance.outputs, instance.pcc, instance.dispatch
        assert outputs and pcc and dispatch
        self._instance, self._outputs, self._blocks = instance, outputs, blocks
        free = blocks.means(np.clip(outputs.wanted, *instance.limits()))
        flows = blocks.means(backends.uncontrolled(instance))
        self.x = x = cp.Variable(free.shape, bounds=list(map(blocks.means, instance.limits())))
        self._move, self._flows = x - free, flows[:, 1:]
        self._violation = cp.Variable(len(free), nonneg=True)
        self._constraints: list[Any] = self._capability_circles()

        generators = np.where(np.pad(outputs.curtailable, (0, outputs.ratings.size)), 1.0, 0.0)
        misses = cp.abs(flows[:, 0] + self._move @ pcc.J[0] - blocks.means(pcc.reference)[:, 0])
        lost = cp.pos(-self._move) @ generators
        self.figures = {"misses": misses, "curtailed": lost, "violations": self._violation}
        shares, rating = blocks.lengths / instance.steps, float(dispatch.rating)
        available = shares @ np.maximum(free, 0.0) @ generators
        costs = (
            misses / dispatch.scale(pcc.reference[:, 0])
            + (lost + LOSSES * self._losses()) / (available or rating)
            + BREACH * self._violation
            + TIE * cp.sum(cp.abs(x[:, outputs.ratings.size :]), axis=1) / rating
        )
        # The solver's tolerances are absolute, so a kW in one block must cost about 1.
        self._cost = cp.Minimize(len(free) * rating * shares @ costs)

    def _capability_circles(self) -> list[Any]:
        """Return the constraints that keep the inverters within their apparent power ratings.

        Each circle is replaced by its chords over the unit's range of reactive power.
        """
        if (apparent := self._outputs.apparent) is None:
            return []
        units = np.flatnonzero(np.isfinite(apparent))
        reactive = units + apparent.size
        most = np.maximum(-self._instance.lower[0], self._instance.upper[0])[reactive]
        half_chord = np.arcsin(most / apparent[units]) / (2 * CHORDS)  # in radians
        active, reactive = cp.abs(self.x[:, units]), cp.abs(self.x[:, reactive])
        normals = np.outer(2 * np.arange(CHORDS) + 1, half_chord)
        distance = (apparent[units] * np.cos(half_chord))[None]
        return [
            active @ np.diag(np.cos(angle)) + reactive @ np.diag(np.sin(angle)) <= distance
            for angle in normals
        ]

    def _losses(self) -> Any:
        """In the batteries, in kW for each block. It adds the limits of their charge."""
        if not (own := self._instance.batteries):
            return 0.0
        shape = (self.x.shape[0], own.units.size)
        self._ways = given, taken = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
        stored = taken @ np.diag(own.charging) - given @ np.diag(1.0 / own.discharging)
        hours = self._blocks.lengths * self._instance.seconds / 3600.0
        gained = cp.cumsum(cp.multiply(hours[:, None], stored), axis=0)  # kWh
        self._constraints += [
            self.x[:, own.units] == given - taken,
            gained >= ((own.low - own.start) * own.energy)[None],
            gained <= ((own.high - own.start) * own.energy)[None],
        ]
        total = own.start @ own.energy + cp.sum(gained, axis=1)
        self.figures["charges"] = total / own.energy.sum()
        return cp.sum(taken - given - stored, axis=1)

    def stop_burning(self) -> bool:
        """A full battery could burn a surplus by giving and taking at once. If one does, hold each
        to its present direction in every block. Return whether that was needed."""
        if not (own := self._instance.batteries):
            return False
        given, taken = self._ways
        if (
            np.minimum(given.value, taken.value) <= BURNING * self._outputs.ratings[own.units]
        ).all():
            return False
        gives = given.value > taken.value
        self._constraints += [cp.multiply(gives, taken) + cp.multiply(~gives, given) == 0.0]
        return True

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

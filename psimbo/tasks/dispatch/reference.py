"""Compute the best dispatch in hindsight: a plan of set-points for a whole run.

The plan is made with knowledge of the whole run, and suffers no delay or lag. The plan is the
solution of a linear program whose variables are the mean set-points over blocks of steps. The
outputs, which are the voltages and loadings, are modelled as v = v₀ + S(x - x₀). Here x₀ and v₀ are
the values without control, and S is the true sensitivity. The site's import of power is linearised
in the same way. The program minimises the task's score (a weighted sum of dispatch error,
curtailment and limit violations), and counts the batteries' losses as curtailed energy. Because of
these approximations, the result is a yardstick and not a strict bound.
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
from psimbo.problems.outputs import LOADING_PER_VOLT, VIOLATION_PRICE
from psimbo.simulation.devices.registry import start_devices
from psimbo.tasks.dispatch.request import read_request

BLOCK_SECONDS = 10.0  # the length of a block, unless that gives more than MAX_BLOCKS blocks
MAX_BLOCKS = 360  # bounds the size of the linear program
# The price of reactive power. It is so small that it only decides between otherwise equal plans.
REACTIVE_PRICE = 1e-4
# The price of a violation is so high that a limit is violated only if no dispatch can meet it.
VIOLATION_PRICE = 1e3 * VIOLATION_PRICE
# The price of battery losses, relative to that of curtailment. It is slightly above 1, so that the
# plan does not cycle a battery to get rid of surplus energy.
LOSS_PRICE = 1.01
# The tolerance on output limits, in p.u. To keep the program small, these limits are left out at
# first. A limit is added only when a solution violates it by more than this tolerance.
VIOLATION_TOLERANCE = 1e-7


@dataclass(frozen=True)
class _Blocks:
    """A partition of a run into blocks of consecutive steps.

    `starts` holds each block's first step, and `lengths` holds each block's number of steps.
    """

    starts: Array
    lengths: Array

    @classmethod
    def partition(cls, instance: Instance) -> "_Blocks":
        """Divide a run into equal blocks. A switching event in the network also starts a block."""
        length = max(
            round(BLOCK_SECONDS / instance.seconds), math.ceil(instance.steps / MAX_BLOCKS), 1
        )
        starts = np.union1d(
            np.arange(0, instance.steps, length), [steps.start for steps, _ in instance.networks()]
        )
        return cls(starts, np.diff(starts, append=instance.steps))

    def means(self, values: Array) -> Array:
        """Return the mean of the rows of `values` over each block."""
        return np.asarray(np.add.reduceat(values, self.starts) / self.lengths[:, None])


def solve(instance: Instance) -> dict[str, Any]:
    """Return the best dispatch at each step, or only `failure` if a power flow fails.

    `x` holds the set-points. Its first row holds the units' powers without control, at which every
    run starts. `misses` is the distance of the import from its reference in kW, `curtailed` is the
    curtailed power in kW, and `violations` is the violation of the output limits in p.u. Devices
    such as batteries add further series, such as `charges`.
    """
    assert instance.outputs
    try:
        program = _HindsightProgram(instance, blocks := _Blocks.partition(instance))
    except PowerFlowError as error:
        return {"failure": f"PowerFlowError: {error}"}
    # Few limits on outputs are ever active, so they are added by constraint generation: each round
    # adds the limits that the last solution violated most.
    rows = np.zeros(0, int)
    while (violated := program.solve(rows)).size or program.repair():
        rows = np.union1d(rows, violated)
    x = np.repeat(program.x.value, blocks.lengths, axis=0)
    x[0] = instance.outputs.wanted
    figures = {
        name: np.repeat(expression.value, blocks.lengths)
        for name, expression in program.figures.items()
    }
    return {"x": np.clip(x, *instance.limits())} | figures


class _HindsightProgram:
    """The linear program of the best dispatch.

    Limits on outputs are soft constraints, so the program is always feasible with the units idle.
    """

    def __init__(self, instance: Instance, blocks: _Blocks) -> None:
        outputs, pcc, request = instance.outputs, instance.pcc, read_request(instance)
        assert outputs and pcc
        self._instance, self._outputs, self._blocks = instance, outputs, blocks
        uncontrolled = blocks.means(np.clip(outputs.wanted, *instance.limits()))
        flows = blocks.means(backends.flows_without_control(instance))
        self.x = x = cp.Variable(
            uncontrolled.shape, bounds=list(map(blocks.means, instance.limits()))
        )
        self._change, self._flows = x - uncontrolled, flows[:, 1:]
        self._violation = cp.Variable(len(uncontrolled), nonneg=True)
        hours = blocks.lengths * instance.seconds / 3600.0
        self._device_programs = [device.program(x, hours) for device in start_devices(instance)]
        self._constraints = [
            constraint for device in self._device_programs for constraint in device.constraints
        ]
        losses = sum(device.losses for device in self._device_programs)

        is_generator = np.where(np.pad(outputs.curtailable, (0, outputs.ratings.size)), 1.0, 0.0)
        misses = cp.abs(flows[:, 0] + self._change @ pcc.J[0] - blocks.means(pcc.reference)[:, 0])
        curtailed = cp.pos(-self._change) @ is_generator
        self.figures = {"misses": misses, "curtailed": curtailed, "violations": self._violation}
        for device in self._device_programs:
            self.figures |= device.figures
        time_shares, rating = blocks.lengths / instance.steps, float(request.rating)
        available = time_shares @ np.maximum(uncontrolled, 0.0) @ is_generator
        costs = (
            misses / request.miss_scale(pcc.reference[:, 0])
            + (curtailed + LOSS_PRICE * losses) / (available or rating)
            + VIOLATION_PRICE * self._violation
            + REACTIVE_PRICE * cp.sum(cp.abs(x[:, outputs.ratings.size :]), axis=1) / rating
        )
        # The solver's tolerances are absolute, so the cost is scaled such that 1 kW in one block
        # costs about 1.
        self._cost = cp.Minimize(len(uncontrolled) * rating * time_shares @ costs)

    def repair(self) -> bool:
        """Let the devices add constraints if the last solution is physically impossible.

        Return whether any constraint was added.
        """
        repairs = [
            constraint for device in self._device_programs for constraint in device.repairs()
        ]
        self._constraints += repairs
        return bool(repairs)

    def solve(self, rows: Array) -> Array:
        """Solve the program with only the output limits in `rows`.

        `rows` indexes all upper limits followed by all lower limits. The other limits are left out.
        In each block, find the left-out limit that the solution violates most, if any. Return the
        indices of the limits found.
        """
        limits = [self._excess(self._change, rows) <= self._violation[:, None]] if rows.size else []
        cp.Problem(self._cost, self._constraints + limits).solve(cp.SCIPY, canon_backend="SCIPY")
        bounds = np.append(self._outputs.high, self._outputs.low)
        omitted = np.setdiff1d(np.flatnonzero(np.isfinite(bounds)), rows)
        if not omitted.size:
            return omitted
        excess = self._excess(self._change.value, omitted).value - self._violation.value[:, None]
        return np.asarray(
            omitted[np.unique(excess.argmax(axis=1)[excess.max(axis=1) > VIOLATION_TOLERANCE])]
        )

    def _excess(self, change: Any, rows: Array) -> Any:
        """Return how far each block exceeds each limit in `rows`, in p.u. of voltage.

        `change` holds the set-points minus the uncontrolled powers, with a row for each block.
        """
        outputs, instance = self._outputs, self._instance
        is_lower, output_rows = np.divmod(rows, outputs.high.size)
        factors = (1.0 - 2.0 * is_lower) / np.where(
            output_rows < outputs.buses, 1.0, LOADING_PER_VOLT
        )
        uncontrolled_excess = (
            self._flows[:, output_rows] - np.append(outputs.high, outputs.low)[rows]
        ) * factors
        sensitivities = [part.sensitivity for part in (outputs, instance.switched) if part]
        effects = []
        for (steps, _), S in zip(instance.networks(), sensitivities, strict=True):
            block_range = slice(*np.searchsorted(self._blocks.starts, [steps.start, steps.stop]))
            effects.append(change[block_range] @ (S[output_rows].T * factors))
        return uncontrolled_excess + cp.vstack(effects)

"""A feeder's outputs and their limits: the bus voltages, followed by the branch loadings.

Voltages and loadings are in p.u. A branch's circular limit in the P-Q plane is approximated by a
polygon, so a branch has several outputs, called facets. Each facet is the component of the flow
normal to one pair of sides, and the loading is the largest magnitude of any facet.
`psimbo.grid.power_flow.loadings` defines the facets.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.network import Network

if TYPE_CHECKING:
    from psimbo.control.convex.output_limits import OutputLimits

# The allowed band of a voltage is about a tenth as wide as that of a loading. Safety margins and
# measures of violation therefore count 1 p.u. of voltage as this many p.u. of loading.
LOADING_PER_VOLT = 10.0
VIOLATION_THRESHOLD_PU = (
    1e-3  # The excess over a limit, in p.u. of voltage, above which a step is a violation.
)
# The metrics that count the switching operations in a circuit with timed regulators.
SWITCHING_METRICS = ("tap_steps", "capacitor_steps")
# Runs are ranked by a score that includes their curtailment and their mean violation of the limits.
# This constant is the weight of the violation in that score, per p.u. A violation of 0.001 p.u.
# then weighs as much as a curtailment of 1%.
VIOLATION_PRICE = 10.0


@dataclass(frozen=True)
class Switched:
    """The feeder after a switching event. The controller is not told of the event."""

    step: Array  # scalar: the first step after the event
    sensitivity: Array  # (outputs, set-points): the true sensitivity matrix S after the event
    network: Network


@dataclass(frozen=True)
class Outputs:
    """A feeder's output limits, and data on its controllable generators and batteries.

    The set-points are each unit's active power in kW, followed by each unit's reactive power in
    kvar.
    """

    # (outputs, set-points): the true sensitivity S before any switching, in p.u. per kW or kvar
    sensitivity: Array
    model: Array  # (outputs, set-points): the matrix S that the controller assumes
    low: Array  # (outputs,): the lower limits in p.u., with -inf for none
    high: Array  # (outputs,): the upper limits in p.u., with inf for none
    margin: Array  # (outputs,): how far inside each limit the controller aims, in p.u.
    buses: Array  # scalar: how many of the outputs are voltages
    own: Array  # (units,): the index of the output that is each unit's local voltage
    ratings: Array  # (units,): the rated active powers, in kW
    wanted: Array  # (set-points,): the set-points that the owners prefer
    curtailable: Array  # (units,): True for a generator, and False for a storage unit
    # (outputs,): on an unbalanced feeder, each output's name as location.phase, such as "83.1"
    names: Array | None = None
    apparent: Array | None = (
        None  # (units,): the inverters' ratings in kVA, or None if none has one
    )
    # scalar: the number of outputs for each branch
    facets: Array = field(default_factory=lambda: np.array(2))
    # (units, 3): on an unbalanced feeder, the indices of the voltages at each unit's phases. A unit
    # with fewer than three phases repeats an index.
    terminals: Array | None = None

    def loadings(self, values: Array) -> Array:
        """Return each branch's loading, signed like its active power, for each row of `values`."""
        facets = values[:, int(self.buses) :].reshape(len(values), int(self.facets), -1)
        return np.asarray(np.copysign(np.abs(facets).max(axis=1), facets.sum(axis=1)))

    def delivered(self, x: Array) -> Array:
        """Return what the inverters deliver for the set-points `x`, in kW and kvar.

        Reactive power has priority, as in IEEE 1547-2018: an inverter delivers all the requested Q,
        and limits |P| to √(S² - Q²), where S is its apparent power rating.
        """
        if self.apparent is None:
            return x
        active, reactive = np.split(x, 2, axis=-1)
        headroom = np.sqrt(np.maximum(self.apparent**2 - reactive**2, 0.0))
        return np.concatenate([np.clip(active, -headroom, headroom), reactive], axis=-1)

    def places(self) -> Array | None:
        """Return the index of each output's location, which is the same for all phases there.

        The result is None on a balanced feeder.
        """
        if self.names is None:
            return None
        return np.unique(np.char.rpartition(self.names, ".")[:, 0], return_inverse=True)[1]

    def tightened_limits(self) -> tuple[Array, Array]:
        """Return the limits that the controller is given: low + margin and high - margin."""
        return self.low + self.margin, self.high - self.margin

    def limits(self, lower: Array, upper: Array, measured: Array, at: Array) -> "OutputLimits":
        """Return the feasible set of the set-points, according to the controller's linear model.

        `lower` and `upper` bound the set-points, and `measured` holds the outputs that were
        measured at the set-points `at`.
        """
        from psimbo.control.convex.output_limits import OutputLimits  # This import loads numba.

        return OutputLimits(lower, upper, self.model, measured, at, *self.tightened_limits())

    def violation(self, values: Array) -> Array:
        """Return the worst violation of any limit for each row of outputs, in p.u. of voltage."""
        overvoltage, undervoltage, overload = self.excesses(values).values()
        return np.asarray(np.max([overvoltage, undervoltage, overload / LOADING_PER_VOLT], axis=0))

    def excesses(self, values: Array) -> dict[str, Array]:
        """Return the worst overvoltage, undervoltage and overload for each row of outputs, in p.u.

        Each is measured from the true limit, without the margin, and is 0 where the limit holds.
        """
        kinds = slice(int(self.buses)), slice(int(self.buses), None)  # the voltages, the loadings
        over = [(values[:, kind] - self.high[kind]).max(axis=1, initial=0.0) for kind in kinds]
        under = [(self.low[kind] - values[:, kind]).max(axis=1, initial=0.0) for kind in kinds]
        overload = np.maximum(over[1], under[1])
        return {"overvoltage": over[0], "undervoltage": under[0], "overload": overload}

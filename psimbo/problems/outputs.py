"""A feeder's outputs, and their limits: the voltage at each bus, then the loading of each branch.

Both are per unit. A branch has several outputs, which `grid/loadings.py` defines. The largest of
their magnitudes is its loading.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from psimbo.arrays import Array

if TYPE_CHECKING:
    from psimbo.control.convex.output_limits import OutputLimits

# Limits allow a voltage about a tenth of the range of a loading. Margins and scores go by that.
LOADING_PER_VOLT = 10.0
NOTICEABLE = 1e-3  # p.u. of voltage: a step counts as violating beyond this
SWITCHINGS = ("tap_steps", "capacitor_steps")  # the counts of a circuit with timed regulators
PRICE = 10.0  # in the score, a mean violation of 0.001 p.u. weighs as much as 1% curtailed


@dataclass(frozen=True)
class Switched:
    """The feeder once its switches have changed. The controller is not told."""

    step: Array  # scalar: the first on this network
    sensitivity: Array  # the true S from then on
    network: dict[str, Array]


@dataclass(frozen=True)
class Outputs:
    """The set-points are each unit's active power, and then each one's reactive power."""

    sensitivity: Array  # S, (outputs, set-points), before any switching
    model: Array  # the S that the controller believes in
    low: Array
    high: Array
    margin: Array  # by which the controller aims within each limit
    buses: Array  # scalar: how many of the outputs are voltages
    own: Array  # the output that is each unit's own voltage
    ratings: Array  # each unit's active power
    wanted: Array  # the set-points that the owners prefer
    curtailable: Array  # which units are generators
    names: Array | None = None  # on an unbalanced feeder: each one's place, a dot, and its phase
    apparent: Array | None = None  # each inverter's rating in kVA, if any of them has one
    facets: Array = field(default_factory=lambda: np.array(2))  # scalar: outputs for each branch
    terminals: Array | None = None  # on an unbalanced feeder: each unit's voltages, as a row of 3

    def loadings(self, values: Array) -> Array:
        """Return each branch's loading with the sign of its active power, for rows of outputs."""
        facets = values[:, int(self.buses) :].reshape(len(values), int(self.facets), -1)
        return np.asarray(np.copysign(np.abs(facets).max(axis=1), facets.sum(axis=1)))

    def delivered(self, x: Array) -> Array:
        """Return what the inverters deliver for the set-points `x`, in kW and kvar.

        Reactive power has priority, as in IEEE 1547-2018: an inverter gives all the Q that is asked
        for, and as much of the P as its apparent power rating leaves room for.
        """
        if self.apparent is None:
            return x
        active, reactive = np.split(x, 2, axis=-1)
        room = np.sqrt(np.maximum(self.apparent**2 - reactive**2, 0.0))
        return np.concatenate([np.clip(active, -room, room), reactive], axis=-1)

    def places(self) -> Array | None:
        """For each output, a number that the other phases of its place share."""
        if self.names is None:
            return None
        return np.unique(np.char.rpartition(self.names, ".")[:, 0], return_inverse=True)[1]

    def aims(self) -> tuple[Array, Array]:
        """The limits that the controller is given."""
        return self.low + self.margin, self.high - self.margin

    def limits(self, lower: Array, upper: Array, measured: Array, at: Array) -> "OutputLimits":
        """The set that the controller sees."""
        from psimbo.control.convex.output_limits import OutputLimits  # which loads numba

        return OutputLimits(lower, upper, self.model, measured, at, *self.aims())

    def violation(self, values: Array) -> Array:
        """At each step the worst of the `excesses`, in p.u. of voltage."""
        over, under, load = self.excesses(values).values()
        return np.asarray(np.max([over, under, load / LOADING_PER_VOLT], axis=0))

    def excesses(self, values: Array) -> dict[str, Array]:
        """At each step, how far the worst output of each kind is beyond its true limit."""
        parts = slice(int(self.buses)), slice(int(self.buses), None)
        over = [(values[:, own] - self.high[own]).max(axis=1, initial=0.0) for own in parts]
        under = [(self.low[own] - values[:, own]).max(axis=1, initial=0.0) for own in parts]
        overload = np.maximum(over[1], under[1])
        return {"overvoltage": over[0], "undervoltage": under[0], "overload": overload}

"""Find the limits that the units cannot affect. These limits are ignored, and the user is told.

An output is a voltage or a loading that has limits. Its reach is how far the units can move it.

A controller minimizes the violation of its limits before it considers any cost. If an output that
the units can hardly move violated its limit, the controller would curtail all generation for almost
no benefit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.grid.importers.elements import listing
from psimbo.problems.outputs import LOADING_PER_VOLT, VIOLATION_THRESHOLD_PU

# A voltage is weakly controllable if its reach is below WEAK_REACH_PU, and also below
# WEAK_REACH_SHARE × the largest reach of any voltage. The limit of such a voltage is ignored if the
# limit is violated even without generation.
WEAK_REACH_PU, WEAK_REACH_SHARE = 0.01, 0.2


@dataclass(frozen=True)
class LimitReach:
    """The limits of a feeder's outputs, and how far the units can move each output, all in p.u."""

    low: Array
    high: Array
    reach: Array  # how far each output moves if all units sweep their whole ranges
    idle: Array  # each output under the scenario's mean load, with no generation
    buses: int  # how many of the outputs are voltages
    facets: int  # how many outputs each rated branch has

    def left_out(self) -> Array:
        """Return, for each output, whether it has a limit that the units cannot affect."""
        voltages, loadings = np.split(self.reach, [self.buses])
        weak = voltages < min(WEAK_REACH_PU, WEAK_REACH_SHARE * voltages.max())
        branch_reach = loadings.reshape(self.facets, -1).max(axis=0)
        fixed_branches = branch_reach < LOADING_PER_VOLT * VIOLATION_THRESHOLD_PU
        uncontrollable = np.append(
            (voltages < VIOLATION_THRESHOLD_PU) | (weak & self._violated_when_idle()[: self.buses]),
            np.tile(fixed_branches, self.facets),
        )
        return np.asarray(uncontrollable & np.isfinite(self.high))

    def notes(self, labels: Array) -> Iterator[str]:
        """Yield notes on the limits that are left out, or are violated without any generation.

        `labels` names the bus or the branch of each output.
        """
        left_out, violated = self.left_out(), self._violated_when_idle()
        if (hopeless := left_out & violated).any():
            yield (
                "these limits are broken even without generation, and the units can hardly affect "
                "them, so they are left out of the control and of the violations: "
                + self._list_with_values(labels, hopeless)
            )
        if others := list(dict.fromkeys(labels[left_out & ~np.isin(labels, labels[hopeless])])):
            yield (
                "no unit can affect the voltage or the loading here, so these limits are left out "
                f"of the control and of the violations: {listing(others)}"
            )
        is_voltage = np.arange(left_out.size) < self.buses
        if (too_high := is_voltage & ~left_out & (self.idle > self.high)).any():
            yield (
                "these voltages are above `voltage.high` even without generation, so a controller "
                f"may curtail all of it: {self._list_with_values(labels, too_high)}"
            )

    def _violated_when_idle(self) -> Array:
        """Return, for each output, whether it violates a limit without any generation."""
        return np.asarray((self.idle < self.low) | (self.idle > self.high))

    def _list_with_values(self, labels: Array, selected: Array) -> str:
        """List the selected outputs' buses and branches with their values, the worst first."""
        excess = np.maximum(self.idle - self.high, self.low - self.idle)
        excess[self.buses :] /= LOADING_PER_VOLT
        worst: dict[str, str] = {}
        for output in sorted(np.flatnonzero(selected), key=lambda output: -excess[output]):
            value = abs(self.idle[output])
            shown = f"{value:.4f} p.u." if output < self.buses else f"{value:.0%} of its rating"
            worst.setdefault(labels[output], f"{labels[output]} at {shown}")
        return listing(worst.values())

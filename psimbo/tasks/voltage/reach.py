"""Find the limits that the units cannot affect, which a scenario leaves out with a note.

A controller puts the least violation before any cost. Given a limit that it can hardly move, it
would curtail all generation for next to nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.grid.importers.elements import listing
from psimbo.problems.outputs import LOADING_PER_VOLT, NOTICEABLE

# A voltage that is beyond its limit without any generation is also left out if the units move it by
# less than this many p.u., and by less than this share of what they move the most sensitive one.
WEAK, WEAK_SHARE = 0.01, 0.2


@dataclass(frozen=True)
class LimitReach:
    """The limits of a feeder's outputs, with what is needed to judge each."""

    low: Array
    high: Array
    reach: Array  # how far each output moves if all units go through their whole ranges
    idle: Array  # each output under the scenario's mean load, with no generation
    buses: int  # how many of the outputs are voltages
    facets: int  # how many outputs each rated branch has

    def left_out(self) -> Array:
        """Return, for each output, whether it has a limit that the units cannot affect."""
        voltages, loadings = np.split(self.reach, [self.buses])
        weak = voltages < min(WEAK, WEAK_SHARE * voltages.max())
        branches = loadings.reshape(self.facets, -1).max(axis=0) < LOADING_PER_VOLT * NOTICEABLE
        found = np.append(
            (voltages < NOTICEABLE) | (weak & self._broken()[: self.buses]),
            np.tile(branches, self.facets),
        )
        return np.asarray(found & np.isfinite(self.high))

    def notes(self, labels: Array) -> Iterator[str]:
        """Say which limits are left out, and which are broken without any generation.

        `labels` names the bus or the branch of each output.
        """
        left_out, broken = self.left_out(), self._broken()
        if (which := left_out & broken).any():
            yield (
                "these limits are broken even without generation, and the units can hardly affect "
                "them, so they are left out of the control and of the violations: "
                + self._with_values(labels, which)
            )
        if rest := list(dict.fromkeys(labels[left_out & ~np.isin(labels, labels[which])])):
            yield (
                "no unit can affect the voltage or the loading here, so these limits are left out "
                f"of the control and of the violations: {listing(rest)}"
            )
        is_voltage = np.arange(left_out.size) < self.buses
        if (which := is_voltage & ~left_out & (self.idle > self.high)).any():
            yield (
                "these voltages are above `voltage.high` even without generation, so a controller "
                f"may curtail all of it: {self._with_values(labels, which)}"
            )

    def _broken(self) -> Array:
        return np.asarray((self.idle < self.low) | (self.idle > self.high))

    def _with_values(self, labels: Array, which: Array) -> str:
        """List these outputs' buses and branches with their worst values, the worst first."""
        excess = np.maximum(self.idle - self.high, self.low - self.idle)
        excess[self.buses :] /= LOADING_PER_VOLT
        worst: dict[str, str] = {}
        for output in sorted(np.flatnonzero(which), key=lambda output: -excess[output]):
            value = abs(self.idle[output])
            shown = f"{value:.4f} p.u." if output < self.buses else f"{value:.0%} of its rating"
            worst.setdefault(labels[output], f"{labels[output]} at {shown}")
        return listing(worst.values())

"""Inverters whose active and reactive power are limited by P² + Q² ≤ S², with the rating S."""

from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.instance import Instance
from psimbo.simulation.devices.device import Device, DeviceProgram

# The number of chords that approximate each quadrant of the capability circle in a linear program.
# The chords cut off about 0.3% of the circle.
CHORDS_PER_QUADRANT = 3


class Inverters(Device):
    """Inverters that stay inside their capability circles, with reactive power priority."""

    name = "inverters"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        assert instance.outputs and instance.outputs.apparent is not None
        self._outputs, self._apparent = instance.outputs, instance.outputs.apparent

    @classmethod
    def is_in(cls, instance: Instance) -> bool:
        return instance.outputs is not None and instance.outputs.apparent is not None

    def deliver(self, powers: Array, step: int) -> None:
        powers[:] = self._outputs.delivered(powers)

    def program(self, powers: Any, hours: Array) -> DeviceProgram:
        """Return linear constraints that replace each capability circle by chords.

        The chords span only the arc that the unit's range of reactive power covers.
        """
        import cvxpy as cp  # imported late, because it is slow to load

        units = np.flatnonzero(np.isfinite(self._apparent))
        apparent, reactive_entries = self._apparent[units], units + self._apparent.size
        reactive_limit = np.maximum(-self.instance.lower[0], self.instance.upper[0])[
            reactive_entries
        ]
        half_chord = np.arcsin(reactive_limit / apparent) / (2 * CHORDS_PER_QUADRANT)  # in radians
        active, reactive = cp.abs(powers[:, units]), cp.abs(powers[:, reactive_entries])
        normal_angles = np.outer(2 * np.arange(CHORDS_PER_QUADRANT) + 1, half_chord)
        chord_distance = (apparent * np.cos(half_chord))[None]
        return DeviceProgram(
            [
                active @ np.diag(np.cos(angle)) + reactive @ np.diag(np.sin(angle))
                <= chord_distance
                for angle in normal_angles
            ]
        )

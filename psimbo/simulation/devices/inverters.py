"""Inverters whose active and reactive power share an apparent power rating."""

from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.instance import Instance
from psimbo.simulation.devices.device import Device, DeviceProgram

CHORDS = 3  # in each quadrant of the capability circle in a linear program; they lose 0.3% of it


class Inverters(Device):
    """Each keeps inside its capability circle, and gives reactive power the priority."""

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
        """Replace each circle by its chords over the unit's range of reactive power."""
        import cvxpy as cp  # which is slow to import

        units = np.flatnonzero(np.isfinite(self._apparent))
        apparent, reactive_entries = self._apparent[units], units + self._apparent.size
        most = np.maximum(-self.instance.lower[0], self.instance.upper[0])[reactive_entries]
        half_chord = np.arcsin(most / apparent) / (2 * CHORDS)  # in radians
        active, reactive = cp.abs(powers[:, units]), cp.abs(powers[:, reactive_entries])
        normals = np.outer(2 * np.arange(CHORDS) + 1, half_chord)
        distance = (apparent * np.cos(half_chord))[None]
        return DeviceProgram(
            [
                active @ np.diag(np.cos(angle)) + reactive @ np.diag(np.sin(angle)) <= distance
                for angle in normals
            ]
        )

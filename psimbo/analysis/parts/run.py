"""A finished run, in the form from which all metrics are computed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.instance import Instance

if TYPE_CHECKING:
    from psimbo.simulation.plant import Trace

# The fraction of the steps that form the start-up, which most metrics leave out.
START_UP_SHARE = 0.05


@dataclass(frozen=True)
class FinishedRun:
    """A run that reached its last step, with its problem and the solution it is compared with."""

    instance: Instance
    optimum: dict[str, Array]  # the task's reference solution; `x` has a set-point for each step
    trace: "Trace"
    has_floor: bool = False  # whether the scenario is predictable enough for the metric `floor`

    @property
    def settled(self) -> slice:
        """The steps after the start-up.

        Including the start-up would favour an algorithm that happens to begin at its rest point,
        which is where the loop would settle.
        """
        return slice(math.ceil(START_UP_SHARE * self.instance.steps), None)

    @cached_property
    def error(self) -> Array:
        """The tracking error at each step, ‖delivered powers - reference solution‖, in kW.

        The error is 0 at a step whose rest point is unknown, because its computation did not
        converge.
        """
        distance = np.linalg.norm(self.trace.x - self.optimum["x"], axis=1)
        return np.asarray(distance * self.optimum.get("certified", True))

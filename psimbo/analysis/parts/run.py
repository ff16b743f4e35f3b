"""A finished run, as the parts see it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.instance import Instance

if TYPE_CHECKING:
    from psimbo.simulation.plant import Trace

START_UP = 0.05  # of the horizon: the steps that the settled metrics leave out


@dataclass(frozen=True)
class FinishedRun:
    instance: Instance
    optimum: dict[str, Array]  # where the loop would rest, and what else it is measured against
    trace: "Trace"
    has_floor: bool = False

    @property
    def settled(self) -> slice:
        """The start favours whoever begins at their own point of rest."""
        return slice(math.ceil(START_UP * self.instance.steps), None)

    @cached_property
    def error(self) -> Array:
        """At each step. Where the loop has no certified point to rest at, there is none."""
        distance = np.linalg.norm(self.trace.x - self.optimum["x"], axis=1)
        return np.asarray(distance * self.optimum.get("certified", True))

"""The tracking task's instances, on a synthetic microgrid or on a feeder."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psimbo.problems import generation, notes
from psimbo.problems.instance import Instance
from psimbo.problems.scenario import Scenario
from psimbo.tasks.task import InstanceSource


def build_instances(scenario: Scenario) -> InstanceSource:
    """Return the object that generates a tracking scenario's instances."""
    if not scenario.grid:
        return SyntheticInstances(scenario)
    from psimbo.tasks.tracking.feeders import PccInstances  # needs psimbo[grid] installed

    return PccInstances(scenario)


@dataclass(frozen=True)
class SyntheticInstances:
    """Generates random linear microgrids in the same way as the paper."""

    scenario: Scenario
    seed_notes: list[str] = field(default_factory=list)  # the notes from generating seeds

    def generate(self, seed: int) -> Instance:
        return generation.generate(self.scenario, seed, self.seed_notes)

    def describe(self) -> dict[str, Any]:
        distinct_notes = list(dict.fromkeys(self.seed_notes))
        return {"notes": np.array(distinct_notes, str)} if distinct_notes else {}

    def notes(self) -> list[str]:
        return list(dict.fromkeys([*notes.notes_on_signals(self.scenario), *self.seed_notes]))

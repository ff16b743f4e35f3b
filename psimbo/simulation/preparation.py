"""From a scenario and a seed to its instance, and to the points that a run is measured against."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from psimbo.problems import generation, notes
from psimbo.problems.instance import Instance
from psimbo.problems.scenario import Scenario


class Source(Protocol):
    """The instances of one scenario."""

    def generate(self, seed: int) -> Instance: ...

    def describe(self) -> dict[str, Any]:
        """Return what is stored beside the instances: the table of the network's elements, and
        the `notes` on the network and on the seeds that have been generated."""

    def notes(self) -> list[str]:
        """Return what was assumed, ignored or changed so far. Generating a seed may add to it."""


@dataclass(frozen=True)
class _Synthetic:
    scenario: Scenario
    found: list[str] = field(default_factory=list)  # the notes from generating seeds

    def generate(self, seed: int) -> Instance:
        return generation.generate(self.scenario, seed, self.found)

    def describe(self) -> dict[str, Any]:
        return {"notes": np.array(list(dict.fromkeys(self.found)), str)} if self.found else {}

    def notes(self) -> list[str]:
        return list(dict.fromkeys([*notes.on_signals(self.scenario), *self.found]))


def source(scenario: Scenario) -> Source:
    if not scenario.grid:
        return _Synthetic(scenario)
    from psimbo.grid.instances import FeederInstances
    from psimbo.tasks.dispatch.problem import DispatchInstances
    from psimbo.tasks.voltage.problem import VoltageInstances

    if scenario.dispatch:
        return DispatchInstances(scenario)
    return (VoltageInstances if scenario.voltage else FeederInstances)(scenario)


def reference(instance: Instance) -> dict[str, Any]:
    """Where the loop would rest. With a wrong model, also where it would with the right one. A
    dispatch has no such point, since its batteries remember, and gets the best in hindsight."""
    if instance.dispatch:
        from psimbo.tasks.dispatch import hindsight

        return hindsight.solve(instance)
    if instance.outputs:
        from psimbo.tasks.voltage import references

        return references.solve(instance)
    assert instance.pcc
    rest = best = _solve(instance)
    if instance.pcc.model is not None and "failure" not in rest:
        best = _solve(replace(instance, pcc=replace(instance.pcc, model=None)))
    if "failure" in best:
        return best
    found = rest | {
        "least_cost": instance.excess_cost(best["x"], best["pcc"]),
        "least_misses": np.sum((best["pcc"] - instance.pcc.reference) ** 2, axis=1),
    }
    if best is not rest:
        bias = np.linalg.norm(rest["x"] - best["x"], axis=1).mean()
        found |= {"best_x": best["x"], "model_bias": bias}
    return found


def _solve(instance: Instance) -> dict[str, Any]:
    if instance.network:
        from psimbo.tasks.tracking.stationary import solve

        return solve(instance)
    from psimbo.tasks.tracking import optima  # cvxpy is slow to import

    assert instance.pcc
    x, residual = optima.solve(instance)
    return {"x": x, "residual": residual, "pcc": x @ instance.pcc.J.T + instance.uncontrolled()}

"""From a scenario and a seed to its instance, and to the points that a run is measured against."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from psimbo.problems import generation
from psimbo.problems.instance import Instance
from psimbo.problems.scenario import Scenario


class Source(Protocol):
    """The instances of one scenario."""

    def generate(self, seed: int) -> Instance: ...

    def describe(self) -> dict[str, Any]:
        """How its network was understood. Empty if it has none."""


@dataclass(frozen=True)
class _Synthetic:
    scenario: Scenario

    def generate(self, seed: int) -> Instance:
        return generation.generate(self.scenario, seed)

    def describe(self) -> dict[str, Any]:
        return {}


def source(scenario: Scenario) -> Source:
    if not scenario.grid:
        return _Synthetic(scenario)
    from psimbo.grid.instances import FeederInstances
    from psimbo.grid.voltage import VoltageInstances

    return (VoltageInstances if scenario.voltage else FeederInstances)(scenario)


def reference(instance: Instance) -> dict[str, Any]:
    """Where the loop would rest. With a wrong model, also where it would with the right one."""
    if instance.outputs:
        from psimbo.grid import references

        return references.solve(instance)
    rest = _solve(instance)
    if instance.model is None or "failure" in rest:
        return rest
    best = _solve(replace(instance, model=None))
    if "failure" in best:
        return best
    bias = np.linalg.norm(rest["x"] - best["x"], axis=1).mean()
    return rest | {"best_x": best["x"], "best_pcc": best["pcc"], "model_bias": bias}


def _solve(instance: Instance) -> dict[str, Any]:
    if instance.network:
        from psimbo.grid.stationary import solve

        return solve(instance)
    from psimbo.problems import optima  # cvxpy is slow to import

    x, residual = optima.solve(instance)
    return {"x": x, "residual": residual, "pcc": x @ instance.J.T + instance.uncontrolled()}

"""Compute and certify the optima of a batch of seeds."""

from typing import Any

from psimbo.benchmark import optima, storage
from psimbo.problems.instance import Instance


def run(spec: dict[str, Any], inputs: list[str], outputs: list[str]) -> None:
    seeds = range(*spec["seeds"])
    instances = map(Instance.from_arrays, storage.read_records(inputs[0], seeds))
    storage.write_records(outputs[0], zip(seeds, map(_solve, instances), strict=True))


def _solve(instance: Instance) -> storage.Record:
    if instance.network:
        from psimbo.grid.stationary import solve

        return solve(instance)
    x, residual = optima.solve(instance)
    return {"x": x, "residual": residual, "pcc": x @ instance.J.T + instance.uncontrolled()}

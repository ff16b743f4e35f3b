"""Compute and certify the optima of a batch of seeds."""

from dataclasses import replace
from typing import Any

import numpy as np

from psimbo.pipeline import batches, storage
from psimbo.pipeline.job import Job
from psimbo.problems.instance import Instance


def run(job: Job) -> None:
    (output,) = job.outputs
    instances = batches.read(job.inputs, batches.seeds_of(output))
    records = ((seed, reference(Instance.from_arrays(arrays))) for seed, arrays in instances)
    storage.write_records(output, records, last_check=job.sources.check)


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

"""A run as one table, with a row for each step."""

import pandas as pd

from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.tasks.registry import task_of_instance


def tabulate_steps(run: FinishedRun, diagnostics: dict[str, Array]) -> pd.DataFrame:
    """All values are the true ones. docs/python.md lists the columns."""
    instance, trace = run.instance, run.trace
    single = {
        "error": run.error,
        "cost": instance.excess_cost(trace.x, trace.pcc, preferred=trace.meters.true("preferred")),
    }
    numbered = {
        "set_point": trace.set_points,
        "applied": trace.x,
        "upper": trace.meters.true("upper"),
        "rest": run.optimum["x"],
    }
    if instance.pcc:
        numbered |= {"pcc": trace.pcc, "reference": instance.pcc.reference}
    single |= task_of_instance(instance).series(run)
    numbered["charge"] = trace.meters.true("charge")
    labels: dict[str, Array] = {}  # in place of the numbers
    if outputs := instance.outputs:
        single |= outputs.excesses(trace.outputs)
        buses = int(outputs.buses)
        numbered |= {
            "voltage": trace.outputs[:, :buses],
            "loading": outputs.loadings(trace.outputs),
        }
        if outputs.names is not None:
            branches = outputs.names[buses:][: numbered["loading"].shape[1]]
            labels = {"voltage": outputs.names[:buses], "loading": branches}
    columns = single | diagnostics
    for name, values in numbered.items():
        own = labels.get(name, range(values.shape[1]))
        columns |= {f"{name}_{label}": column for label, column in zip(own, values.T, strict=True)}
    return pd.DataFrame(columns).rename_axis("step")

"""Tabulate a run's time series, with a row for each step."""

import pandas as pd

from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.tasks.registry import task_of_instance


def tabulate_steps(run: FinishedRun, diagnostics: dict[str, Array]) -> pd.DataFrame:
    """Return the plant's true values at each step. `psimbo.api.Result` describes the columns."""
    instance, trace = run.instance, run.trace
    scalars = {
        "error": run.error,
        "cost": instance.excess_cost(trace.x, trace.pcc, preferred=trace.meters.true("preferred")),
    }
    vectors = {
        "set_point": trace.set_points,
        "applied": trace.x,
        "upper": trace.meters.true("upper"),
        "rest": run.optimum["x"],
    }
    if instance.pcc:
        vectors |= {"pcc": trace.pcc, "reference": instance.pcc.reference}
    scalars |= task_of_instance(instance).series(run)
    vectors["charge"] = trace.meters.true("charge")
    labels: dict[str, Array] = {}  # names that replace the indices in the column headings
    if outputs := instance.outputs:
        scalars |= outputs.excesses(trace.outputs)
        buses = int(outputs.buses)
        vectors |= {
            "voltage": trace.outputs[:, :buses],
            "loading": outputs.loadings(trace.outputs),
        }
        if outputs.names is not None:
            branches = outputs.names[buses:][: vectors["loading"].shape[1]]
            labels = {"voltage": outputs.names[:buses], "loading": branches}
    columns = scalars | diagnostics
    for name, values in vectors.items():
        suffixes = labels.get(name, range(values.shape[1]))
        columns |= {
            f"{name}_{label}": column for label, column in zip(suffixes, values.T, strict=True)
        }
    return pd.DataFrame(columns).rename_axis("step")

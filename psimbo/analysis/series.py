"""A run as one table, with a row for each step."""

import numpy as np
import pandas as pd

from psimbo.analysis.parts.run import Finished
from psimbo.arrays import Array


def of(run: Finished, diagnostics: dict[str, Array]) -> pd.DataFrame:
    """All values are the true ones. docs/python.md lists the columns."""
    instance, trace = run.instance, run.trace
    single = {
        "error": run.error,
        "cost": instance.excess_cost(trace.x, trace.pcc),
    }
    numbered = {
        "set_point": trace.set_points,
        "applied": trace.x,
        "upper": trace.meters.true("upper"),
        "rest": run.optimum["x"],
    }
    if instance.pcc:
        numbered |= {"pcc": trace.pcc, "reference": instance.pcc.reference}
    if instance.dispatch:
        single["schedule"] = instance.dispatch.schedule
        numbered["charge"] = trace.meters.true("charge")
    if instance.outputs:
        single |= instance.outputs.excesses(trace.outputs)
        voltages, loadings = np.split(trace.outputs, [int(instance.outputs.buses)], axis=1)
        numbered |= {"voltage": voltages, "loading": loadings[:, : loadings.shape[1] // 2]}
    columns = single | diagnostics
    for name, values in numbered.items():
        columns |= {f"{name}_{index}": column for index, column in enumerate(values.T)}
    return pd.DataFrame(columns).rename_axis("step")

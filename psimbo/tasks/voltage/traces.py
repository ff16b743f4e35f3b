"""What the figures show of the scenarios with limits on outputs: one seed's runs on the feeder."""

from collections.abc import Iterator

import pandas as pd

from psimbo.analysis.table_kinds import CaseInfo
from psimbo.analysis.task_tables import NamedArrays, StoredRuns
from psimbo.arrays import Array
from psimbo.grid import topology
from psimbo.tasks.voltage import views


def select_traces(
    cases: list[CaseInfo], runs: pd.DataFrame, stored: StoredRuns
) -> Iterator[NamedArrays]:
    """For each scenario its feeder, and under "scenario/algorithm" each run on one seed."""
    for scenario, rows in runs.groupby("scenario"):
        seed = views.shown_seed(rows)
        own = [case for case in cases if (case["study"], case["scenario"]) == ("main", scenario)]
        instance = stored.first_instance(own[0])
        assert instance.outputs
        feeder = {name: getattr(instance.outputs, name) for name in ("high", "buses", "own")}
        yield (
            scenario,
            feeder | {"seconds": instance.seconds, "seed": seed} | _shape(instance.network),
        )
        for case in sorted(own, key=lambda case: case["algorithm"]):
            record = stored.record(case, seed)
            if "bus_peaks" in record:
                yield (
                    f"{scenario}/{case['algorithm']}",
                    {n: record[n] for n in views.TRACES if n in record},
                )


def _shape(network: dict[str, Array]) -> dict[str, Array]:
    """A balanced feeder's tree, or an unbalanced one's nodes along it."""
    if "node_names" in network:
        return topology.locate_nodes(network)
    return dict(zip(("order", "parents"), topology.depth_first_order(network), strict=True))

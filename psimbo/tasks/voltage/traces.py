"""Select the data for the voltage task's figures: each scenario's feeder, and one seed's runs."""

from collections.abc import Iterator

import pandas as pd

from psimbo.analysis.table_kinds import CaseInfo
from psimbo.analysis.task_tables import NamedArrays, StoredRuns
from psimbo.arrays import Array
from psimbo.grid import topology
from psimbo.problems.network import Network, UnbalancedNetwork
from psimbo.tasks.voltage import views


def select_traces(
    cases: list[CaseInfo], runs: pd.DataFrame, stored: StoredRuns
) -> Iterator[NamedArrays]:
    """Yield each feeder under the name "scenario", and each run under "scenario/algorithm".

    The figures show one seed of each scenario, so only that seed's runs are yielded.
    """
    for scenario, rows in runs.groupby("scenario"):
        seed = views.median_seed(rows)
        main_cases = [c for c in cases if (c["study"], c["scenario"]) == ("main", scenario)]
        instance = stored.first_instance(main_cases[0])
        assert instance.outputs and instance.network
        feeder = {name: getattr(instance.outputs, name) for name in ("high", "buses", "own")}
        yield (
            scenario,
            feeder | {"seconds": instance.seconds, "seed": seed} | _layout(instance.network),
        )
        for case in sorted(main_cases, key=lambda case: case["algorithm"]):
            record = stored.record(case, seed)
            if "bus_peaks" in record:
                yield (
                    f"{scenario}/{case['algorithm']}",
                    {name: record[name] for name in views.TRACES if name in record},
                )


def _layout(network: Network) -> dict[str, Array]:
    """Return the spanning tree of a balanced feeder, or the node locations of an unbalanced one."""
    if isinstance(network, UnbalancedNetwork):
        return topology.locate_nodes(network)
    return dict(zip(("order", "parents"), topology.depth_first_order(network), strict=True))

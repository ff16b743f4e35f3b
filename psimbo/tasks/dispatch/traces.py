"""What the figures show of the scenarios with a dispatch: one seed's runs."""

from collections.abc import Iterator

import pandas as pd

from psimbo.analysis.table_kinds import CaseInfo
from psimbo.analysis.task_tables import NamedArrays, StoredRuns

TRACES = ("import_trace", "reference_trace", "charge_trace")


def select_traces(
    cases: list[CaseInfo], runs: pd.DataFrame, stored: StoredRuns
) -> Iterator[NamedArrays]:
    """Under "scenario/algorithm", each run on the seed with POGD's median miss."""
    main = {(c["scenario"], c["algorithm"]): c for c in cases if c["study"] == "main"}
    for scenario, rows in runs.groupby("scenario"):
        ranked = rows[rows["algorithm"] == "pogd"].sort_values(["mean_miss", "seed"])
        seed = int(ranked["seed"].iloc[len(ranked) // 2])
        for algorithm in sorted(set(rows["algorithm"])):
            case = main[scenario, algorithm]
            record = stored.record(case, seed)
            if traces := {name: record[name] for name in TRACES if name in record}:
                yield f"{scenario}/{algorithm}", traces | {"seed": seed}

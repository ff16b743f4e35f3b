"""Select the time series that the dispatch task's figures show, from one seed of each scenario."""

from collections.abc import Iterator

import pandas as pd

from psimbo.analysis.table_kinds import CaseInfo
from psimbo.analysis.task_tables import NamedArrays, StoredRuns

# The series that the figures show: the import and its reference in kW, and the batteries' state of
# charge from 0 to 1.
TRACES = ("import_trace", "reference_trace", "charge_trace")


def select_traces(
    cases: list[CaseInfo], runs: pd.DataFrame, stored: StoredRuns
) -> Iterator[NamedArrays]:
    """Yield each algorithm's time series under the name "scenario/algorithm".

    The series come from the seed on which POGD has its median dispatch error.
    """
    main = {(c["scenario"], c["algorithm"]): c for c in cases if c["study"] == "main"}
    for scenario, rows in runs.groupby("scenario"):
        pogd_runs = rows[rows["algorithm"] == "pogd"].sort_values(["mean_miss", "seed"])
        seed = int(pogd_runs["seed"].iloc[len(pogd_runs) // 2])
        for algorithm in sorted(set(rows["algorithm"])):
            case = main[scenario, algorithm]
            record = stored.record(case, seed)
            if traces := {name: record[name] for name in TRACES if name in record}:
                yield f"{scenario}/{algorithm}", traces | {"seed": seed}

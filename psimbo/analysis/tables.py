"""Collect the records of runs into tables, and summarise the tables over the seeds.

A case is one algorithm on one scenario. It belongs to the main study, a sweep or the ablation. The
ablation compares variants of an algorithm, to show what each of its parts contributes.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis.table_kinds import LATER_COLUMNS, SUITE, CaseInfo, TableKind
from psimbo.arrays import Array

Record = Mapping[str, Any]  # the status, metrics and arrays that are stored for one run
Records = Iterable[tuple[int, Record]]  # a case's runs, each with its seed
Curves = dict[str, dict[str, Array]]  # the tracking error over time, keyed by "scenario/algorithm"
KEYS = ["study", "scenario", "parameter", "value", "algorithm"]  # The columns that identify a case.
STUDY_KEYS = ["study", "parameter", "value"]  # the main study's tables leave these columns out
CURVE_POINTS = 240  # the largest number of points in a curve of the error over time


def tabulate_run(
    case: CaseInfo, seed: int, record: Record, kinds: Sequence[TableKind]
) -> dict[str, Any]:
    """Return one run's row, with the metrics of every kind of table that holds its case."""
    metrics = (name for kind in kinds if kind.holds(case) for name in kind.metrics)
    return (
        {key: case[key] for key in KEYS}
        | {"seed": seed, "status": str(record["status"])}
        | {name: float(record.get(name, np.nan)) for name in metrics}
        | {"sampling": case["sampling"], "detail": str(record["detail"])}
    )


def gather(
    cases: list[CaseInfo],
    records: Callable[[CaseInfo], Records],
    kinds: Sequence[TableKind] = (SUITE,),
) -> tuple[pd.DataFrame, Curves]:
    """Return a table with a row for each run, and the error curves of the main study.

    The rows are sorted by case and seed. A curve holds the three quartiles of the tracking error
    and of its cumulative sum. The quartiles are taken over the seeds.
    """
    rows, curves = [], {}
    for case in cases:
        binned = []
        for seed, record in records(case):
            rows.append(tabulate_run(case, seed, record, kinds))
            if case["study"] == "main" and "error" in record:
                binned.append(_binned_error(record["error"]))
        if binned:
            step, error, cumulative = np.swapaxes(binned, 0, 1)
            curves[f"{case['scenario']}/{case['algorithm']}"] = {
                "step": step[0],
                "error": np.quantile(error, [0.25, 0.5, 0.75], axis=0),
                "cumulative": np.quantile(cumulative, [0.25, 0.5, 0.75], axis=0),
            }
    return pd.DataFrame(rows).sort_values([*KEYS, "seed"], ignore_index=True), curves


def _binned_error(error: Array) -> Array:
    """Return three rows: each time bin's end, its mean error, and the cumulative error so far."""
    edges = np.unique(np.linspace(0, error.size, CURVE_POINTS + 1).astype(int))
    sums = np.add.reduceat(error, edges[:-1])
    return np.array([edges[1:], sums / np.diff(edges), np.cumsum(sums)])


def select_runs(runs: pd.DataFrame, cases: list[CaseInfo], kind: TableKind = SUITE) -> pd.DataFrame:
    """Return the rows and columns of `runs` that belong in one kind of table."""
    included = {_case_keys(case) for case in cases if kind.holds(case)}
    rows = runs[[keys in included for keys in runs[KEYS].itertuples(index=False, name=None)]]
    return _with_later_columns_last(
        rows.reindex(columns=[*KEYS, "seed", "status", *kind.metrics, *kind.labels])
    )


def summarise(runs: pd.DataFrame, cases: list[CaseInfo], kind: TableKind = SUITE) -> pd.DataFrame:
    """Return a table with a row for each case.

    A row holds each metric, aggregated over the runs that succeeded. It also holds the comparisons
    with baselines that `kind` defines.
    """
    case_by_keys, rows = {_case_keys(case): case for case in cases}, []
    for keys, group in select_runs(runs, cases, kind).groupby(KEYS[:-1]):
        rivals = dict(list(group.groupby("algorithm")))
        for name, case_runs in rivals.items():
            case = case_by_keys[*keys, name]
            metrics = {
                metric: case_runs[metric].dropna().agg(aggregate)
                for metric, aggregate in kind.metrics.items()
            }
            rows.append(
                {key: case[key] for key in KEYS}
                | {"runs": len(case_runs), "failures": int((case_runs["status"] != "ok").sum())}
                | kind.summary(case, case_runs, rivals, metrics)
                | {"picked": case.get("picked", ""), "picked_edge": case.get("picked_edge", False)}
            )
    return (
        _with_later_columns_last(pd.DataFrame(rows))
        if rows
        else pd.DataFrame(columns=KEYS, dtype=str)
    )


def _with_later_columns_last(table: pd.DataFrame) -> pd.DataFrame:
    return table[sorted(table, key=LATER_COLUMNS.__contains__)]


def _case_keys(case: CaseInfo) -> tuple[str, ...]:
    return tuple(case[key] for key in KEYS)


def main_study(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the main study, without the columns that identify a study."""
    return table[table["study"] == "main"].drop(columns=STUDY_KEYS)


def sweeps(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the parameter sweeps, with each sweep's name in the column `sweep`."""
    rows = summary[summary["study"].str.startswith("sweep:")].rename(columns={"study": "sweep"})
    return rows.assign(sweep=rows["sweep"].str.removeprefix("sweep:"))


def ablation(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the ablation's rows except POGD's. The column `variant` names each variant."""
    rows = summary[(summary["study"] == "ablation") & (summary["algorithm"] != "pogd")]
    return rows.drop(columns=["study", "parameter"]).rename(columns={"value": "variant"})

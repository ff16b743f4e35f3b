"""Gather runs into tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis.table_kinds import LATER_COLUMNS, SUITE, CaseInfo, TableKind
from psimbo.arrays import Array

Record = Mapping[str, Any]  # all that is kept of a run
Records = Iterable[tuple[int, Record]]  # a case's runs, each with its seed
Curves = dict[str, dict[str, Array]]  # by "scenario/algorithm"
KEYS = ["study", "scenario", "parameter", "value", "algorithm"]
STUDY_KEYS = ["study", "parameter", "value"]  # which the main study's tables leave out
BINS = 240  # points in a curve


def row(case: CaseInfo, seed: int, record: Record, kinds: Sequence[TableKind]) -> dict[str, Any]:
    """One run, with the columns of every kind of table that holds it."""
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
    """A row per run in a fixed order, and the main study's curves."""
    rows, curves = [], {}
    for case in cases:
        binned = []
        for seed, record in records(case):
            rows.append(row(case, seed, record, kinds))
            if case["study"] == "main" and "error" in record:
                binned.append(_binned(record["error"]))
        if binned:
            step, error, cumulative = np.swapaxes(binned, 0, 1)
            curves[f"{case['scenario']}/{case['algorithm']}"] = {
                "step": step[0],
                "error": np.quantile(error, [0.25, 0.5, 0.75], axis=0),
                "cumulative": np.quantile(cumulative, [0.25, 0.5, 0.75], axis=0),
            }
    return pd.DataFrame(rows).sort_values([*KEYS, "seed"], ignore_index=True), curves


def _binned(error: Array) -> Array:
    edges = np.unique(np.linspace(0, error.size, BINS + 1).astype(int))
    sums = np.add.reduceat(error, edges[:-1])
    return np.array([edges[1:], sums / np.diff(edges), np.cumsum(sums)])


def of_runs(runs: pd.DataFrame, cases: list[CaseInfo], kind: TableKind = SUITE) -> pd.DataFrame:
    """The rows and the columns of those `runs` that one kind of table holds."""
    held = {_keys(case) for case in cases if kind.holds(case)}
    rows = runs[[keys in held for keys in runs[KEYS].itertuples(index=False, name=None)]]
    return _ordered(rows.reindex(columns=[*KEYS, "seed", "status", *kind.metrics, *kind.labels]))


def summarise(runs: pd.DataFrame, cases: list[CaseInfo], kind: TableKind = SUITE) -> pd.DataFrame:
    """A row per case: each metric over the runs that ended well, and the kind's comparisons."""
    about, rows = {_keys(case): case for case in cases}, []
    for keys, group in of_runs(runs, cases, kind).groupby(KEYS[:-1]):
        rivals = dict(list(group.groupby("algorithm")))
        for name, own in rivals.items():
            case = about[*keys, name]
            metrics = {m: own[m].dropna().agg(how) for m, how in kind.metrics.items()}
            rows.append(
                {key: case[key] for key in KEYS}
                | {"runs": len(own), "failures": int((own["status"] != "ok").sum())}
                | kind.summary(case, own, rivals, metrics)
                | {"picked": case.get("picked", ""), "picked_edge": case.get("picked_edge", False)}
            )
    return _ordered(pd.DataFrame(rows)) if rows else pd.DataFrame(columns=KEYS, dtype=str)


def _ordered(table: pd.DataFrame) -> pd.DataFrame:
    return table[sorted(table, key=LATER_COLUMNS.__contains__)]


def _keys(case: CaseInfo) -> tuple[str, ...]:
    return tuple(case[key] for key in KEYS)


def main_study(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["study"] == "main"].drop(columns=STUDY_KEYS)


def sweeps(summary: pd.DataFrame) -> pd.DataFrame:
    rows = summary[summary["study"].str.startswith("sweep:")].rename(columns={"study": "sweep"})
    return rows.assign(sweep=rows["sweep"].str.removeprefix("sweep:"))


def ablation(summary: pd.DataFrame) -> pd.DataFrame:
    rows = summary[(summary["study"] == "ablation") & (summary["algorithm"] != "pogd")]
    return rows.drop(columns=["study", "parameter"]).rename(columns={"value": "variant"})

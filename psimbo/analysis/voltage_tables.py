"""Gather the runs of scenarios with output limits into tables."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.tables import KEYS, CaseInfo, Records
from psimbo.analysis.voltage_metrics import METRICS, REFERENCES
from psimbo.arrays import Array

UNCONTROLLED = "no_control"
RATIOS = ("mean_overvoltage", "mean_overload")  # these are also compared as ratios
TRACES = ("highest_voltage", "highest_loading", "bus_peaks")


def gather(cases: list[CaseInfo], records: Callable[[CaseInfo], Records]) -> pd.DataFrame:
    """A row per run, in a fixed order."""
    rows = [
        {key: case[key] for key in KEYS}
        | {"seed": seed, "status": str(record["status"])}
        | {name: float(record.get(name, np.nan)) for name in (*METRICS, *REFERENCES)}
        for case in cases
        for seed, record in records(case)
    ]
    return pd.DataFrame(rows).sort_values([*KEYS, "seed"], ignore_index=True)


def summarise(runs: pd.DataFrame, cases: list[CaseInfo]) -> pd.DataFrame:
    """A row per case: each metric's mean over the seeds, and its paired comparisons."""
    picked = {tuple(case[key] for key in KEYS): case.get("picked", "") for case in cases}
    rows = []
    for keys, group in runs.groupby(KEYS[:-1]):
        by_algorithm = dict(list(group.groupby("algorithm")))
        for name, own in by_algorithm.items():
            row = dict(zip(KEYS, (*keys, name), strict=True))
            row |= {"runs": len(own), "failures": int((own["status"] != "ok").sum())}
            for metric in (*METRICS, *REFERENCES):
                row[metric] = own[metric].agg("max" if metric.startswith("worst_") else "mean")
            row["worst_unit_share"] = own["worst_unit_share"].mean()
            row |= _paired(own, by_algorithm["pogd"], by_algorithm.get(UNCONTROLLED))
            rows.append(row | {"picked": picked[*keys, name]})
    return pd.DataFrame(rows)


def _paired(own: pd.DataFrame, pogd: pd.DataFrame, free: pd.DataFrame | None) -> dict[str, float]:
    """Medians over the seeds with their intervals. A failed run counts as infinitely bad."""
    found: dict[str, float] = {}
    for metric in RATIOS:
        for suffix, base in (("ratio", pogd), ("left", free)):
            baseline = np.full(len(own), np.nan) if base is None else base[metric].to_numpy()
            # A seed on which the baseline breaks no limit says nothing of the ratio.
            ratios = statistics.ratios(
                own[metric].to_numpy(), np.where(baseline > 0, baseline, np.nan)
            )
            found |= _median(f"{metric}_{suffix}", ratios)
    for metric in METRICS:
        values, baseline = own[metric].fillna(np.inf).to_numpy(), pogd[metric].to_numpy()
        found |= _median(f"{metric}_more", (values - baseline)[~np.isnan(baseline)])
    return found


def _median(name: str, sample: Array) -> dict[str, float]:
    low, high = statistics.interval(sample)
    middle = float(np.median(sample)) if sample.size else np.nan
    return {name: middle, f"{name}_low": low, f"{name}_high": high}


def binding(rows: pd.DataFrame) -> str:
    """The metric of the limit that matters on a scenario: overload, where POGD leaves any."""
    pogd = rows[rows["algorithm"] == "pogd"]
    return "mean_overload" if (pogd["mean_overload"] > 0.0).any() else "mean_overvoltage"


def shown_seed(runs: pd.DataFrame) -> int:
    """Of one scenario's runs, the seed on which POGD's violation is the median one."""
    pogd = runs[runs["algorithm"] == "pogd"].sort_values(
        ["mean_overload", "mean_overvoltage", "seed"]
    )
    finished = pogd[pogd["status"] == "ok"]
    return int((finished if len(finished) else pogd)["seed"].iloc[len(finished) // 2])

"""The kinds of tables, each with its columns and its comparisons. tables.py builds them all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.parts import limits

CaseInfo = dict[str, Any]  # one algorithm on one scenario: its keys, labels and seeds
Rivals = Mapping[str, pd.DataFrame]  # the runs of every algorithm in one setting, in order of seeds
TUNED = "pogd_tuned"  # the second baseline
UNCONTROLLED = "no_control"


@dataclass(frozen=True)
class Kind:
    holds: Callable[[CaseInfo], bool]  # whether it has rows for a case
    metrics: dict[str, str]  # each with how it is summed up over the seeds
    labels: tuple[str, ...]  # the columns of text that follow a run's metrics
    # A summary's row, from the case, its runs, their rivals, and its metrics as summed up.
    summary: Callable[[CaseInfo, pd.DataFrame, Rivals, dict[str, float]], dict[str, Any]]


def _ranked(
    case: CaseInfo, own: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    errors = own["cumulative_error"].to_numpy()
    to_pogd, to_tuned = (
        statistics.compare(errors, _of(rivals, name, "cumulative_error"))
        for name in ("pogd", TUNED)
    )
    return (
        to_pogd
        | metrics
        | {"floor_ratio": (own["cumulative_error"] / own["floor"]).dropna().median()}
        | {"sampling": case["sampling"], "knows": case["knows"]}
        | {f"tuned_{key}": to_tuned[key] for key in ("ratio", "ratio_low", "ratio_high")}
    )


def _paired(
    case: CaseInfo, own: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """A failed run counts as infinitely bad."""
    found = dict(metrics)
    for metric in ("mean_overvoltage", "mean_overload"):
        for suffix, name in (("ratio", "pogd"), ("left", UNCONTROLLED)):
            baseline = _of(rivals, name, metric)
            # A seed on which the baseline breaks no limit says nothing of the ratio.
            baseline = np.where(baseline > 0, baseline, np.nan)
            ratios = statistics.ratios(own[metric].to_numpy(), baseline)
            found |= statistics.median(f"{metric}_{suffix}", ratios)
    for metric in limits.METRICS:
        values, baseline = own[metric].fillna(np.inf).to_numpy(), _of(rivals, "pogd", metric)
        found |= statistics.median(f"{metric}_more", (values - baseline)[~np.isnan(baseline)])
    return found


def _of(rivals: Rivals, name: str, metric: str) -> Any:
    """A baseline's values, or NaN if it did not run."""
    if name in rivals:
        return rivals[name][metric].to_numpy()
    return np.full(len(rivals["pogd"]), np.nan)


_SUITE_METRICS = (
    *("cumulative_error", "median_error", "p95_error", "dynamic_regret", "pcc_error"),
    *("max_violation", "recovery_steps", "floor", "phase2_share", "redesigns", "fallbacks"),
    *("linearisation_bias", "voltage_min", "voltage_max", "settled_error", "settled_regret"),
    *("relative_regret", "settled_pcc_error", "relative_pcc_error", "model_bias", "optimum_error"),
)
SUITE = Kind(
    holds=lambda case: True,
    metrics=dict.fromkeys(_SUITE_METRICS, "median")
    | {"max_violation": "max", "voltage_min": "min", "voltage_max": "max"},
    labels=("sampling", "detail"),
    summary=_ranked,
)
VOLTAGE = Kind(
    holds=lambda case: bool(case.get("voltage")),
    metrics=dict.fromkeys((*limits.METRICS, *limits.REFERENCES), "mean")
    | {f"worst_{kind}": "max" for kind in limits.KINDS},
    labels=(),
    summary=_paired,
)
KINDS = (SUITE, VOLTAGE)

"""The kinds of table that the tasks share: the tracking error, and the harm in drawn loops."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.problems import loop
from psimbo.problems.outputs import NOTICEABLE, SWITCHINGS

CaseInfo = dict[str, Any]  # one algorithm on one scenario: its keys, labels and seeds
Rivals = Mapping[str, pd.DataFrame]  # the runs of every algorithm in one setting, in order of seeds
TUNED = "pogd_tuned"  # the second baseline
UNCONTROLLED = "no_control"
LATER_COLUMNS = SWITCHINGS  # they stand last, so that the others keep their places
WORSE = 1.01  # a run is worse than another from this ratio of their harms on
NEGLIGIBLE = 1e-5  # p.u.; and only if its mean violation is larger by this


@dataclass(frozen=True)
class TableKind:
    """The columns of a table of runs, and how its summary compares the algorithms."""

    name: str  # its files are NAME.csv, NAME_runs.csv and NAME_sweeps.csv
    holds: Callable[[CaseInfo], bool]  # whether it has rows for a case
    metrics: dict[str, str]  # each metric with the pandas function that sums it up over the seeds
    labels: tuple[str, ...] = ("detail",)  # the columns of text that follow a run's metrics
    # Makes a summary's row from the case, its runs, their rivals, and its metrics as summed up.
    summary: Callable[[CaseInfo, pd.DataFrame, Rivals, dict[str, float]], dict[str, Any]] = (
        lambda case, runs, rivals, metrics: metrics
    )


def _ranked(
    case: CaseInfo, own: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    errors = own["cumulative_error"].to_numpy()
    to_pogd, to_tuned = (
        statistics.compare(errors, baseline_values(rivals, name, "cumulative_error"))
        for name in ("pogd", TUNED)
    )
    return (
        to_pogd
        | metrics
        | {"floor_ratio": (own["cumulative_error"] / own["floor"]).dropna().median()}
        | {"sampling": case["sampling"], "knows": case["knows"]}
        | {f"tuned_{key}": to_tuned[key] for key in ("ratio", "ratio_low", "ratio_high")}
    )


def _stressed(
    case: CaseInfo, own: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """A failed run counts as infinitely bad."""
    harms, baseline = own["harm"].fillna(np.inf).to_numpy(), baseline_values(rivals, "pogd", "harm")
    paired = statistics.compare(harms, np.where(baseline > 0, baseline, np.nan))
    more = own["curtailed_share"] - baseline_values(rivals, "pogd", "curtailed_share")
    return (
        statistics.median("harm", harms)
        | {"harm_worst": harms.max()}
        | {key: value for key, value in paired.items() if key != "wins"}
        | {f"worse_than_{name}": _worse(own, rivals, name) for name in ("pogd", UNCONTROLLED)}
        | {name: value for name, value in metrics.items() if name not in ("harm", *loop.COLUMNS)}
        | {"curtailed_share_more": more.dropna().median(), "curtailed_share_most": more.max()}
    )


def _worse(own: pd.DataFrame, rivals: Rivals, name: str) -> float:
    """The share of seeds on which it failed, did more harm, or had a noticeably higher peak."""
    if name not in rivals:
        return np.nan
    harm, peak = (baseline_values(rivals, name, metric) for metric in ("harm", "peak"))
    worse = own["harm"] > WORSE * harm + NEGLIGIBLE * own["peak"].notna()
    return float((worse | (own["peak"] > peak + NOTICEABLE) | own["harm"].isna()).mean())


def baseline_values(rivals: Rivals, name: str, metric: str) -> Any:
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
SUITE = TableKind(
    name="summary",
    holds=lambda case: bool(case.get("has_rest_point", True)),
    metrics=dict.fromkeys(_SUITE_METRICS, "median")
    | {"max_violation": "max", "voltage_min": "min", "voltage_max": "max"},
    labels=("sampling", "detail"),
    summary=_ranked,
)
STRESS = TableKind(
    name="stress",
    holds=lambda case: bool(case.get("stress")),
    metrics=dict.fromkeys((*loop.COLUMNS, "harm"), "median")
    | dict.fromkeys(("peak", "start_peak"), "max")
    | dict.fromkeys(("curtailed_share", "curtailed_share_switched", "reactive_energy"), "mean"),
    labels=(),
    summary=_stressed,
)

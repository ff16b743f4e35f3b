"""The kinds of table that tasks share: SUITE for tracking errors, and STRESS for random faults.

A fault is an imperfection of the control loop, such as delay. A case is one algorithm on one
scenario. A run's harm is its mean violation of the voltage and loading limits. Without such limits,
the harm is the mean distance from the true optimum.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.problems import loop
from psimbo.problems.outputs import SWITCHING_METRICS, VIOLATION_THRESHOLD_PU

CaseInfo = dict[str, Any]  # the keys, labels and seeds of one algorithm on one scenario
# Maps each algorithm to its runs, sorted by seed. All are on the same scenario and, in a sweep, at
# the same parameter value.
Rivals = Mapping[str, pd.DataFrame]
TUNED = "pogd_tuned"  # the second baseline, after POGD with its default options
UNCONTROLLED = "no_control"
# The columns that go last in every table, so that the other columns keep the positions that they
# had in earlier releases.
LATER_COLUMNS = SWITCHING_METRICS
# A run counts as worse than a baseline's run if harm > WORSE_HARM_RATIO × the baseline's harm. With
# voltage and loading limits, NEGLIGIBLE_VIOLATION is added to the right-hand side.
WORSE_HARM_RATIO = 1.01
NEGLIGIBLE_VIOLATION = 1e-5  # p.u.: a mean violation too small to matter


@dataclass(frozen=True)
class TableKind:
    """The columns of a table of runs, and how its summary compares the algorithms."""

    name: str  # the tables are NAME.csv, NAME_runs.csv and NAME_sweeps.csv
    metrics: dict[str, str]  # maps a metric to the pandas function that aggregates it over seeds
    labels: tuple[str, ...] = ("detail",)  # the columns of text that follow a run's metrics
    # This function returns a case's summary row. It gets the case, the case's runs, all algorithms'
    # runs, and the case's aggregated metrics.
    summary: Callable[[CaseInfo, pd.DataFrame, Rivals, dict[str, float]], dict[str, Any]] = (
        lambda case, runs, rivals, metrics: metrics
    )
    selects: Callable[[CaseInfo], bool] | None = None  # see `holds`

    def holds(self, case: CaseInfo) -> bool:
        """Tell whether a case belongs in these tables.

        The function `selects` decides, if there is one. Otherwise a case belongs if
        `case[self.name]` is true, which holds for the cases of the task with that name.
        """
        return self.selects(case) if self.selects else bool(case.get(self.name))


def _tracking_summary(
    case: CaseInfo, runs: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """Return a summary row that compares the cumulative error with POGD's and tuned POGD's."""
    errors = runs["cumulative_error"].to_numpy()
    to_pogd, to_tuned = (
        statistics.compare(errors, baseline_values(rivals, name, "cumulative_error"))
        for name in ("pogd", TUNED)
    )
    return (
        to_pogd
        | metrics
        | {"floor_ratio": (runs["cumulative_error"] / runs["floor"]).dropna().median()}
        | {"sampling": case["sampling"], "knows": case["knows"]}
        | {f"tuned_{key}": to_tuned[key] for key in ("ratio", "ratio_low", "ratio_high")}
    )


def _stress_summary(
    case: CaseInfo, runs: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """Return a summary row that compares harm and curtailment with the baselines'.

    A failed run counts as infinite harm.
    """
    harms, baseline = (
        runs["harm"].fillna(np.inf).to_numpy(),
        baseline_values(rivals, "pogd", "harm"),
    )
    paired = statistics.compare(harms, np.where(baseline > 0, baseline, np.nan))
    extra_curtailment = runs["curtailed_share"] - baseline_values(rivals, "pogd", "curtailed_share")
    return (
        statistics.median("harm", harms)
        | {"harm_worst": harms.max()}
        | {key: value for key, value in paired.items() if key != "wins"}
        | {
            f"worse_than_{name}": _share_worse(runs, rivals, name)
            for name in ("pogd", UNCONTROLLED)
        }
        | {name: value for name, value in metrics.items() if name not in ("harm", *loop.COLUMNS)}
        | {
            "curtailed_share_more": extra_curtailment.dropna().median(),
            "curtailed_share_most": extra_curtailment.max(),
        }
    )


def _share_worse(runs: pd.DataFrame, rivals: Rivals, name: str) -> float:
    """Return the fraction of seeds on which the runs were worse than those of the baseline `name`.

    A run is worse if it failed, did more harm, or had a noticeably higher peak violation.
    """
    if name not in rivals:
        return np.nan
    harm, peak = (baseline_values(rivals, name, metric) for metric in ("harm", "peak"))
    worse = runs["harm"] > WORSE_HARM_RATIO * harm + NEGLIGIBLE_VIOLATION * runs["peak"].notna()
    return float(
        (worse | (runs["peak"] > peak + VIOLATION_THRESHOLD_PU) | runs["harm"].isna()).mean()
    )


def baseline_values(rivals: Rivals, name: str, metric: str) -> Any:
    """Return a metric of the algorithm `name` for each seed, or NaNs if it was not run."""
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
    selects=lambda case: bool(case.get("has_rest_point", True)),
    metrics=dict.fromkeys(_SUITE_METRICS, "median")
    | {"max_violation": "max", "voltage_min": "min", "voltage_max": "max"},
    labels=("sampling", "detail"),
    summary=_tracking_summary,
)
STRESS = TableKind(
    name="stress",
    metrics=dict.fromkeys((*loop.COLUMNS, "harm"), "median")
    | dict.fromkeys(("peak", "start_peak"), "max")
    | dict.fromkeys(("curtailed_share", "curtailed_share_switched", "reactive_energy"), "mean"),
    labels=(),
    summary=_stress_summary,
)

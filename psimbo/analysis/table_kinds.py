"""The kinds of tables, each with its columns and its comparisons. tables.py builds them all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.parts import faults, limits
from psimbo.tasks.dispatch import metrics as dispatch

CaseInfo = dict[str, Any]  # one algorithm on one scenario: its keys, labels and seeds
Rivals = Mapping[str, pd.DataFrame]  # the runs of every algorithm in one setting, in order of seeds
TUNED = "pogd_tuned"  # the second baseline
UNCONTROLLED = "no_control"
INDUSTRY = "integral"  # the baseline of a dispatch
# A capacity can be offered if every seed has this precision, and is beyond a limit no more often.
OFFERED_PRECISION, OFFERED_VIOLATION_TIME = 0.9, 0.01
LATER_COLUMNS = limits.SWITCHINGS  # they stand last, so that the others keep their places
WORSE = 1.01  # a run is worse than another from this ratio of their harms on
NEGLIGIBLE = 1e-5  # p.u.; and only if its mean violation is larger by this


@dataclass(frozen=True)
class TableKind:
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


def _stressed(
    case: CaseInfo, own: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """A failed run counts as infinitely bad."""
    harms, baseline = own["harm"].fillna(np.inf).to_numpy(), _of(rivals, "pogd", "harm")
    paired = statistics.compare(harms, np.where(baseline > 0, baseline, np.nan))
    more = own["curtailed_share"] - _of(rivals, "pogd", "curtailed_share")
    return (
        statistics.median("harm", harms)
        | {"harm_worst": harms.max()}
        | {key: value for key, value in paired.items() if key != "wins"}
        | {f"worse_than_{name}": _worse(own, rivals, name) for name in ("pogd", UNCONTROLLED)}
        | {name: value for name, value in metrics.items() if name not in ("harm", *faults.FAULTS)}
        | {"curtailed_share_more": more.dropna().median(), "curtailed_share_most": more.max()}
    )


def _dispatched(
    case: CaseInfo, own: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """A failed run counts as infinitely bad."""
    misses, precisions = own["mean_miss"].fillna(np.inf).to_numpy(), own["precision"]
    paired = statistics.compare(misses, _of(rivals, INDUSTRY, "mean_miss"))
    sound = (precisions >= OFFERED_PRECISION) & (own["violation_time"] <= OFFERED_VIOLATION_TIME)
    left_out = ("mean_miss", *faults.FAULTS)
    return (
        statistics.median("mean_miss", misses)
        | {key: value for key, value in paired.items() if key != "wins"}
        | {name: value for name, value in metrics.items() if name not in left_out}
        | {"least_precision": precisions.min(), "most_violation_time": own["violation_time"].max()}
        | {"offered": bool(sound.all())}
    )


def _worse(own: pd.DataFrame, rivals: Rivals, name: str) -> float:
    """The share of seeds on which it failed, did more harm, or had a noticeably higher peak."""
    if name not in rivals:
        return np.nan
    harm, peak = (_of(rivals, name, metric) for metric in ("harm", "peak"))
    worse = own["harm"] > WORSE * harm + NEGLIGIBLE * own["peak"].notna()
    return float((worse | (own["peak"] > peak + limits.NOTICEABLE) | own["harm"].isna()).mean())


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
SUITE = TableKind(
    holds=lambda case: not case.get("dispatch"),
    metrics=dict.fromkeys(_SUITE_METRICS, "median")
    | {"max_violation": "max", "voltage_min": "min", "voltage_max": "max"},
    labels=("sampling", "detail"),
    summary=_ranked,
)
VOLTAGE = TableKind(
    holds=lambda case: bool(case.get("voltage")),
    metrics=dict.fromkeys((*limits.METRICS, *limits.REFERENCES, *limits.SWITCHINGS), "mean")
    | {f"worst_{kind}": "max" for kind in limits.KINDS},
    labels=(),
    summary=_paired,
)
STRESS = TableKind(
    holds=lambda case: bool(case.get("stress")),
    metrics=dict.fromkeys((*faults.FAULTS, "harm"), "median")
    | dict.fromkeys(("peak", "start_peak"), "max")
    | dict.fromkeys(("curtailed_share", "curtailed_share_switched", "reactive_energy"), "mean"),
    labels=(),
    summary=_stressed,
)
_DISPATCH_METRICS = (*faults.FAULTS, *dispatch.METRICS, *limits.WITHOUT_REST, "score")
DISPATCH = TableKind(
    holds=lambda case: bool(case.get("dispatch")),
    metrics=dict.fromkeys((*_DISPATCH_METRICS, *dispatch.HINDSIGHT, *limits.SWITCHINGS), "median")
    | {f"worst_{kind}": "max" for kind in ("miss", *limits.KINDS)},
    labels=("detail",),
    summary=_dispatched,
)
KINDS = (SUITE, VOLTAGE, STRESS, DISPATCH)

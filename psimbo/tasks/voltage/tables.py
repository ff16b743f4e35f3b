"""The voltage task's tables, and its ranking by the curtailed energy and the violation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.parts import limits
from psimbo.analysis.ranking import (
    VIOLATION_PENALTY,
    Measure,
    Ranking,
    Tables,
    rank_by_score,
    select_rows,
)
from psimbo.analysis.table_kinds import (
    NEGLIGIBLE_VIOLATION,
    UNCONTROLLED,
    CaseInfo,
    Rivals,
    TableKind,
    baseline_values,
)
from psimbo.analysis.task_tables import TaskTables
from psimbo.problems.outputs import SWITCHING_METRICS
from psimbo.tasks.voltage.traces import select_traces

METRICS = (*limits.METRICS, "tracking_error", "empty_steps", "score")
# These columns describe the reference solutions, and so are the same for every algorithm.
REFERENCE_COLUMNS = (
    "rest_curtailed_share",
    "uncertified_steps",
    "ac_distance",
    "ac_extra_curtailed_share",
)
SAFE_PEAK = 0.005  # the largest safe violation in p.u.: a twentieth of the usual voltage band
SAFE_VIOLATION_SHARE = 0.1  # the largest safe violation, as a fraction of POGD's violation
VOLTAGE_SCORE = Measure(
    "voltage",
    "score",
    "voltage score",
    f"The score is the share of the available energy that is curtailed, {VIOLATION_PENALTY}. "
    "The mean score over the seeds decides.",
)
SAFETY_CONDITION = (
    "In a stress test, a controller counts as safe if its median violation is at most "
    f"{SAFE_VIOLATION_SHARE:.0%} of POGD's, and it never exceeds a limit by more than "
    f"{SAFE_PEAK:g} p.u. on any seed."
)


def _summarise(
    case: CaseInfo, runs: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """Return one algorithm's row of voltage.csv: its metrics, and comparisons paired by seed.

    `*_ratio` is a violation divided by POGD's, and `*_left` is a violation divided by the violation
    without control. `*_more` is a metric minus POGD's. A failed run counts as infinitely bad.
    """
    row = dict(metrics)
    for metric in ("mean_overvoltage", "mean_overload"):
        for suffix, name in (("ratio", "pogd"), ("left", UNCONTROLLED)):
            baseline = baseline_values(rivals, name, metric)
            # A seed on which the baseline violates no limit has no ratio, and is left out.
            baseline = np.where(baseline > 0, baseline, np.nan)
            ratios = statistics.ratios(runs[metric].to_numpy(), baseline)
            row |= statistics.median(f"{metric}_{suffix}", ratios)
    for metric in METRICS:
        values = runs[metric].fillna(np.inf).to_numpy()
        baseline = baseline_values(rivals, "pogd", metric)
        row |= statistics.median(f"{metric}_more", (values - baseline)[~np.isnan(baseline)])
    return row


def _rank(cases: list[CaseInfo], tables: Tables) -> list[Ranking]:
    """Rank one scenario's controllers by their mean score.

    In a stress test, whose loop faults are drawn at random, safe controllers rank above unsafe
    ones.
    """
    rows = select_rows(tables["voltage"], cases)
    if not cases[0]["stress"]:
        return [rank_by_score(cases, rows, VOLTAGE_SCORE)]
    stress = select_rows(tables["stress"], cases)
    allowed_violation = max(SAFE_VIOLATION_SHARE * stress.loc["pogd", "harm"], NEGLIGIBLE_VIOLATION)
    rows = rows.assign(safe=(stress["harm"] <= allowed_violation) & (stress["peak"] <= SAFE_PEAK))
    return [rank_by_score(cases, rows, VOLTAGE_SCORE, SAFETY_CONDITION)]


def _warn_of_uncertified_steps(summary: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each scenario in which the loop's equilibrium was not always found."""
    uncertified = summary.groupby("scenario")["uncertified_steps"].max()
    for scenario, steps in uncertified[uncertified > 0].items():
        yield (
            f"Warning on {scenario}: at {steps:.3g} steps per run, no equilibrium of the closed "
            "loop could be certified. A feedback controller may oscillate at those steps. They "
            "count in the violations and the curtailment, but not in the tracking error."
        )


KIND = TableKind(
    name="voltage",
    metrics=dict.fromkeys((*METRICS, *REFERENCE_COLUMNS, *SWITCHING_METRICS), "mean")
    | {f"worst_{kind}": "max" for kind in limits.VIOLATION_KINDS},
    labels=(),
    summary=_summarise,
)
TABLES = TaskTables(KIND, _rank, select_traces, warnings=_warn_of_uncertified_steps)

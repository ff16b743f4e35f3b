"""The voltage task's tables, and its ranking by the curtailed energy and the violation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.parts import limits
from psimbo.analysis.ranking import PRICED, Measure, Ranking, Tables, rank_by_score, rows_of
from psimbo.analysis.table_kinds import (
    NEGLIGIBLE,
    UNCONTROLLED,
    CaseInfo,
    Rivals,
    TableKind,
    baseline_values,
)
from psimbo.analysis.task_tables import TaskTables
from psimbo.problems.outputs import SWITCHINGS
from psimbo.tasks.voltage.traces import select_traces

METRICS = (*limits.METRICS, "tracking_error", "empty_steps", "score")
# These describe the references, and so are the same for every algorithm.
REFERENCES = (
    "rest_curtailed_share",
    "uncertified_steps",
    "ac_distance",
    "ac_extra_curtailed_share",
)
SAFE_PEAK = 0.005  # p.u.: a twentieth of the usual band
HELD_SHARE = 0.1  # a controller holds the limits if it leaves this share of POGD's violation
VOLTAGE_SCORE = Measure(
    "voltage",
    "score",
    "voltage score",
    f"That is the curtailed share of the energy, {PRICED}. Its mean over the seeds counts.",
)
HOLDS_LIMITS = (
    f"In drawn loops, a controller is sound if it leaves at most {HELD_SHARE:.0%} of POGD's median "
    f"violation, and no seed goes more than {SAFE_PEAK:g} p.u. beyond a limit."
)


def _paired(
    case: CaseInfo, own: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """A failed run counts as infinitely bad."""
    found = dict(metrics)
    for metric in ("mean_overvoltage", "mean_overload"):
        for suffix, name in (("ratio", "pogd"), ("left", UNCONTROLLED)):
            baseline = baseline_values(rivals, name, metric)
            # A seed on which the baseline breaks no limit says nothing of the ratio.
            baseline = np.where(baseline > 0, baseline, np.nan)
            ratios = statistics.ratios(own[metric].to_numpy(), baseline)
            found |= statistics.median(f"{metric}_{suffix}", ratios)
    for metric in METRICS:
        values, baseline = (
            own[metric].fillna(np.inf).to_numpy(),
            baseline_values(rivals, "pogd", metric),
        )
        found |= statistics.median(f"{metric}_more", (values - baseline)[~np.isnan(baseline)])
    return found


def _rank(cases: list[CaseInfo], tables: Tables) -> list[Ranking]:
    """Rank by the mean score. In drawn loops, controllers that hold the limits come first."""
    rows = rows_of(tables["voltage"], cases)
    if not cases[0]["stress"]:
        return [rank_by_score(cases, rows, VOLTAGE_SCORE)]
    stress = rows_of(tables["stress"], cases)
    held = stress["harm"] <= max(HELD_SHARE * stress.loc["pogd", "harm"], NEGLIGIBLE)
    rows = rows.assign(sound=held & (stress["peak"] <= SAFE_PEAK))
    return [rank_by_score(cases, rows, VOLTAGE_SCORE, HOLDS_LIMITS)]


def _warnings(summary: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each scenario whose reference is in doubt."""
    doubtful = summary.groupby("scenario")["uncertified_steps"].max()
    for scenario, steps in doubtful[doubtful > 0].items():
        yield (
            f"Warning on {scenario}: at {steps:.3g} steps a run, no point was certified at "
            "which the loop would rest. Feedback may swing there. Violations and curtailment "
            "count those steps, and the tracking error leaves them out."
        )


KIND = TableKind(
    name="voltage",
    holds=lambda case: bool(case.get("voltage")),
    metrics=dict.fromkeys((*METRICS, *REFERENCES, *SWITCHINGS), "mean")
    | {f"worst_{kind}": "max" for kind in limits.KINDS},
    labels=(),
    summary=_paired,
)
TABLES = TaskTables(KIND, _rank, select_traces, warnings=_warnings)

"""The dispatch task's tables, and its ranking by the miss, the curtailment and the violation."""

from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.parts import limits
from psimbo.analysis.ranking import PRICED, Measure, Ranking, Tables, rank_by_score, rows_of
from psimbo.analysis.table_kinds import CaseInfo, Rivals, TableKind, baseline_values
from psimbo.analysis.task_tables import TaskTables
from psimbo.problems import loop
from psimbo.problems.outputs import SWITCHINGS
from psimbo.tasks.dispatch.traces import select_traces

INDUSTRY = "integral"  # the baseline
# A capacity can be offered if every seed has this precision, and is beyond a limit no more often.
OFFERED_PRECISION, OFFERED_VIOLATION_TIME = 0.9, 0.01
METRICS = (
    *loop.COLUMNS,
    *("mean_miss", "worst_miss", "precision", "energy_over_cap"),
    *("throughput", "time_at_end", "final_charge", "energy_drawn"),
    *limits.METRICS,
    "score",
)
HINDSIGHT = ("best_miss", "best_curtailed_share", "best_final_charge", "best_score")
# Several dispatches are equally good in hindsight, and some miss more in the unscored start.
HINDSIGHT_TOLERANCE = (0.03, 1e-9)
DISPATCH_SCORE = Measure(
    "dispatch",
    "score",
    "dispatch score",
    "That is the mean miss over the mean change that was asked for, plus the curtailed share of "
    f"the energy, {PRICED}. Its median over the seeds counts.",
)
WITHIN_LIMITS = (
    f"A controller is sound if on no seed it is beyond a limit for more than "
    f"{OFFERED_VIOLATION_TIME:.0%} of the time."
)


def _dispatched(
    case: CaseInfo, own: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """A failed run counts as infinitely bad."""
    misses, precisions = own["mean_miss"].fillna(np.inf).to_numpy(), own["precision"]
    paired = statistics.compare(misses, baseline_values(rivals, INDUSTRY, "mean_miss"))
    sound = (precisions >= OFFERED_PRECISION) & (own["violation_time"] <= OFFERED_VIOLATION_TIME)
    left_out = ("mean_miss", *loop.COLUMNS)
    return (
        statistics.median("mean_miss", misses)
        | {key: value for key, value in paired.items() if key != "wins"}
        | {name: value for name, value in metrics.items() if name not in left_out}
        | {"least_precision": precisions.min(), "most_violation_time": own["violation_time"].max()}
        | {"offered": bool(sound.all())}
    )


def _rank(cases: list[CaseInfo], tables: Tables) -> list[Ranking]:
    """Rank by the median score. Controllers that keep within the limits come first."""
    rows = rows_of(tables["dispatch"], cases)
    rows = rows.assign(sound=rows["most_violation_time"] <= OFFERED_VIOLATION_TIME)
    baseline = INDUSTRY if INDUSTRY in rows.index else "pogd"
    return [rank_by_score(cases, rows, DISPATCH_SCORE, WITHIN_LIMITS, baseline)]


KIND = TableKind(
    name="dispatch",
    holds=lambda case: bool(case.get("dispatch")),
    metrics=dict.fromkeys((*METRICS, *HINDSIGHT, *SWITCHINGS), "median")
    | {f"worst_{kind}": "max" for kind in ("miss", *limits.KINDS)},
    summary=_dispatched,
)
TABLES = TaskTables(KIND, _rank, select_traces, dict.fromkeys(HINDSIGHT, HINDSIGHT_TOLERANCE))

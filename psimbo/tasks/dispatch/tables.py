"""The dispatch task's tables, and its ranking by dispatch error, curtailment and violation.

The dispatch error is the absolute difference between the site's import and its reference, in kW.
The columns of the tables call it `miss`.
"""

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
from psimbo.analysis.table_kinds import CaseInfo, Rivals, TableKind, baseline_values
from psimbo.analysis.task_tables import TaskTables
from psimbo.problems import loop
from psimbo.problems.outputs import SWITCHING_METRICS
from psimbo.tasks.dispatch.traces import select_traces

BASELINE = "integral"  # the controller that industry uses today
# A site can offer a regulation capacity if two conditions hold on every seed. The precision is at
# least MIN_PRECISION, and limits are violated for at most the fraction MAX_VIOLATION_TIME of the
# time.
MIN_PRECISION, MAX_VIOLATION_TIME = 0.9, 0.01
METRICS = (
    *loop.COLUMNS,
    *("mean_miss", "worst_miss", "precision", "energy_over_cap"),
    *("throughput", "time_at_end", "final_charge", "energy_drawn"),
    *limits.METRICS,
    "score",
)
# These columns describe the best dispatch in hindsight, and so are the same for every algorithm.
HINDSIGHT_COLUMNS = ("best_miss", "best_curtailed_share", "best_final_charge", "best_score")
# The relative and the absolute difference that `psimbo verify` allows in HINDSIGHT_COLUMNS. A
# tolerance is needed because several plans of set-points can be equally good over the whole run.
# Those plans differ in how much of their error falls in the start-up, which the metrics leave out.
HINDSIGHT_TOLERANCE = (0.03, 1e-9)
DISPATCH_SCORE = Measure(
    "dispatch",
    "score",
    "dispatch score",
    "The score is the mean dispatch error divided by the mean requested change of power, plus the "
    f"share of the available energy that is curtailed, {VIOLATION_PENALTY}. The median score over "
    "the seeds decides.",
)
SAFETY_CONDITION = (
    f"A controller counts as safe if it is beyond a limit for at most {MAX_VIOLATION_TIME:.0%} of "
    "the time on every seed."
)


def _summarise(
    case: CaseInfo, runs: pd.DataFrame, rivals: Rivals, metrics: dict[str, float]
) -> dict[str, Any]:
    """Return one algorithm's row of dispatch.csv. A failed run counts as infinitely bad."""
    errors_kw, precisions = runs["mean_miss"].fillna(np.inf).to_numpy(), runs["precision"]
    paired = statistics.compare(errors_kw, baseline_values(rivals, BASELINE, "mean_miss"))
    qualifies = (precisions >= MIN_PRECISION) & (runs["violation_time"] <= MAX_VIOLATION_TIME)
    left_out = ("mean_miss", *loop.COLUMNS)
    return (
        statistics.median("mean_miss", errors_kw)
        | {key: value for key, value in paired.items() if key != "wins"}
        | {name: value for name, value in metrics.items() if name not in left_out}
        | {"least_precision": precisions.min(), "most_violation_time": runs["violation_time"].max()}
        | {"offered": bool(qualifies.all())}
    )


def _rank(cases: list[CaseInfo], tables: Tables) -> list[Ranking]:
    """Rank one scenario's controllers by their median score, with the safe controllers first."""
    rows = select_rows(tables["dispatch"], cases)
    rows = rows.assign(safe=rows["most_violation_time"] <= MAX_VIOLATION_TIME)
    baseline = BASELINE if BASELINE in rows.index else "pogd"
    return [rank_by_score(cases, rows, DISPATCH_SCORE, SAFETY_CONDITION, baseline)]


KIND = TableKind(
    name="dispatch",
    metrics=dict.fromkeys((*METRICS, *HINDSIGHT_COLUMNS, *SWITCHING_METRICS), "median")
    | {f"worst_{kind}": "max" for kind in ("miss", *limits.VIOLATION_KINDS)},
    summary=_summarise,
)
TABLES = TaskTables(
    KIND, _rank, select_traces, tolerances=dict.fromkeys(HINDSIGHT_COLUMNS, HINDSIGHT_TOLERANCE)
)

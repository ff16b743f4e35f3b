"""How far a result may differ on another machine. docs/artifact.md has the measurements."""

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.config.cases import AUTO
from psimbo.tasks.registry import all_tasks

# Each is (relative, absolute): a value passes when the gap ≤ relative · |expected| + absolute.
STEADY = (1e-5, 1e-9)
EXACT = ("runs", "failures", "max_violation")

# Rounding moves the step at which these solvers switch, or in the case of pcb, wind up.
SENSITIVE_SOLVERS = (
    *("pcb", "psimbo", "psimbo_footnote", "psimbo_aw", "forecast", "resolve_ahead"),
    *("adaptive", "adaptive_fixed", "adaptive_tuned", "adaptive_balanced", "adaptive_blind"),
)
SENSITIVE = (0.03, 1e-9)
SENSITIVE_COLUMNS = {
    "median_error": (0.5, 1e-6),
    "p95_error": (0.5, 1e-6),
    "recovery_steps": (0.25, 1.0),
    "phase2_share": (0.0, 0.1),
    "redesigns": (0.5, 5.0),
    "fallbacks": (0.5, 3.0),
    "wins": (0.0, 1.0),
}

# The rest is added for certain rows. In these, rounding decides whether `forecast` starts an
# experiment, or the loop swings chaotically.
ROUGH_FOR_FORECAST = (
    r"(?:lossy|loss|moving_limits|sun_1s|(?:stress_)?field|field_faults|told_delay)/"
)
CHAOTIC = (
    r"loss/0\.[25]/"
    r"|(?:delayed_unknown/(?:pcb|resolve_ahead)|unbalanced_lv/primal_dual_balanced)(?:/|$)"
)
UNSTEADY = (0.15, 0.0)
# One such transient can make up most of these, so there only their medians are compared.
TRANSIENT_COLUMNS = (
    "dynamic_regret",
    "settled_regret",
    "relative_regret",
    "settled_error",
    "recovery_steps",
)
TRANSIENT = (0.5, 0.0)

# Rows that rounding decides: a ratio to an error at its level, and A learnt with no excitation.
ERRATIC_ROWS = ("first_quarter", "/no_probing")
ERRATIC = (1.0, 0.02)
# Where a loop swings, rounding decides when a tap moves, which candidate tuning refuses, and which
# predictor leads.
UNREPEATABLE = (
    r"(?:unbalanced_taps/pogd_balanced|simbench_lv_solar/resolve_ahead_tuned"
    r"|feeder_faults/meters a step \w+/(?:forecast|resolve_ahead))(?:/|$)"
)


def ignored(wanted: pd.DataFrame, column: str) -> Array:
    """The rows in which any value passes. Of those it is checked only how their runs ended."""
    return np.asarray(wanted.index.str.match(UNREPEATABLE) & (column not in (*EXACT, "status")))


def allowed(wanted: pd.DataFrame, column: str) -> Array:
    """The gap that passes in each row. The index holds the rows' keys, joined by slashes."""
    size = wanted[column].abs().to_numpy()

    def gap(tolerance: tuple[float, float]) -> Array:
        return np.asarray(tolerance[0] * size + tolerance[1])

    if column in EXACT:
        return gap((0.0, 0.0))
    for task in all_tasks():
        if column in task.tables.tolerances:
            return gap(task.tables.tolerances[column])
    rows = wanted.index.str
    # A claim has no algorithm, and its measurement may come from any solver.
    names = wanted.get("algorithm", pd.Series(SENSITIVE_SOLVERS[0], wanted.index))
    solvers = names.str.removesuffix(AUTO)
    unsteady = rows.match(CHAOTIC) | (rows.match(ROUGH_FOR_FORECAST) & (solvers == "forecast"))
    further = gap(UNSTEADY)
    if column in TRANSIENT_COLUMNS:
        further = np.full(size.size, np.inf) if "seed" in wanted else gap(TRANSIENT)

    loose = gap(SENSITIVE_COLUMNS.get(column, SENSITIVE))
    total = np.where(solvers.isin(SENSITIVE_SOLVERS) | unsteady, loose, gap(STEADY))
    total += np.where(unsteady, further, 0.0)
    return np.asarray(total + np.where(rows.endswith(ERRATIC_ROWS), gap(ERRATIC), 0.0))

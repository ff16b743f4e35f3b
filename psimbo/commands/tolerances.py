"""Define how far a result may differ from the expected one on another machine.

On one machine, the tables are identical byte for byte for any number of cores and any batch size.
Between machines, rounding can move the step at which an adaptive solver changes its mode.

The expected results were computed with Python 3.11 and OpenBLAS on an AMD EPYC. OpenBLAS has a
kernel (a set of routines) for each processor family, and the kernels round differently. The default
configuration's tolerances were derived from a run with Python 3.13, a newer numpy and the Nehalem
kernel, and they also hold on the Haswell kernel. The tolerances of the configurations `voltage`,
`stress`, `dispatch` and `unbalanced` were derived from runs with the AVX instructions turned off in
OpenBLAS, numpy and numba. The parameter sweep `told_delay` has not been tried on another kernel,
and nothing has been tried on an ARM processor.

Each tolerance is a pair (relative, absolute). A value passes if
abs(value - expected) ≤ relative · abs(expected) + absolute.

A task (a type of control problem) can set the tolerances of further columns in its `TaskTables`.
The dispatch task does so for the columns that depend on the best dispatch in hindsight, because
that dispatch is not unique.
"""

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.config.cases import AUTO_DELAY_SUFFIX
from psimbo.tasks.registry import all_tasks

# The tolerance for `pogd`, `pcbw` and every other solver that is not in SENSITIVE_SOLVERS. A small
# rounding error changes their results only slightly.
STEADY = (1e-5, 1e-9)
# The numeric columns that must match exactly. Text, such as statuses, verdicts and tuned options,
# must also match exactly.
EXACT = ("runs", "failures", "max_violation")

# The solvers that are sensitive to rounding. Rounding moves the step at which they change their
# mode or, for `pcb`, the step at which its state winds up.
SENSITIVE_SOLVERS = (
    *("pcb", "psimbo", "psimbo_footnote", "psimbo_aw", "forecast", "resolve_ahead"),
    *("adaptive", "adaptive_fixed", "adaptive_tuned", "adaptive_balanced", "adaptive_blind"),
)
# The tolerance for the sensitive solvers, for the unsteady rows (defined below), and for the values
# that test the paper's claims. Outside the unsteady rows, a run's cumulative error changed by at
# most 0.3% on another kernel. On the scenario `paper`, this tolerance is still tight enough to
# detect a change of 10% in one run.
SENSITIVE = (0.03, 1e-9)
# In these columns, the following tolerances replace SENSITIVE. The median and the 95th percentile
# of the error need a wider tolerance because they can be as small as a rounding error. The other
# columns need one because they count steps, mode changes or seeds, and so change in jumps.
SENSITIVE_COLUMNS = {
    "median_error": (0.5, 1e-6),
    "p95_error": (0.5, 1e-6),
    "recovery_steps": (0.25, 1.0),
    "phase2_share": (0.0, 0.1),
    "redesigns": (0.5, 5.0),
    "fallbacks": (0.5, 3.0),
    "wins": (0.0, 1.0),
}

# A table's row is called unsteady if rounding can change the course of its run. The next two
# patterns match the keys of those rows. The first pattern matches the scenarios and sweeps with
# packet loss, moving limits, faults of the control loop, or solar power sampled every second. In
# those rows, rounding decides whether the solver `forecast` starts a probing experiment, so the
# pattern applies to that solver only.
ROUGH_FOR_FORECAST = (
    r"(?:lossy|loss|moving_limits|sun_1s|(?:stress_)?field|field_faults|told_delay)/"
)
# In these rows the closed loop oscillates chaotically: any solver at a packet loss of 20% or more,
# `pcb` and `resolve_ahead` under an unknown delay, and `primal_dual_balanced` on `unbalanced_lv`.
CHAOTIC = (
    r"loss/0\.[25]/"
    r"|(?:delayed_unknown/(?:pcb|resolve_ahead)|unbalanced_lv/primal_dual_balanced)(?:/|$)"
)
# This tolerance is added in the unsteady rows, where a run's cumulative error changed by up to 8%
# on another kernel.
UNSTEADY = (0.15, 0.0)
# In an unsteady row, a single transient can dominate these columns. In such rows the columns are
# therefore compared only as medians over the seeds, and not for single runs.
TRANSIENT_COLUMNS = (
    "dynamic_regret",
    "settled_regret",
    "relative_regret",
    "settled_error",
    "recovery_steps",
)
# This tolerance is added for those medians, in place of UNSTEADY.
TRANSIENT = (0.5, 0.0)

# A row is called erratic if rounding dominates its values. These texts are the endings of the keys
# of such rows. The claim `first_quarter` divides by an error that is as small as a rounding error,
# and its value changed by 23% on another kernel. The solver variant `no_probing` estimates the
# Hessian without excitation, and its result changed by 30%.
ERRATIC_ROWS = ("first_quarter", "/no_probing")
# This tolerance is added in the erratic rows.
ERRATIC = (1.0, 0.02)
# In these rows the loop oscillates, so rounding decides when a tap changer moves, which candidate
# options the tuning rejects, and which of a solver's predictors is best. Only the status and the
# EXACT columns are compared. Those columns show how the runs ended and that the units stayed within
# their limits.
UNREPEATABLE = (
    r"(?:unbalanced_taps/pogd_balanced|simbench_lv_solar/resolve_ahead_tuned"
    r"|feeder_faults/meters a step \w+/(?:forecast|resolve_ahead))(?:/|$)"
)


def ignored(expected: pd.DataFrame, column: str) -> Array:
    """Return a mask of the rows of `expected` in which this column is not compared."""
    return np.asarray(expected.index.str.match(UNREPEATABLE) & (column not in (*EXACT, "status")))


def allowed(expected: pd.DataFrame, column: str) -> Array:
    """Return the largest absolute difference that passes in each row, for one column.

    The index of `expected` must hold each row's keys, joined by slashes.
    """
    magnitude = expected[column].abs().to_numpy()

    def gap(tolerance: tuple[float, float]) -> Array:
        return np.asarray(tolerance[0] * magnitude + tolerance[1])

    if column in EXACT:
        return gap((0.0, 0.0))
    for task in all_tasks():
        if column in task.tables.tolerances:
            return gap(task.tables.tolerances[column])
    rows = expected.index.str
    # A claim has no algorithm. Its measurement may come from any solver, so it counts as sensitive.
    names = expected.get("algorithm", pd.Series(SENSITIVE_SOLVERS[0], expected.index))
    solvers = names.str.removesuffix(AUTO_DELAY_SUFFIX)
    unsteady = rows.match(CHAOTIC) | (rows.match(ROUGH_FOR_FORECAST) & (solvers == "forecast"))
    unsteady_margin = gap(UNSTEADY)
    if column in TRANSIENT_COLUMNS:
        unsteady_margin = np.full(magnitude.size, np.inf) if "seed" in expected else gap(TRANSIENT)

    loose = gap(SENSITIVE_COLUMNS.get(column, SENSITIVE))
    total = np.where(solvers.isin(SENSITIVE_SOLVERS) | unsteady, loose, gap(STEADY))
    total += np.where(unsteady, unsteady_margin, 0.0)
    return np.asarray(total + np.where(rows.endswith(ERRATIC_ROWS), gap(ERRATIC), 0.0))

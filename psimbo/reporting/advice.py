"""Work out which solver to recommend on a tracking scenario, and how much it gains over POGD.

A ratio is a solver's error divided by a baseline's. A view holds the results on one scenario; see
`views.py`.
"""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.ranking import UNSAFE_FACTOR
from psimbo.analysis.table_kinds import TUNED
from psimbo.reporting.views import BASELINE_PREFIXES, Row, ScenarioView

CLEAR_GAIN_RATIO = 0.995  # a gain is clear if the ratio's confidence interval lies below this
# A solver's PCC error leaves no room for improvement if it is within this fraction of the optimum's
# PCC error.
PCC_ERROR_TOLERANCE = 0.01


@dataclass(frozen=True)
class GroupLeader:
    """The best of the solvers that get the same information.

    Attributes:
        row: The solver's row of the summary.
        ratio: The median over the seeds of the solver's error divided by the baseline's.
        low: The lower end of the median's 95% interval, or NaN with too few seeds.
        high: The upper end of the interval.
        worst: The ratio on the solver's worst seed.
    """

    row: Row
    ratio: float
    low: float
    high: float
    worst: float

    @property
    def is_clear_gain(self) -> bool:
        """Whether the solver clearly beats the baseline.

        If there are too few seeds for an interval, the solver must have won on every seed.
        """
        if not math.isnan(self.high):
            return self.high < CLEAR_GAIN_RATIO
        return self.ratio < CLEAR_GAIN_RATIO and self.worst < 1.0 - statistics.TIE


@dataclass(frozen=True)
class Advice:
    """The best solvers on one scenario, and the baseline that they are compared with.

    Attributes:
        name: The name of the scenario's view.
        wrong_model: Whether the controller's model of the plant is wrong in this scenario.
        pogd: POGD's row of the summary.
        baseline: The row of the tuned POGD if it ran, and otherwise POGD's row.
        leaders: Maps the information that solvers receive ("gradient" or "model") to the best
            solver with that information. The entries are in the order of the ranking.
    """

    name: str
    wrong_model: bool
    pogd: Row
    baseline: Row
    leaders: dict[str, GroupLeader]

    @property
    def best(self) -> Row | None:
        """The row of the best solver that clearly beats the baseline, or None if no solver does."""
        return next((leader.row for leader in self.leaders.values() if leader.is_clear_gain), None)

    @property
    def gain_kw(self) -> float:
        """The baseline's mean distance from the true optimum minus the best solver's, in kW."""
        return self.baseline["error"] - self.best["error"] if self.best else 0.0


def advise(view: ScenarioView) -> Advice:
    """Compare the best gradient-only solver and the best model-based solver with the baseline."""
    base = TUNED if TUNED in view.baselines else "pogd"
    prefix = BASELINE_PREFIXES[base]
    rivals = view.rows[~view.rows["base"].isin(["pogd", base])]
    leaders = {}
    for row in rivals.drop_duplicates("knows").to_dict("records"):
        if (knows := row["knows"]) in ("gradient", "model"):
            ratios = (row[f"{prefix}ratio{end}"] for end in ("", "_low", "_high", "_worst"))
            leaders[knows] = GroupLeader(row, *ratios)
    pogd, baseline = view.baselines["pogd"], view.baselines[base]
    return Advice(view.name, view.wrong_model, pogd, baseline, leaders)


def find_unsafe_delays(sweeps: pd.DataFrame) -> list[Row]:
    """Return each solver's worst unsafe row in the sweeps of `algorithm.delay`.

    That option is the delay that the solver assumes. A row is unsafe if some seed has more than
    `UNSAFE_FACTOR` times POGD's error.
    """
    rows = sweeps[
        (sweeps["parameter"] == "algorithm.delay") & (sweeps["ratio_worst"] > UNSAFE_FACTOR)
    ]
    worst = rows.sort_values("ratio", kind="stable").groupby(["scenario", "algorithm"]).tail(1)
    return list(worst.to_dict("records"))


def find_unsafe_tuning(runs: pd.DataFrame) -> dict[str, list[float]]:
    """Find the seeds on which tuned POGD's error exceeds `UNSAFE_FACTOR` × default POGD's.

    Return the ratios of the two errors on those seeds, keyed by scenario.
    """
    errors = runs.pivot(index=["scenario", "seed"], columns="algorithm", values="cumulative_error")
    if TUNED not in errors:
        return {}
    ratios = (errors[TUNED].fillna(float("inf")) / errors["pogd"]).sort_values()
    unsafe = ratios[ratios > UNSAFE_FACTOR]
    return {scenario: list(values) for scenario, values in unsafe.groupby("scenario")}


def summarise_gains(all_advice: list[Advice]) -> dict[str, Any]:
    """Return the facts for the report's opening, on how much the best solvers gain over POGD.

    The report shows one scenario as an example: the scenario named `field` if it ran, and otherwise
    the last scenario. There is no example if the baseline failed on every seed of that scenario.
    """
    scenarios = [advice for advice in all_advice if "." not in advice.name]  # skips "*.auto"
    example = next((advice for advice in scenarios if advice.name == "field"), scenarios[-1])
    gains = [advice for advice in scenarios if not advice.wrong_model and advice.gain_kw > 0.0]
    return {
        "baseline": example.baseline["algorithm"],
        "example": example if example.baseline["failures"] < example.baseline["runs"] else None,
        "largest": max(gains, key=lambda advice: advice.gain_kw, default=None),
        "without_pcc_gain": [
            advice
            for advice in scenarios
            if abs(advice.baseline["relative_pcc_error"] - 1.0) < PCC_ERROR_TOLERANCE
        ],
        "scenario_count": len(scenarios),
    }

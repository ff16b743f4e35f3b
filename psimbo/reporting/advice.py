"""Which solver to deploy on a scenario, and what that gains."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.ranking import UNSAFE_FACTOR
from psimbo.analysis.table_kinds import TUNED
from psimbo.reporting.views import BASELINES, Row, View

CLEAR = 0.995  # a ratio whose interval reaches above this is no clear gain
IDLE = 0.01  # a PCC error within this share of the optimum's leaves nothing to gain


@dataclass(frozen=True)
class Choice:
    """The best of the solvers that know as much, with its ratio to the baseline."""

    row: Row
    ratio: float
    low: float
    high: float
    worst: float

    @property
    def clear(self) -> bool:
        """Without an interval, it must at least have won on every seed."""
        if self.high == self.high:
            return self.high < CLEAR
        return self.ratio < CLEAR and self.worst < 1.0 - statistics.TIE


@dataclass(frozen=True)
class Advice:
    name: str
    wrong_model: bool
    pogd: Row
    baseline: Row
    choices: dict[str, Choice]  # by what the solver knows, in the order of the ranking

    @property
    def best(self) -> Row | None:
        return next((choice.row for choice in self.choices.values() if choice.clear), None)

    @property
    def saving(self) -> float:
        """In kW of mean distance from the true optimum."""
        return self.baseline["error"] - self.best["error"] if self.best else 0.0


def advise(view: View) -> Advice:
    """Take the first solver of each kind from the ranking, and compare it with the tuned POGD if
    that ran, and else with the plain one."""
    base = TUNED if TUNED in view.baselines else "pogd"
    prefix = BASELINES[base]
    rivals = view.rows[~view.rows["base"].isin(["pogd", base])]
    choices = {}
    for row in rivals.drop_duplicates("knows").to_dict("records"):
        if (knows := row["knows"]) in ("gradient", "model"):
            ratios = (row[f"{prefix}ratio{end}"] for end in ("", "_low", "_high", "_worst"))
            choices[knows] = Choice(row, *ratios)
    pogd, baseline = view.baselines["pogd"], view.baselines[base]
    return Advice(view.name, view.wrong_model, pogd, baseline, choices)


def mistold(sweeps: pd.DataFrame) -> list[Row]:
    """From the sweeps of the delay that a solver is told: each one's worst point, if it failed."""
    rows = sweeps[
        (sweeps["parameter"] == "algorithm.delay") & (sweeps["ratio_worst"] > UNSAFE_FACTOR)
    ]
    worst = rows.sort_values("ratio", kind="stable").groupby(["scenario", "algorithm"]).tail(1)
    return list(worst.to_dict("records"))


def unsafe_tuning(runs: pd.DataFrame) -> dict[str, list[float]]:
    """For each scenario, the tuned POGD's ratios to POGD on the seeds where it failed."""
    errors = runs.pivot(index=["scenario", "seed"], columns="algorithm", values="cumulative_error")
    if TUNED not in errors:
        return {}
    ratios = (errors[TUNED].fillna(float("inf")) / errors["pogd"]).sort_values()
    return {name: list(own) for name, own in ratios[ratios > UNSAFE_FACTOR].groupby("scenario")}


def worth(every: list[Advice]) -> dict[str, Any]:
    """What the report's first lines say. They show `field`, or else the last scenario."""
    scenarios = [advice for advice in every if "." not in advice.name]
    shown = next((advice for advice in scenarios if advice.name == "field"), scenarios[-1])
    gains = [advice for advice in scenarios if not advice.wrong_model and advice.saving > 0.0]
    return {
        "baseline": shown.baseline["algorithm"],
        "shown": shown if shown.baseline["failures"] < shown.baseline["runs"] else None,
        "largest": max(gains, key=lambda advice: advice.saving, default=None),
        "idle": [a for a in scenarios if abs(a.baseline["relative_pcc_error"] - 1.0) < IDLE],
        "count": len(scenarios),
    }

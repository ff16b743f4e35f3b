"""What each task is ranked by, and the resulting order of the algorithms on each scenario.

The LaTeX table, the heat map, the report and the console all take their order, and the words for
it, from here. Algorithms are ordered by three things in turn: the fewest failed runs, whether
they meet the scenario's safety condition if it has one, and the least value of the task's measure.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.formatting import FINEST_ERROR
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.problems.outputs import PRICE

Tables = Mapping[str, pd.DataFrame]  # those of results/summary/, by the stems of their files

UNSAFE_FACTOR = 2.0  # a run with this many times another's error has failed, whatever the median
TIE_DIGITS = 7  # values that agree in this many significant digits share a rank


@dataclass(frozen=True)
class Measure:
    """The quantity that a task is ranked by. Lower is better."""

    task: str
    column: str  # in the task's table of runs
    name: str
    definition: str

    @property
    def runs_table(self) -> str:
        return "runs" if self.task == "tracking" else f"{self.task}_runs"


_PAIRED = "It is divided by POGD's on the same seed, and the median of those ratios counts."
PRICED = f"plus {PRICE / 1000:g} for each 0.001 p.u. of mean violation"
CUMULATIVE_ERROR = Measure(
    "tracking",
    "cumulative_error",
    "cumulative tracking error",
    f"That is the distance from the optimum, summed over the steps. {_PAIRED}",
)
# With a wrong model the tracking error is the distance from the wrong model's point of rest, and
# would punish a controller for correcting the model.
TRUE_DISTANCE = Measure(
    "tracking",
    "optimum_error",
    "distance from the true optimum",
    f"That is the mean distance after the start, used where the model is wrong. {_PAIRED}",
)

# The safety conditions. A controller that meets its scenario's condition is called sound.
NO_BAD_SEED = (
    "In drawn loops, a controller is sound if its worst seed is at most "
    f"{UNSAFE_FACTOR:g} times as far from the true optimum as the best controller's worst seed."
)


@dataclass(frozen=True)
class Ranking:
    """The algorithms on one scenario, with the best first.

    `rows` is indexed by algorithm. Its column `value` holds the measure, and `ratio` holds that
    over the baseline's. `sound` tells whether the algorithm never failed and meets the safety
    condition. `rank` is 1 for the best, and algorithms that tie share a rank.
    """

    case: CaseInfo  # any of the scenario's cases, for what they share
    measure: Measure
    condition: str  # the safety condition as a sentence, or empty
    baseline: str  # the algorithm that the ratios are to
    rows: pd.DataFrame
    twins: bool = False  # it holds only the algorithms' twins that find the delay by themselves
    by_knowledge: bool = False  # ranks are counted only among solvers that know as much

    @property
    def scenario(self) -> str:
        return str(self.case["scenario"])

    @property
    def title(self) -> str:
        return self.scenario + ", auto" * self.twins

    @property
    def baseline_name(self) -> str:
        """The baseline as a heading names it."""
        return "POGD" if self.baseline.startswith("pogd") else self.baseline

    @property
    def best(self) -> dict[str, Any]:
        return dict(self.rows.iloc[0])

    @property
    def rule(self) -> str:
        """State in sentences what decides the order."""
        sentences = [f"Algorithms are ranked by the {self.measure.name}, and lower is better."]
        sentences.append(self.measure.definition)
        if self.by_knowledge:
            sentences.append("Ranks are counted among solvers that know as much.")
        if self.condition:
            sentences += [self.condition, "Sound controllers come first."]
        return " ".join([*sentences, "Algorithms with failed runs come last."])


def find(rankings: list[Ranking], scenario: str, algorithm: str = "pogd") -> Ranking:
    """Return the ranking that holds this algorithm on this scenario."""
    return next(r for r in rankings if r.scenario == scenario and algorithm in r.rows.index)


def tracking_measure(runs: pd.DataFrame) -> Measure:
    """Choose how tracking is measured on one scenario, given its runs."""
    return TRUE_DISTANCE if runs[TRUE_DISTANCE.column].notna().any() else CUMULATIVE_ERROR


def compare_by_seed(runs: pd.DataFrame, measure: Measure, baseline: str) -> pd.DataFrame:
    """Return each algorithm's paired ratios to the baseline and its wins, on one scenario."""
    values = runs.pivot(index="seed", columns="algorithm", values=measure.column)
    against = values[baseline].to_numpy()
    found = {name: statistics.compare(own.to_numpy(), against) for name, own in values.items()}
    return pd.DataFrame.from_dict(found, orient="index")


def rank_tracking(cases: list[CaseInfo], tables: Tables) -> Iterator[Ranking]:
    """Rank the twins with `delay: auto` apart from the others, against POGD's own twin."""
    runs = tables["runs"][tables["runs"]["scenario"] == cases[0]["scenario"]]
    measure, by_algorithm = tracking_measure(runs), runs.groupby("algorithm")
    for twins in (False, True):
        if not (own := [case for case in cases if bool(case["twin_of"]) == twins]):
            continue
        baseline = next((case["algorithm"] for case in own if case["twin_of"] == "pogd"), "pogd")
        rows = compare_by_seed(runs, measure, baseline).assign(
            runs=by_algorithm.size(),
            failures=by_algorithm["status"].agg(lambda status: (status != "ok").sum()),
            value=by_algorithm[measure.column].median(),
            sound=True,
        )
        rows = rows.loc[[case["algorithm"] for case in own]]
        condition = NO_BAD_SEED if cases[0]["stress"] else ""
        if condition:
            worst = rows_of(tables["stress"], own)["harm_worst"]
            rows["sound"] = worst <= UNSAFE_FACTOR * worst.min()
        # A ratio is not finite if the baseline failed or made no error. The values decide then.
        keys = [rows["ratio"], rows["value"].where(~np.isfinite(rows["ratio"]), 0.0)]
        # In drawn loops the question is what to deploy, so all algorithms compete.
        by_knowledge = not cases[0]["stress"]
        ordered = _order(own, rows, keys, baseline, by_knowledge)
        yield Ranking(own[0], measure, condition, baseline, ordered, twins, by_knowledge)


def rank_by_score(
    cases: list[CaseInfo],
    rows: pd.DataFrame,
    measure: Measure,
    condition: str = "",
    baseline: str = "pogd",
) -> Ranking:
    """Rank the algorithms on one scenario by a column of their summary `rows`, from `rows_of`.

    With a safety `condition`, given as a sentence, the column `sound` says which rows meet it.
    """
    rows = rows if condition else rows.assign(sound=True)
    scores = rows[measure.column].mask(rows[measure.column].abs() < FINEST_ERROR, 0.0)
    ratios = (scores / scores[baseline]).mask(scores == scores[baseline], 1.0)
    rows = rows[["runs", "failures", "sound"]].assign(value=scores, ratio=ratios)
    return Ranking(cases[0], measure, condition, baseline, _order(cases, rows, [scores], baseline))


def rows_of(table: pd.DataFrame, cases: list[CaseInfo]) -> pd.DataFrame:
    """Select the summary's rows of these cases on one scenario, indexed by algorithm."""
    rows = table[table["scenario"] == cases[0]["scenario"]].set_index("algorithm")
    return rows.loc[[case["algorithm"] for case in cases]]


def _order(
    cases: list[CaseInfo],
    rows: pd.DataFrame,
    keys: list[pd.Series],
    baseline: str,
    by_knowledge: bool = False,
) -> pd.DataFrame:
    """Sort and number the rows. In a tie the baseline stands first, then the configured order."""
    rows = rows.rename_axis(None).assign(
        algorithm=rows.index,
        twin_of=[case["twin_of"] for case in cases],
        knows=[case["knows"] for case in cases],
        sound=rows["sound"] & (rows["failures"] == 0),
    )
    merit = {
        name: (row["failures"], not row["sound"], *(_rounded(key[name]) for key in keys))
        for name, row in rows.iterrows()
    }

    def place(name: str) -> int:
        peers = rows.index
        if by_knowledge:
            peers = peers[rows["knows"] == rows.at[name, "knows"]]
        return 1 + sum(merit[other] < merit[name] for other in peers)

    order = sorted(rows.index, key=lambda name: (merit[name], name != baseline))
    return rows.loc[order].assign(rank=[place(name) for name in order])


def _rounded(value: float) -> float:
    return np.inf if np.isnan(value) else float(f"{value:.{TIE_DIGITS}g}")

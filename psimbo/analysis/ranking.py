"""The measure that each task is ranked by, and the resulting order of the algorithms.

The LaTeX table, the heat map, the report and the console all take their order, and the sentences
that explain it, from this module. Algorithms are sorted first by their number of failed runs,
second by whether they meet the scenario's safety condition (if any), and third by the task's
measure. The measure is a metric for which lower is better.

A case is one algorithm on one scenario. A stress test is a scenario in which the faults of the
control loop, such as delay, are drawn at random for each seed or are varied in a sweep.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.formatting import FINEST_ERROR
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.problems.outputs import VIOLATION_PRICE

Tables = Mapping[str, pd.DataFrame]  # the tables of results/summary/, by file name without ".csv"

# An algorithm is unsafe if its error on any seed exceeds the baseline's error by more than this
# factor, however good its median is.
UNSAFE_FACTOR = 2.0
TIE_DIGITS = 7  # values that agree in this many significant digits share a rank


@dataclass(frozen=True)
class Measure:
    """The quantity that a task is ranked by. Lower is better.

    Attributes:
        task: The name of the task.
        column: The quantity's column in the task's table of runs.
        name: What headings and sentences call the quantity.
        definition: Sentences that define the quantity, and say how the seeds are combined.
    """

    task: str
    column: str
    name: str
    definition: str

    @property
    def runs_table(self) -> str:
        """The name of the table that holds this quantity for each run."""
        return "runs" if self.task == "tracking" else f"{self.task}_runs"


_PAIRED_WITH_POGD = (
    "On each seed the value is divided by POGD's, and the median of these ratios decides."
)
# These words end the definition of every score that penalises the violation of a limit.
VIOLATION_PENALTY = f"plus {VIOLATION_PRICE / 1000:g} for each 0.001 p.u. of mean violation"
CUMULATIVE_ERROR = Measure(
    "tracking",
    "cumulative_error",
    "cumulative tracking error",
    "This error is the distance of the set-points from the optimum, summed over the steps. "
    + _PAIRED_WITH_POGD,
)
# With a wrong model, the tracking error is the distance from the wrong model's equilibrium. Ranking
# by that error would punish a controller for correcting the model.
TRUE_DISTANCE = Measure(
    "tracking",
    "optimum_error",
    "distance from the true optimum",
    "This distance is averaged over the steps after the start-up, and replaces the tracking error "
    f"where the controller's model is wrong. {_PAIRED_WITH_POGD}",
)

# The safety condition of a stress test that has no voltage or loading limits. Other tasks state
# their own.
NO_BAD_SEED = (
    "In a stress test, a controller counts as safe if its worst seed is at most "
    f"{UNSAFE_FACTOR:g} times as far from the true optimum as the best controller's worst seed."
)


@dataclass(frozen=True)
class Ranking:
    """The algorithms on one scenario, with the best first.

    Attributes:
        case: Any one of the scenario's cases. Use only the entries that describe the scenario,
            since the other entries differ between algorithms.
        measure: The quantity that the algorithms are ranked by.
        condition: The scenario's safety condition as a sentence, or "" if it has none.
        baseline: The algorithm whose result is the denominator of the ratios.
        rows: A table indexed by algorithm. `value` holds the measure, and `ratio` holds the measure
            divided by the baseline's. `safe` is true if the algorithm never failed and meets the
            safety condition. `rank` is 1 for the best, and tied algorithms have the same rank.
        twins: Whether this is the separate ranking of the twins. An algorithm's twin is the same
            algorithm with `delay: auto`, so it estimates the loop's delay.
        by_knowledge: Whether ranks are counted only among solvers that get the same information.
    """

    case: CaseInfo
    measure: Measure
    condition: str
    baseline: str
    rows: pd.DataFrame
    twins: bool = False
    by_knowledge: bool = False

    @property
    def scenario(self) -> str:
        """The name of the scenario."""
        return str(self.case["scenario"])

    @property
    def title(self) -> str:
        """The name of the scenario, followed by ", auto" in the ranking of the twins."""
        return self.scenario + ", auto" * self.twins

    @property
    def baseline_name(self) -> str:
        """The baseline's name as it appears in headings."""
        return "POGD" if self.baseline.startswith("pogd") else self.baseline

    @property
    def best(self) -> dict[str, Any]:
        """The row of the algorithm that ranks first."""
        return dict(self.rows.iloc[0])

    @property
    def rule(self) -> str:
        """The sentences that tell a reader what decides the order."""
        sentences = [f"Algorithms are ranked by the {self.measure.name}, and lower is better."]
        sentences.append(self.measure.definition)
        if self.by_knowledge:
            sentences.append("Ranks are counted only among solvers that get the same information.")
        if self.condition:
            sentences += [self.condition, "Safe controllers rank ahead of unsafe ones."]
        return " ".join([*sentences, "Algorithms with failed runs come last."])


def find_ranking(rankings: list[Ranking], scenario: str, algorithm: str = "pogd") -> Ranking:
    """Return the ranking that holds this algorithm on this scenario."""
    return next(r for r in rankings if r.scenario == scenario and algorithm in r.rows.index)


def tracking_measure(runs: pd.DataFrame) -> Measure:
    """Return TRUE_DISTANCE if the scenario's model is wrong, and otherwise CUMULATIVE_ERROR."""
    return TRUE_DISTANCE if runs[TRUE_DISTANCE.column].notna().any() else CUMULATIVE_ERROR


def compare_by_seed(runs: pd.DataFrame, measure: Measure, baseline: str) -> pd.DataFrame:
    """Compare each algorithm with the baseline on one scenario, and return its ratios and wins."""
    values = runs.pivot(index="seed", columns="algorithm", values=measure.column)
    baseline_values = values[baseline].to_numpy()
    comparisons = {
        name: statistics.compare(by_seed.to_numpy(), baseline_values)
        for name, by_seed in values.items()
    }
    return pd.DataFrame.from_dict(comparisons, orient="index")


def rank_tracking(cases: list[CaseInfo], tables: Tables) -> Iterator[Ranking]:
    """Yield the ranking of one tracking scenario, and a second ranking of its twins if it has any.

    The twins estimate the delay, so they are compared with POGD's twin if it ran.
    """
    runs = tables["runs"][tables["runs"]["scenario"] == cases[0]["scenario"]]
    measure, by_algorithm = tracking_measure(runs), runs.groupby("algorithm")
    for twins in (False, True):
        if not (group := [case for case in cases if bool(case["twin_of"]) == twins]):
            continue
        baseline = next((case["algorithm"] for case in group if case["twin_of"] == "pogd"), "pogd")
        rows = compare_by_seed(runs, measure, baseline).assign(
            runs=by_algorithm.size(),
            failures=by_algorithm["status"].agg(lambda status: (status != "ok").sum()),
            value=by_algorithm[measure.column].median(),
            safe=True,
        )
        rows = rows.loc[[case["algorithm"] for case in group]]
        condition = NO_BAD_SEED if cases[0]["stress"] else ""
        if condition:
            worst = select_rows(tables["stress"], group)["harm_worst"]
            rows["safe"] = worst <= UNSAFE_FACTOR * worst.min()
        # A ratio is not finite if the baseline failed or made no error. Algorithms with such a
        # ratio are ordered by the measure's own value.
        keys = [rows["ratio"], rows["value"].where(~np.isfinite(rows["ratio"]), 0.0)]
        # A stress test is meant to pick one controller to deploy, so all its algorithms are ranked
        # together, whatever information they receive.
        by_knowledge = not cases[0]["stress"]
        ordered = _sort_and_rank(group, rows, keys, baseline, by_knowledge)
        yield Ranking(group[0], measure, condition, baseline, ordered, twins, by_knowledge)


def rank_by_score(
    cases: list[CaseInfo],
    rows: pd.DataFrame,
    measure: Measure,
    condition: str = "",
    baseline: str = "pogd",
) -> Ranking:
    """Rank the algorithms on one scenario by the measure's column in their summary.

    `rows` has one row for each case, indexed by algorithm. If a safety `condition` is given as a
    sentence, the column `safe` must say which rows meet it.
    """
    rows = rows if condition else rows.assign(safe=True)
    scores = rows[measure.column].mask(rows[measure.column].abs() < FINEST_ERROR, 0.0)
    ratios = (scores / scores[baseline]).mask(scores == scores[baseline], 1.0)
    rows = rows[["runs", "failures", "safe"]].assign(value=scores, ratio=ratios)
    ordered = _sort_and_rank(cases, rows, [scores], baseline)
    return Ranking(cases[0], measure, condition, baseline, ordered)


def select_rows(table: pd.DataFrame, cases: list[CaseInfo]) -> pd.DataFrame:
    """Select the summary's rows of these cases on one scenario, indexed by algorithm."""
    rows = table[table["scenario"] == cases[0]["scenario"]].set_index("algorithm")
    return rows.loc[[case["algorithm"] for case in cases]]


def _sort_and_rank(
    cases: list[CaseInfo],
    rows: pd.DataFrame,
    keys: list[pd.Series],
    baseline: str,
    by_knowledge: bool = False,
) -> pd.DataFrame:
    """Sort the rows by failures, by safety and then by `keys`, and add the column `rank`.

    In a tie the baseline stands first, and the others keep the configuration's order.
    """
    rows = rows.rename_axis(None).assign(
        algorithm=rows.index,
        twin_of=[case["twin_of"] for case in cases],
        knows=[case["knows"] for case in cases],
        safe=rows["safe"] & (rows["failures"] == 0),
    )
    sort_keys = {
        name: (row["failures"], not row["safe"], *(_round_for_ties(key[name]) for key in keys))
        for name, row in rows.iterrows()
    }

    def rank_among_peers(name: str) -> int:
        peers = rows.index
        if by_knowledge:
            peers = peers[rows["knows"] == rows.at[name, "knows"]]
        return 1 + sum(sort_keys[other] < sort_keys[name] for other in peers)

    order = sorted(rows.index, key=lambda name: (sort_keys[name], name != baseline))
    return rows.loc[order].assign(rank=[rank_among_peers(name) for name in order])


def _round_for_ties(value: float) -> float:
    """Round a value to `TIE_DIGITS` significant digits. NaN becomes infinity, and so sorts last."""
    return np.inf if np.isnan(value) else float(f"{value:.{TIE_DIGITS}g}")

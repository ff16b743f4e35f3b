"""What is shown together: a scenario's algorithms, and apart from them their `auto` twins.

A view holds the tracking error as the tracking task measures it, against a POGD that is treated as
the others are. The summary's ratios are not always that, so the view pairs the runs itself.
"""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from psimbo.analysis import ranking
from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import SUITE, TUNED, CaseInfo
from psimbo.reporting import style

Row = dict[str, Any]
BASELINES = {"pogd": "", TUNED: "tuned_"}  # each with the prefix of its ratios' columns
RECORDED = ("ratio", "ratio_low", "ratio_high", "wins", "tuned_ratio")
PAPER = ("pcbw", "psimbo")
MOST_CURVES = 6  # more hide each other


@dataclass(frozen=True)
class View:
    name: str
    title: str
    case: CaseInfo  # any of its cases, for what they share
    ranking: Ranking  # the one that holds its algorithms
    # Of the summary, in the order of the ranking. `base` is a twin's original, or the algorithm.
    # `error` is the mean distance from the true optimum. `recorded_*` are the summary's own
    # comparisons.
    rows: pd.DataFrame
    baselines: dict[str, Row]  # POGD's rows, plain and tuned; among twins, those of their twins
    wrong_model: bool  # then its ratios are of the distance from the true optimum

    @property
    def over_twin(self) -> bool:
        return bool(self.baselines["pogd"]["algorithm"] != "pogd")

    def leading(self) -> pd.DataFrame:
        """The few rows to draw, the most wanted first: POGD and all of the user's own, then as far
        as there is room the best of each kind of knowledge, and the paper's methods."""
        rows = self.rows[self.rows["failures"] < self.rows["runs"]].set_index("base", drop=False)
        always = ["pogd", *style.users_algorithms(rows.index)]
        ranked = rows[rows.index != "pogd"]
        wanted = [*always, *ranked.drop_duplicates("knows").index, *PAPER]
        if len(rows) <= MOST_CURVES:
            wanted += list(rows.index)
        names = [name for name in dict.fromkeys(wanted) if name in rows.index]
        return rows.loc[names[: max(MOST_CURVES, len(always))]]


def ranked_rows(rankings: list[Ranking], scenario: str, table: pd.DataFrame) -> dict[str, Row]:
    """Return a summary's rows on one scenario by algorithm, in the order of the ranking.

    Each gains the ranking's `rank` and `sound`, and its `value` and `ratio` as `ranked_*`.
    """
    rows = {
        row["algorithm"]: row for row in table[table["scenario"] == scenario].to_dict("records")
    }
    return {
        name: rows[name]
        | {"rank": place["rank"], "sound": place["sound"]}
        | {"ranked_value": place["value"], "ranked_ratio": place["ratio"]}
        for own in rankings
        if own.scenario == scenario
        for name, place in own.rows.iterrows()
    }


def list_views(
    cases: list[CaseInfo], rankings: list[Ranking], summary: pd.DataFrame, runs: pd.DataFrame
) -> list[View]:
    """In the configuration's order of scenarios."""
    main = [case for case in cases if case["study"] == "main" and SUITE.holds(case)]
    if not main:
        return []
    summary = summary.assign(**{f"recorded_{column}": summary[column] for column in RECORDED})
    views = []
    for scenario in dict.fromkeys(case["scenario"] for case in main):
        table = summary[summary["scenario"] == scenario].set_index("algorithm", drop=False)
        for twins in (False, True):
            own = [c for c in main if c["scenario"] == scenario and bool(c["twin_of"]) == twins]
            if own:
                order = ranking.find(rankings, scenario, own[0]["algorithm"])
                views.append(_view(own, order, table, runs[runs["scenario"] == scenario]))
    return views


def _view(cases: list[CaseInfo], order: Ranking, table: pd.DataFrame, runs: pd.DataFrame) -> View:
    names = {case["twin_of"] or case["algorithm"]: case["algorithm"] for case in cases}
    bases = {name: base for base, name in names.items()}
    baselines = {base: names.get(base, base) for base in BASELINES if base in table.index}
    measure = ranking.tracking_measure(runs)
    wrong = measure is ranking.TRUE_DISTANCE
    table = table.assign(error=table["optimum_error" if wrong else "settled_error"])
    for base, name in baselines.items():
        paired = ranking.compare_by_seed(runs, measure, name).add_prefix(BASELINES[base])
        table = table.assign(**{column: paired[column] for column in paired})
    rows = table.loc[[name for name in order.rows.index if name in bases]]
    rows = rows.assign(base=rows["algorithm"].map(bases), rank=order.rows["rank"])
    twins = bool(cases[0]["twin_of"])
    return View(
        name=order.scenario
        + ".auto" * twins,  # no scenario's name holds a dot, so this one is free
        title=order.scenario + ", auto" * twins,
        case=cases[0],
        ranking=order,
        rows=rows.reset_index(drop=True),
        baselines={base: table.loc[name].to_dict() for base, name in baselines.items()},
        wrong_model=wrong,
    )

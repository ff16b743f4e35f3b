"""Select the rows that the report and the figures show together for one scenario.

Such a selection is called a view. A scenario has one view of its algorithms, and a second view of
their twins if it has any. An algorithm's twin is the same algorithm with `delay: auto`, so it
estimates the loop's delay. A case is one algorithm on one scenario.

A view computes its own ratios from the runs, because they differ from those of summary.csv in two
ways. First, twins are compared with POGD's twin. Second, if the controller's model is wrong, errors
are measured from the true optimum.
"""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from psimbo.analysis.ranking import (
    TRUE_DISTANCE,
    Ranking,
    compare_by_seed,
    find_ranking,
    tracking_measure,
)
from psimbo.analysis.table_kinds import SUITE, TUNED, CaseInfo
from psimbo.reporting import style

Row = dict[str, Any]  # one row of a table, by column
# Maps each baseline to the prefix of the columns that hold the ratios to that baseline.
BASELINE_PREFIXES = {"pogd": "", TUNED: "tuned_"}
# A view overwrites these columns of summary.csv, and keeps the originals as `recorded_*`.
RECORDED_COLUMNS = ("ratio", "ratio_low", "ratio_high", "wins", "tuned_ratio")
PAPER_METHODS = ("pcbw", "psimbo")
MAX_CURVES = 6  # the number of curves that fit in one figure without hiding each other


@dataclass(frozen=True)
class ScenarioView:
    """The tracking results of one scenario's algorithms, or of their twins.

    Attributes:
        name: The name in file names and links. For a view of twins, the name ends in ".auto".
        title: The name in headings.
        case: Any one of the view's cases. Use only the entries that describe the scenario, since
            the other entries differ between algorithms.
        ranking: The ranking that holds the view's algorithms.
        rows: The summary's rows in the order of the ranking, with some added columns. `base` is
            the algorithm's name, or for a twin the name of its original. `error` is the mean
            distance from the true optimum in kW. `recorded_*` are the ratios of summary.csv.
        baselines: The rows of POGD and of the tuned POGD. A view of twins holds their twins' rows.
        wrong_model: Whether the controller's model is wrong. The ratios then compare the distance
            from the true optimum.
    """

    name: str
    title: str
    case: CaseInfo
    ranking: Ranking
    rows: pd.DataFrame
    baselines: dict[str, Row]
    wrong_model: bool

    @property
    def baseline_is_twin(self) -> bool:
        """Whether the ratios are taken against a POGD that estimates the delay."""
        return bool(self.baselines["pogd"]["algorithm"] != "pogd")

    def rows_to_draw(self) -> pd.DataFrame:
        """Return the few rows whose curves are drawn, with the most important first.

        POGD and all of the user's algorithms are always drawn. Further rows are added up to
        `MAX_CURVES`: first the best solver of each group that receives the same information, and
        then the paper's methods.
        """
        rows = self.rows[self.rows["failures"] < self.rows["runs"]].set_index("base", drop=False)
        always = ["pogd", *style.users_algorithms(rows.index)]
        rivals = rows[rows.index != "pogd"]
        candidates = [*always, *rivals.drop_duplicates("knows").index, *PAPER_METHODS]
        if len(rows) <= MAX_CURVES:
            candidates += list(rows.index)
        names = [name for name in dict.fromkeys(candidates) if name in rows.index]
        return rows.loc[names[: max(MAX_CURVES, len(always))]]


def ranked_rows(rankings: list[Ranking], scenario: str, table: pd.DataFrame) -> dict[str, Row]:
    """Return a summary table's rows for one scenario, keyed by algorithm and in ranked order.

    Each row gains four entries from the ranking: `rank`, `safe` (also false after a failed run),
    `ranked_value` and `ranked_ratio`.
    """
    rows = {
        row["algorithm"]: row for row in table[table["scenario"] == scenario].to_dict("records")
    }
    return {
        name: rows[name]
        | {"rank": ranked["rank"], "safe": ranked["safe"]}
        | {"ranked_value": ranked["value"], "ranked_ratio": ranked["ratio"]}
        for ranking in rankings
        if ranking.scenario == scenario
        for name, ranked in ranking.rows.iterrows()
    }


def list_views(
    cases: list[CaseInfo], rankings: list[Ranking], summary: pd.DataFrame, runs: pd.DataFrame
) -> list[ScenarioView]:
    """Return the views of each scenario that has a tracking error, in the configuration's order."""
    main = [case for case in cases if case["study"] == "main" and SUITE.holds(case)]
    if not main:
        return []
    summary = summary.assign(**{f"recorded_{name}": summary[name] for name in RECORDED_COLUMNS})
    views = []
    for scenario in dict.fromkeys(case["scenario"] for case in main):
        table = summary[summary["scenario"] == scenario].set_index("algorithm", drop=False)
        for twins in (False, True):
            group = [c for c in main if c["scenario"] == scenario and bool(c["twin_of"]) == twins]
            if group:
                ranking = find_ranking(rankings, scenario, group[0]["algorithm"])
                views.append(_build_view(group, ranking, table, runs[runs["scenario"] == scenario]))
    return views


def _build_view(
    cases: list[CaseInfo], ranking: Ranking, table: pd.DataFrame, runs: pd.DataFrame
) -> ScenarioView:
    """Build the view of these cases from their scenario's summary `table` and its runs."""
    name_by_base = {case["twin_of"] or case["algorithm"]: case["algorithm"] for case in cases}
    base_by_name = {name: base for base, name in name_by_base.items()}
    baselines = {
        base: name_by_base.get(base, base) for base in BASELINE_PREFIXES if base in table.index
    }
    measure = tracking_measure(runs)
    wrong_model = measure is TRUE_DISTANCE
    table = table.assign(error=table["optimum_error" if wrong_model else "settled_error"])
    for base, name in baselines.items():
        paired = compare_by_seed(runs, measure, name).add_prefix(BASELINE_PREFIXES[base])
        table = table.assign(**{column: paired[column] for column in paired})
    rows = table.loc[[name for name in ranking.rows.index if name in base_by_name]]
    rows = rows.assign(base=rows["algorithm"].map(base_by_name), rank=ranking.rows["rank"])
    twins = bool(cases[0]["twin_of"])
    return ScenarioView(
        # No scenario's name contains a dot, so a name ending in ".auto" cannot clash with one.
        name=ranking.scenario + ".auto" * twins,
        title=ranking.scenario + ", auto" * twins,
        case=cases[0],
        ranking=ranking,
        rows=rows.reset_index(drop=True),
        baselines={base: table.loc[name].to_dict() for base, name in baselines.items()},
        wrong_model=wrong_model,
    )

"""What is shown together: a scenario's algorithms, and apart from them their `auto` twins.

A view ranks its rows by the error that a user would feel, against a POGD that is treated as they
are. The summary's ratios are not always that, so the view pairs the runs itself.
"""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from psimbo.analysis import statistics
from psimbo.analysis.knowledge import GROUPS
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
    # Of the summary, by knowledge. `base` is a twin's original, or the algorithm. `error` is the
    # mean distance from the true optimum. `recorded_*` are the summary's own comparisons.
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
        always = ["pogd", *style.own(rows.index)]
        ranked = rows[rows.index != "pogd"].sort_values("ratio", kind="stable")
        wanted = [*always, *ranked.drop_duplicates("knows").index, *PAPER]
        if len(rows) <= MOST_CURVES:
            wanted += list(rows.index)
        names = [name for name in dict.fromkeys(wanted) if name in rows.index]
        return rows.loc[names[: max(MOST_CURVES, len(always))]]


def of(cases: list[CaseInfo], summary: pd.DataFrame, runs: pd.DataFrame) -> list[View]:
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
                views.append(_view(own, table, runs[runs["scenario"] == scenario], twins))
    return views


def _view(cases: list[CaseInfo], table: pd.DataFrame, runs: pd.DataFrame, twins: bool) -> View:
    by_base = {case["twin_of"] or case["algorithm"]: case for case in cases}
    bases = sorted(style.ordered(by_base), key=lambda b: list(GROUPS).index(by_base[b]["knows"]))
    names = {base: by_base[base]["algorithm"] for base in bases}
    baselines = {base: names.get(base, base) for base in BASELINES if base in table.index}
    wrong = bool(table["optimum_error"].notna().any())
    table = table.assign(error=table["optimum_error" if wrong else "settled_error"])
    metric = "optimum_error" if wrong else "cumulative_error"
    errors = runs.pivot(index="seed", columns="algorithm", values=metric)
    for base, name in baselines.items():
        paired = _paired(errors, name).add_prefix(BASELINES[base])
        table = table.assign(**{column: paired[column] for column in paired})
    scenario = cases[0]["scenario"]
    return View(
        name=scenario + ".auto" * twins,  # no scenario's name holds a dot, so this one is free
        title=scenario + ", auto" * twins,
        case=cases[0],
        rows=table.loc[list(names.values())].assign(base=bases).reset_index(drop=True),
        baselines={base: table.loc[name].to_dict() for base, name in baselines.items()},
        wrong_model=wrong,
    )


def _paired(errors: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Each algorithm's comparison with one of them, from their errors by seed."""
    against = errors[baseline].to_numpy()
    found = {name: statistics.compare(own.to_numpy(), against) for name, own in errors.items()}
    return pd.DataFrame.from_dict(found, orient="index")

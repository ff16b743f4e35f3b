"""What is shown together: a scenario's algorithms, and apart from them their `auto` twins."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from psimbo.analysis.knowledge import GROUPS
from psimbo.analysis.table_kinds import TUNED, CaseInfo
from psimbo.reporting import style


@dataclass(frozen=True)
class View:
    name: str
    title: str  # with the sampling on a second line, unless that is synthetic
    case: CaseInfo  # any of its cases, for what they share
    rows: (
        pd.DataFrame
    )  # of the summary, by knowledge; `base` is a twin's original, or the algorithm
    baselines: dict[str, dict[str, Any]]  # the scenario's rows of POGD, plain and tuned


def of(cases: list[CaseInfo], summary: pd.DataFrame) -> list[View]:
    """In the configuration's order of scenarios."""
    main = [case for case in cases if case["study"] == "main"]
    views = []
    for scenario in dict.fromkeys(case["scenario"] for case in main):
        table = summary[summary["scenario"] == scenario].set_index("algorithm", drop=False)
        for twins in (False, True):
            own = [c for c in main if c["scenario"] == scenario and bool(c["twin_of"]) == twins]
            if own:
                views.append(_view(own, table, twins))
    return views


def _view(cases: list[CaseInfo], table: pd.DataFrame, twins: bool) -> View:
    by_base = {case["twin_of"] or case["algorithm"]: case for case in cases}
    bases = sorted(style.ordered(by_base), key=lambda b: list(GROUPS).index(by_base[b]["knows"]))
    rows = table.loc[[by_base[base]["algorithm"] for base in bases]].assign(base=bases)
    scenario, sampling = cases[0]["scenario"], cases[0]["sampling"]
    title = scenario + ", auto" * twins + ("" if sampling == "synthetic" else f"\n{sampling}")
    baselines = table[table.index.isin(["pogd", TUNED])].to_dict("index")
    # No scenario's name holds a dot, so this one is free.
    return View(scenario + ".auto" * twins, title, cases[0], rows.reset_index(drop=True), baselines)

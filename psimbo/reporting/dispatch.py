"""Which controller to follow a dispatch with, and how much a site can offer, by the tables."""

from dataclasses import dataclass

import pandas as pd

from psimbo.analysis import offers
from psimbo.analysis.table_kinds import INDUSTRY, OFFERED_VIOLATION_TIME, CaseInfo
from psimbo.reporting import style
from psimbo.reporting.views import Row

MOST_CURVES = 3  # beside the user's own; more hide each other


@dataclass(frozen=True)
class Site:
    """One scenario."""

    case: CaseInfo
    rows: dict[str, Row]  # by algorithm and by score; those that go `beyond` the limits come last
    offered: dict[str, float]  # kW by algorithm, the most first; empty with no sweep of capacities
    swept: float  # the largest capacity that was tried

    @property
    def best(self) -> Row:
        return next(iter(self.rows.values()))

    @property
    def baseline(self) -> Row:
        return self.rows.get(INDUSTRY, self.rows["pogd"])

    def drawn(self) -> list[str]:
        """The baseline, POGD and the best, with the user's own."""
        wanted = dict.fromkeys([self.baseline["algorithm"], "pogd", *self.rows])
        names = [*list(wanted)[:MOST_CURVES], *style.own(self.rows)]
        return list(dict.fromkeys(names))


def sites(cases: list[CaseInfo], table: pd.DataFrame, sweeps: pd.DataFrame) -> list[Site]:
    """In the configuration's order."""
    main = {c["scenario"]: c for c in cases if c["study"] == "main" and c["dispatch"]}
    found = []
    for name, case in main.items():
        rows = table[table["scenario"] == name]
        rows = rows.assign(beyond=rows["most_violation_time"] > OFFERED_VIOLATION_TIME)
        rows = rows.sort_values(["failures", "beyond", "score", "algorithm"])
        sweep = sweeps[(sweeps["scenario"] == name) & (sweeps["parameter"] == offers.CAPACITY)]
        largest = offers.largest(sweep) if len(sweep) else pd.Series(dtype=float)
        offered = largest.sort_values(ascending=False, kind="stable").to_dict()
        by_name = rows.set_index("algorithm", drop=False).to_dict("index")
        found.append(Site(case, by_name, offered, pd.to_numeric(sweep["value"]).max()))
    return found

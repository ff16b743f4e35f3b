"""Which controller to follow a dispatch with, and how much a site can offer, by the tables."""

from dataclasses import dataclass

import pandas as pd

from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.reporting import style, views
from psimbo.reporting.views import Row
from psimbo.tasks.dispatch import offers
from psimbo.tasks.dispatch.tables import OFFERED_VIOLATION_TIME

MOST_CURVES = 3  # beside the user's own; more hide each other


@dataclass(frozen=True)
class SiteResults:
    """One scenario."""

    case: CaseInfo
    ranking: Ranking
    rows: dict[str, Row]  # by algorithm, as ranked; `beyond` marks those that break the limits
    offered: dict[str, float]  # kW by algorithm, the most first; empty with no sweep of capacities
    swept: float  # the largest capacity that was tried

    @property
    def best(self) -> Row:
        return next(iter(self.rows.values()))

    @property
    def baseline(self) -> Row:
        return self.rows[self.ranking.baseline]

    def drawn(self) -> list[str]:
        """The baseline, POGD and the best, with the user's own."""
        wanted = dict.fromkeys([self.baseline["algorithm"], "pogd", *self.rows])
        names = [*list(wanted)[:MOST_CURVES], *style.users_algorithms(self.rows)]
        return list(dict.fromkeys(names))


def sites(rankings: list[Ranking], table: pd.DataFrame, sweeps: pd.DataFrame) -> list[SiteResults]:
    """Describe each scenario with a dispatch, in the configuration's order."""
    found = []
    for ranking in (ranking for ranking in rankings if ranking.case["dispatch"]):
        name, beyond = ranking.scenario, table["most_violation_time"] > OFFERED_VIOLATION_TIME
        rows = views.ranked_rows(rankings, name, table.assign(beyond=beyond))
        sweep = sweeps[(sweeps["scenario"] == name) & (sweeps["parameter"] == offers.CAPACITY)]
        largest = offers.largest(sweep) if len(sweep) else pd.Series(dtype=float)
        offered = largest.sort_values(ascending=False, kind="stable").to_dict()
        found.append(
            SiteResults(ranking.case, ranking, rows, offered, pd.to_numeric(sweep["value"]).max())
        )
    return found

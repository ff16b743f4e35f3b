"""Gather each dispatch scenario's results: the ranked controllers, and what the site can offer."""

from dataclasses import dataclass

import pandas as pd

from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.reporting import style, views
from psimbo.reporting.views import Row
from psimbo.tasks.dispatch import offers
from psimbo.tasks.dispatch.tables import MAX_VIOLATION_TIME

# The number of controllers that are drawn in addition to the user's own controllers. More curves
# would hide each other.
MAX_CURVES = 3


@dataclass(frozen=True)
class SiteResults:
    """The results of one dispatch scenario.

    Attributes:
        case: The description of any one algorithm's runs on this scenario. Use only the entries
            that describe the scenario, since the other entries differ between algorithms.
        ranking: The scenario's ranking.
        rows: The rows of dispatch.csv, keyed by algorithm, in the order of the ranking. The added
            entry `violates_limits` marks a controller that is beyond a limit for too much of the
            time.
        offers_kw: The largest capacity that each algorithm can offer, with the highest first.
            It is empty if the capacity was not swept.
        largest_tried_kw: The largest capacity in the sweep.
    """

    case: CaseInfo
    ranking: Ranking
    rows: dict[str, Row]
    offers_kw: dict[str, float]
    largest_tried_kw: float

    @property
    def best(self) -> Row:
        """The row of the controller that ranks first."""
        return next(iter(self.rows.values()))

    @property
    def baseline(self) -> Row:
        """The row of the baseline, which is the integral controller if it ran, or else POGD."""
        return self.rows[self.ranking.baseline]

    def algorithms_to_draw(self) -> list[str]:
        """Return the baseline, POGD, the best other controller, and the user's controllers."""
        by_priority = dict.fromkeys([self.baseline["algorithm"], "pogd", *self.rows])
        names = [*list(by_priority)[:MAX_CURVES], *style.users_algorithms(self.rows)]
        return list(dict.fromkeys(names))


def list_sites(
    rankings: list[Ranking], summary: pd.DataFrame, sweeps: pd.DataFrame
) -> list[SiteResults]:
    """Return the results of each dispatch scenario, in the configuration's order."""
    summary = summary.assign(violates_limits=summary["most_violation_time"] > MAX_VIOLATION_TIME)
    capacity_sweeps = sweeps[sweeps["parameter"] == offers.CAPACITY_PARAMETER]
    sites = []
    for ranking in (ranking for ranking in rankings if ranking.case["dispatch"]):
        rows = views.ranked_rows(rankings, ranking.scenario, summary)
        sweep = capacity_sweeps[capacity_sweeps["scenario"] == ranking.scenario]
        largest = offers.largest_offers(sweep) if len(sweep) else pd.Series(dtype=float)
        offers_kw = largest.sort_values(ascending=False, kind="stable").to_dict()
        largest_tried_kw = pd.to_numeric(sweep["value"]).max()
        sites.append(SiteResults(ranking.case, ranking, rows, offers_kw, largest_tried_kw))
    return sites

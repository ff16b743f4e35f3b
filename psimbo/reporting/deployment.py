"""Recommend a controller for each stress test: the first in the ranking, if it is safe.

A stress test is a scenario in which the faults of the control loop, such as delay, are drawn at
random for each seed or are varied in a sweep.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import UNCONTROLLED, CaseInfo
from psimbo.reporting import style, views
from psimbo.reporting.views import Row

# A simpler controller is nearly as good as the best if its voltage score is at most this much
# higher. That score is mainly the curtailed fraction of the available energy, so this margin is 0.2
# percentage points.
NEAR_SCORE = 0.002
# Without voltage and loading limits, a controller is nearly as good if its error is at most this
# many times the best controller's.
NEAR_RATIO = 1.1


@dataclass(frozen=True)
class Recommendation:
    """The controller to deploy on one scenario.

    Attributes:
        case: The description of any one algorithm's runs on this scenario. Use only the entries
            that describe the scenario, since the other entries differ between algorithms.
        ranking: The scenario's ranking.
        rows: The scenario's rows of stress.csv, keyed by algorithm, in the order of the ranking.
        chosen: The row of the controller that ranks first, or None if even that one is unsafe.
        simpler: The row of the simplest safe controller that is nearly as good, or None if the
            chosen controller is itself the simplest.
    """

    case: CaseInfo
    ranking: Ranking
    rows: dict[str, Row]
    chosen: Row | None
    simpler: Row | None


def sort_by_simplicity(algorithms: Iterable[str]) -> list[str]:
    """Sort algorithms from the simplest to the most complex, starting with no control."""
    return sorted(style.sort_algorithms(algorithms), key=lambda name: name != UNCONTROLLED)


def list_recommendations(rankings: list[Ranking], stress: pd.DataFrame) -> list[Recommendation]:
    """Return the recommendation for each stress test, in the configuration's order."""
    return [
        _recommend(ranking, views.ranked_rows(rankings, ranking.scenario, stress))
        for ranking in rankings
        if ranking.case["stress"] and not ranking.twins
    ]


def _recommend(ranking: Ranking, rows: dict[str, Row]) -> Recommendation:
    """Choose the best controller of one ranking, and a simpler one that is nearly as good."""
    best, safe = ranking.best, ranking.rows[ranking.rows["safe"]]
    if not best["safe"]:
        return Recommendation(ranking.case, ranking, rows, None, None)
    if ranking.case["voltage"]:
        nearly_as_good = safe.index[safe["value"] <= best["value"] + NEAR_SCORE]
    else:
        nearly_as_good = safe.index[safe["ratio"] <= NEAR_RATIO * best["ratio"]]
    simplest = sort_by_simplicity([best["algorithm"], *nearly_as_good])[0]
    simpler = rows[simplest] if simplest != best["algorithm"] else None
    return Recommendation(ranking.case, ranking, rows, rows[best["algorithm"]], simpler)

"""Which controller to deploy in a loop that nobody tuned for: the first in its ranking."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import UNCONTROLLED, CaseInfo
from psimbo.reporting import style, views
from psimbo.reporting.views import Row

# A simpler controller is nearly as good if its score is at most this much higher, or without
# limits if its ratio to POGD is at most this many times as high.
NEAR_SCORE, NEAR_RATIO = 0.002, 1.1


@dataclass(frozen=True)
class Verdict:
    """The advice on one scenario."""

    case: CaseInfo
    ranking: Ranking
    rows: dict[str, Row]  # of stress.csv, by algorithm and in the order of the ranking
    chosen: Row | None  # the first, if it is sound
    simpler: Row | None  # the simplest sound controller that is nearly as good, if that is another


def ordered(algorithms: Iterable[str]) -> list[str]:
    """Sort algorithms from no control on to ever less simple ones."""
    return sorted(style.ordered(algorithms), key=lambda name: name != UNCONTROLLED)


def verdicts(rankings: list[Ranking], stress: pd.DataFrame) -> list[Verdict]:
    """Give the advice on each scenario with drawn loops, in the configuration's order."""
    return [
        _verdict(ranking, views.ranked_rows(rankings, ranking.scenario, stress))
        for ranking in rankings
        if ranking.case["stress"] and not ranking.twins
    ]


def _verdict(ranking: Ranking, rows: dict[str, Row]) -> Verdict:
    best, sound = ranking.best, ranking.rows[ranking.rows["sound"]]
    if not best["sound"]:
        return Verdict(ranking.case, ranking, rows, None, None)
    if ranking.case["voltage"]:
        near = sound.index[sound["value"] <= best["value"] + NEAR_SCORE]
    else:
        near = sound.index[sound["ratio"] <= NEAR_RATIO * best["ratio"]]
    simplest = ordered([best["algorithm"], *near])[0]
    simpler = rows[simplest] if simplest != best["algorithm"] else None
    return Verdict(ranking.case, ranking, rows, rows[best["algorithm"]], simpler)

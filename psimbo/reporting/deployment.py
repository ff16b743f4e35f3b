"""Which controller to deploy in a loop that nobody tuned for, by the stress tables."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from psimbo.analysis.table_kinds import NEGLIGIBLE, UNCONTROLLED, CaseInfo
from psimbo.reporting import style
from psimbo.reporting.advice import UNSAFE
from psimbo.reporting.views import Row

SAFE_PEAK = 0.005  # p.u.: a twentieth of the usual band
HELD = 0.1  # a controller holds the limits if it leaves this share of POGD's median violation
# A simpler controller is as good if it curtails at most this much more, or errs this much more.
AS_FRUGAL, AS_NEAR = 0.002, 1.1


@dataclass(frozen=True)
class Verdict:
    """On one scenario."""

    case: CaseInfo
    rows: dict[str, Row]  # by algorithm, the simplest first
    chosen: Row | None


def ordered(algorithms: Iterable[str]) -> list[str]:
    """From no control on to ever less simple ones."""
    return sorted(style.ordered(algorithms), key=lambda name: name != UNCONTROLLED)


def verdicts(cases: list[CaseInfo], stress: pd.DataFrame) -> list[Verdict]:
    """In the configuration's order."""
    main = {case["scenario"]: case for case in cases if case["study"] == "main" and case["stress"]}
    return [_verdict(case, stress[stress["scenario"] == name]) for name, case in main.items()]


def _verdict(case: CaseInfo, table: pd.DataFrame) -> Verdict:
    """The sound controller that curtails least, or without limits the one nearest to the optimum.
    Of several that are as good, the simplest."""
    table = table.set_index("algorithm", drop=False).loc[ordered(table["algorithm"])]
    rivals = table[(table["failures"] == 0) & (table.index != UNCONTROLLED)]
    if case["voltage"]:
        held = rivals["harm"] <= max(HELD * table.loc["pogd", "harm"], NEGLIGIBLE)
        sound = rivals[held & (rivals["peak"] <= SAFE_PEAK)]
        best = sound[sound["curtailed_share"] <= sound["curtailed_share"].min() + AS_FRUGAL]
    else:
        sound = rivals[rivals["harm_worst"] <= UNSAFE * rivals["harm_worst"].min()]
        best = sound[sound["harm"] <= AS_NEAR * sound["harm"].min()]
    chosen = next(iter(best.to_dict("records")), None)
    return Verdict(case, table.to_dict("index"), chosen)

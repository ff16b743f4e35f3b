"""The paper's claims as tests, each judged on the interval of a median over seeds."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psimbo.analysis import formatting, statistics
from psimbo.arrays import Array

PAPER_STEPS = 8640  # the window of `comparable` scales with the horizon
Runs = Mapping[str, Mapping[str, Array]]  # one seed's stored run, by algorithm
BELOW_ONE, ABOVE_ONE = (-np.inf, np.nextafter(1.0, 0.0)), (1.0, np.inf)


@dataclass(frozen=True)
class Estimate:
    """A median over seeds with its interval, which is NaN if the seeds support none."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, sample: pd.Series) -> "Estimate":
        return cls(sample.dropna().median(), *statistics.interval(sample.to_numpy()))

    def factor(self) -> "Estimate":
        """Of a ratio: how many times the larger side is the smaller."""
        with np.errstate(divide="ignore"):
            ratios = np.maximum([self.value, self.low, self.high], 0.0)
            value, *ends = np.maximum(ratios, 1.0 / ratios)
        return Estimate(value, 1.0 if self.low <= 1.0 <= self.high else min(ends), max(ends))

    def worse(self, other: "Estimate") -> "Estimate":
        """The larger of two."""
        pairs = ((self.value, other.value), (self.low, other.low), (self.high, other.high))
        return Estimate(*(np.max(pair) for pair in pairs))

    def verdict(self, holds: tuple[float, float]) -> str:
        if holds[0] <= self.low and self.high <= holds[1]:
            return "reproduced"
        return "not reproduced" if self.high < holds[0] or holds[1] < self.low else "inconclusive"


def facts(runs: Runs) -> dict[str, float]:
    """What the claims need to know of one seed; NaN where a failed run leaves it unknown.

    A solver that fails where it is claimed to be good counts as infinitely bad. One that fails as
    the other side of a comparison proves nothing.
    """
    error = {name: run["error"] for name, run in runs.items() if "error" in run}
    steps = max(map(len, error.values()), default=4)
    quarter = steps // 4
    window = slice(2000 * steps // PAPER_STEPS, 6000 * steps // PAPER_STEPS)

    def ratio(name: str, other: str, reduce: Callable[[Array], float] = np.sum) -> float:
        if other not in error:
            return np.nan
        with np.errstate(all="ignore"):
            own = reduce(error[name]) if name in error else np.inf
            return float(np.divide(own, reduce(error[other])))

    violations = [float(run.get("max_violation", np.nan)) for run in runs.values()]
    result = {
        "violation": np.nanmax([0.0, *violations]),
        "unchecked": np.isnan(violations).sum(),
        "warmup": np.nan,
        "differs": False,
        "window": ratio("pcbw", "psimbo", lambda e: e[window].sum()),
        "pcbw/psimbo": ratio("pcbw", "psimbo"),
        "literal": ratio("pcbw_literal", "pogd"),
        "footnote": ratio("psimbo_footnote", "psimbo") if "psimbo_footnote" in error else np.nan,
    }
    if {"psimbo", "pogd"} <= error.keys():
        second_phase = runs["psimbo"]["phase"] == 2
        result["warmup"] = warmup = int(np.argmax(second_phase)) if second_phase.any() else steps
        result["differs"] = not np.array_equal(error["psimbo"][:warmup], error["pogd"][:warmup])
    for name in ("pcbw", "psimbo"):
        second = error[name][quarter : 2 * quarter] if name in error else np.inf
        result[f"first {name}"] = ratio(name, "pogd", lambda e: float(np.median(e[:quarter])))
        result[f"second {name}"] = float(np.median(second))
        result[f"total {name}"] = ratio(name, "pogd")
    return result


def judge(seeds: Iterable[Runs]) -> pd.DataFrame:
    """The table of claims."""
    table = pd.DataFrame(map(facts, seeds)).astype(float)
    m = {name: Estimate.of(table[name]) for name in table}

    def both(key: str) -> str:
        pcbw, psimbo = (
            formatting.number(m[f"{key} {name}"].value, zero_below=formatting.FINEST_ERROR)
            for name in ("pcbw", "psimbo")
        )
        return f"PCBW {pcbw}, P-SIMBO {psimbo}"

    # This one is no median: it must hold in every run, and a run that failed cannot be checked.
    violation = table["violation"].max()
    feasible = Estimate(violation, violation, np.inf if table["unchecked"].any() else violation)
    identical = int(table["warmup"].count() - table["differs"].sum())
    first = m["first pcbw"].factor().worse(m["first psimbo"].factor())
    second, total = (m[f"{key} pcbw"].worse(m[f"{key} psimbo"]) for key in ("second", "total"))
    # fmt: off
    claims = [
        ("feasible", "Set-points respect the limits", feasible, "0", (0.0, 0.0),
         "largest violation on any seed"),
        ("warmup", "P-SIMBO equals POGD for about 500 steps", m["warmup"], "250 to 1000",
         (250, 1000), f"steps in phase 1; identical to POGD on {identical} of {len(table)} seeds"),
        ("first_quarter", "All perform alike at first", first, "<= 10", (-np.inf, 10.0),
         f"factor from POGD's first-quarter median error; ratios: {both('first')}"),
        ("accuracy", "PCBW and P-SIMBO get close to 1e-6", second, "<= 1e-5", (-np.inf, 1e-5),
         f"second-quarter median error: {both('second')}"),
        ("long_term", "PCBW and P-SIMBO beat POGD in the long term", total, "< 1", BELOW_ONE,
         f"cumulative error over POGD's: {both('total')}"),
        ("comparable", "PCBW and P-SIMBO are alike in steps 2000 to 6000", m["window"].factor(),
         "<= 2", (-np.inf, 2.0), "factor between their errors summed there"),
        ("pcbw_best", "PCBW ends below P-SIMBO", m["pcbw/psimbo"], "< 1", BELOW_ONE,
         "cumulative error of PCBW over P-SIMBO's"),
        ("omega_10", "PCBW with omega_0 = 10 beats POGD", m["literal"], "< 1", BELOW_ONE,
         "cumulative error over POGD's"),
        ("anti_windup", "Anti-windup does not help P-SIMBO (footnote)", m["footnote"], ">= 1",
         ABOVE_ONE, "cumulative error with the term over that without"),
    ]
    # fmt: on
    rows = []
    for name, claim, found, threshold, holds, detail in claims:
        refuted = name == "warmup" and table["differs"].any()
        verdict = "not reproduced" if refuted else found.verdict(holds)
        rows.append((name, claim, found.value, threshold, verdict, detail, found.low, found.high))
    columns = ["id", "claim", "measured", "threshold", "verdict", "detail", "low", "high"]
    return pd.DataFrame(rows, columns=columns)

"""Test the paper's claims. Each test uses the 95% confidence interval of a median over seeds."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psimbo.analysis import formatting, statistics
from psimbo.arrays import Array

Runs = Mapping[str, Mapping[str, Array]]  # the stored runs of one seed, keyed by algorithm
Range = tuple[float, float]  # the lowest and the highest value at which a claim holds

# The number of steps in the paper's run. One claim concerns its steps 2000 to 6000. For a run of
# another length, that window is scaled in proportion.
PAPER_STEPS = 8640
BELOW_ONE: Range = (-np.inf, np.nextafter(1.0, 0.0))
AT_LEAST_ONE: Range = (1.0, np.inf)


@dataclass(frozen=True)
class Estimate:
    """A median over the seeds, with its 95% confidence interval.

    The ends of the interval are NaN if there are too few seeds.
    """

    value: float
    low: float
    high: float

    @classmethod
    def from_sample(cls, sample: pd.Series) -> "Estimate":
        """Estimate the median of a sample with one value for each seed. NaN means unknown."""
        return cls(sample.dropna().median(), *statistics.interval(sample.to_numpy()))

    def as_factor(self) -> "Estimate":
        """Convert a ratio r to max(r, 1/r), the factor between the two quantities."""
        with np.errstate(divide="ignore"):
            ratios = np.maximum([self.value, self.low, self.high], 0.0)
            value, *ends = np.maximum(ratios, 1.0 / ratios)
        return Estimate(value, 1.0 if self.low <= 1.0 <= self.high else min(ends), max(ends))

    def maximum(self, other: "Estimate") -> "Estimate":
        """Return the field-by-field maximum of this estimate and `other`."""
        pairs = ((self.value, other.value), (self.low, other.low), (self.high, other.high))
        return Estimate(*(np.max(pair) for pair in pairs))

    def verdict(self, accepted: Range) -> str:
        """Return the verdict on a claim that holds for the values in the range `accepted`.

        The verdict is "reproduced" if the confidence interval lies wholly inside that range, "not
        reproduced" if it lies wholly outside, and "inconclusive" otherwise.
        """
        lowest, highest = accepted
        if lowest <= self.low and self.high <= highest:
            return "reproduced"
        return "not reproduced" if self.high < lowest or highest < self.low else "inconclusive"


@dataclass(frozen=True)
class Claim:
    """One claim of the paper, with the evidence on it. Its texts go into claims.csv."""

    id: str
    statement: str
    measured: Estimate
    threshold: str  # the range `accepted`, written as text
    accepted: Range
    detail: str  # what was measured
    refuted: bool = False  # whether other evidence refutes the claim, whatever the interval says


def measure_seed(runs: Runs) -> dict[str, float]:
    """Return the quantities that the claims need from one seed. An unknown quantity is NaN.

    Most quantities compare a solver with a rival. If the solver's run fails, its error counts as
    infinite. If the rival's run fails, the seed proves nothing and the quantity is unknown.
    """
    errors = {name: run["error"] for name, run in runs.items() if "error" in run}
    steps = max(map(len, errors.values()), default=4)
    quarter = steps // 4
    window = slice(2000 * steps // PAPER_STEPS, 6000 * steps // PAPER_STEPS)

    def ratio(name: str, other: str, reduce: Callable[[Array], float] = np.sum) -> float:
        """Return reduce(errors of `name`) / reduce(errors of `other`)."""
        if other not in errors:
            return np.nan
        with np.errstate(all="ignore"):
            numerator = reduce(errors[name]) if name in errors else np.inf
            return float(np.divide(numerator, reduce(errors[other])))

    violations = [float(run.get("max_violation", np.nan)) for run in runs.values()]
    footnote_ran = "psimbo_footnote" in errors
    result = {
        "violation": np.nanmax([0.0, *violations]),
        "unchecked_runs": np.isnan(violations).sum(),
        "warmup_steps": np.nan,
        "warmup_differs": False,
        "window_ratio": ratio("pcbw", "psimbo", lambda error: error[window].sum()),
        "pcbw_to_psimbo": ratio("pcbw", "psimbo"),
        "literal_to_pogd": ratio("pcbw_literal", "pogd"),
        "footnote_to_psimbo": ratio("psimbo_footnote", "psimbo") if footnote_ran else np.nan,
    }
    if {"psimbo", "pogd"} <= errors.keys():
        in_phase_2 = runs["psimbo"]["phase"] == 2
        warmup = int(np.argmax(in_phase_2)) if in_phase_2.any() else steps
        identical = np.array_equal(errors["psimbo"][:warmup], errors["pogd"][:warmup])
        result["warmup_steps"], result["warmup_differs"] = warmup, not identical
    for name in ("pcbw", "psimbo"):
        second_quarter = errors[name][quarter : 2 * quarter] if name in errors else np.inf
        result[f"first_quarter_ratio {name}"] = ratio(
            name, "pogd", lambda error: float(np.median(error[:quarter]))
        )
        result[f"second_quarter_error {name}"] = float(np.median(second_quarter))
        result[f"total_ratio {name}"] = ratio(name, "pogd")
    return result


def judge(seeds: Iterable[Runs]) -> pd.DataFrame:
    """Return the table of claims.csv, with the verdict on each claim over these seeds."""
    rows = [
        {
            "id": claim.id,
            "claim": claim.statement,
            "measured": claim.measured.value,
            "threshold": claim.threshold,
            "verdict": (
                "not reproduced" if claim.refuted else claim.measured.verdict(claim.accepted)
            ),
            "detail": claim.detail,
            "low": claim.measured.low,
            "high": claim.measured.high,
        }
        for claim in _list_claims(pd.DataFrame(map(measure_seed, seeds)).astype(float))
    ]
    return pd.DataFrame(rows)


def _list_claims(by_seed: pd.DataFrame) -> list[Claim]:
    """Return the claims with their evidence, given a row from `measure_seed` for each seed."""
    medians = {name: Estimate.from_sample(by_seed[name]) for name in by_seed}

    def of_both_methods(quantity: str) -> tuple[Estimate, Estimate]:
        return medians[f"{quantity} pcbw"], medians[f"{quantity} psimbo"]

    def describe_both(quantity: str) -> str:
        pcbw, psimbo = (
            formatting.number(estimate.value, zero_below=formatting.FINEST_ERROR)
            for estimate in of_both_methods(quantity)
        )
        return f"PCBW {pcbw}, P-SIMBO {psimbo}"

    # Feasibility must hold in every run, so no median is taken. A failed run cannot be checked, so
    # it makes the upper bound on the violation infinite.
    violation = by_seed["violation"].max()
    violation_bound = np.inf if by_seed["unchecked_runs"].any() else violation
    identical_seeds = int(by_seed["warmup_steps"].count() - by_seed["warmup_differs"].sum())
    # A claim on both PCBW and P-SIMBO is judged by the worse of the two.
    first_quarter_factors = map(Estimate.as_factor, of_both_methods("first_quarter_ratio"))
    return [
        Claim(
            id="feasible",
            statement="Set-points respect the limits",
            measured=Estimate(violation, violation, violation_bound),
            threshold="0",
            accepted=(0.0, 0.0),
            detail="largest violation on any seed",
        ),
        Claim(
            id="warmup",
            statement="P-SIMBO equals POGD for about 500 steps",
            measured=medians["warmup_steps"],
            threshold="250 to 1000",
            accepted=(250, 1000),
            detail="steps in phase 1; "
            f"identical to POGD on {identical_seeds} of {len(by_seed)} seeds",
            refuted=by_seed["warmup_differs"].any(),
        ),
        Claim(
            id="first_quarter",
            statement="All perform alike at first",
            measured=Estimate.maximum(*first_quarter_factors),
            threshold="<= 10",
            accepted=(-np.inf, 10.0),
            detail="factor from POGD's first-quarter median error; "
            f"ratios: {describe_both('first_quarter_ratio')}",
        ),
        Claim(
            id="accuracy",
            statement="PCBW and P-SIMBO get close to 1e-6",
            measured=Estimate.maximum(*of_both_methods("second_quarter_error")),
            threshold="<= 1e-5",
            accepted=(-np.inf, 1e-5),
            detail=f"second-quarter median error: {describe_both('second_quarter_error')}",
        ),
        Claim(
            id="long_term",
            statement="PCBW and P-SIMBO beat POGD in the long term",
            measured=Estimate.maximum(*of_both_methods("total_ratio")),
            threshold="< 1",
            accepted=BELOW_ONE,
            detail=f"cumulative error over POGD's: {describe_both('total_ratio')}",
        ),
        Claim(
            id="comparable",
            statement="PCBW and P-SIMBO are alike in steps 2000 to 6000",
            measured=medians["window_ratio"].as_factor(),
            threshold="<= 2",
            accepted=(-np.inf, 2.0),
            detail="factor between their errors summed there",
        ),
        Claim(
            id="pcbw_best",
            statement="PCBW ends below P-SIMBO",
            measured=medians["pcbw_to_psimbo"],
            threshold="< 1",
            accepted=BELOW_ONE,
            detail="cumulative error of PCBW over P-SIMBO's",
        ),
        Claim(
            id="omega_10",
            statement="PCBW with omega_0 = 10 beats POGD",
            measured=medians["literal_to_pogd"],
            threshold="< 1",
            accepted=BELOW_ONE,
            detail="cumulative error over POGD's",
        ),
        Claim(
            id="anti_windup",
            statement="Anti-windup does not help P-SIMBO (footnote)",
            measured=medians["footnote_to_psimbo"],
            threshold=">= 1",
            accepted=AT_LEAST_ONE,
            detail="cumulative error with the term over that without",
        ),
    ]

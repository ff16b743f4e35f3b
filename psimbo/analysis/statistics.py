"""Statistics that compare two algorithms seed by seed, and count a failed run as a loss."""

from functools import cache

import numpy as np

from psimbo.arrays import Array

CONFIDENCE = 0.95  # the least probability with which an interval covers the true median
TIE = 1e-9  # a ratio this close to 1 differs only by rounding, and counts as a tie


def ratios(values: Array, baseline: Array) -> Array:
    """Return the ratio of `values` to `baseline` for each seed.

    NaN marks a failed run. A NaN in `values` gives an infinite ratio. A seed with a NaN in
    `baseline` is left out.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.where(values == baseline, 1.0, values / baseline)
    return np.where(np.isnan(values), np.inf, result)[~np.isnan(baseline)]


def compare(values: Array, baseline: Array) -> dict[str, float]:
    """Compare `values` with `baseline` seed by seed.

    Return the median ratio with its confidence interval, the largest ratio, and the number of wins.
    A win is a seed with a ratio below 1.
    """
    paired = ratios(values, baseline)
    worst, wins = paired.max() if paired.size else np.nan, int(np.sum(paired < 1.0 - TIE))
    return median("ratio", paired) | {"ratio_worst": worst, "wins": wins}


def median(name: str, sample: Array) -> dict[str, float]:
    """Return the median and its confidence interval, as the columns NAME, NAME_low, NAME_high."""
    low, high = interval(sample)
    middle = float(np.median(sample)) if sample.size else np.nan
    return {name: middle, f"{name}_low": low, f"{name}_high": high}


def interval(sample: Array) -> tuple[float, float]:
    """Return a distribution-free confidence interval for the median.

    The ends are two order statistics that enclose the true median with at least 95% probability;
    this is the interval of the sign test. Fewer than six values allow no such interval, and give
    NaN.

    A NaN in the sample is an unknown value. It is taken as -∞ for the lower end and as +∞ for the
    upper end, so it can only widen the interval.
    """
    rank = _interval_rank(sample.size)
    if rank == 0:
        return np.nan, np.nan
    unknown = np.isnan(sample)
    low = np.sort(np.where(unknown, -np.inf, sample))[rank - 1]
    high = np.sort(np.where(unknown, np.inf, sample))[-rank]
    return float(low), float(high)


@cache
def _interval_rank(size: int) -> int:
    """Return the rank, counted from 1, of the order statistics that bound the interval.

    That is the largest r with P(B < r) ≤ (1 - CONFIDENCE) / 2, where B is the number of values
    below the true median. The binomial distribution is summed exactly, in integers.
    """
    # Each value lies above or below the median, which gives 2^size equally likely patterns.
    # `allowed` is the number of patterns that one tail of the distribution may hold.
    allowed = 2**size // round(2 / (1.0 - CONFIDENCE))
    # `with_exactly` counts the patterns that have exactly `rank` values below the median, and
    # `with_at_most` counts those that have `rank` or fewer.
    rank, with_exactly, with_at_most = 0, 1, 1
    while with_at_most <= allowed:
        with_exactly = with_exactly * (size - rank) // (rank + 1)
        rank, with_at_most = rank + 1, with_at_most + with_exactly
    return rank

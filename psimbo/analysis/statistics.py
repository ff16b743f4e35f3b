"""Paired comparisons over seeds, in which a failed run is a loss."""

from functools import cache

import numpy as np

from psimbo.arrays import Array

CONFIDENCE = 0.95
TIE = 1e-9  # ratios this close to 1 are rounding, not wins


def ratios(values: Array, baseline: Array) -> Array:
    """Seed by seed. A failed run (NaN) gives infinity; a failed baseline drops the seed."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.where(values == baseline, 1.0, values / baseline)
    return np.where(np.isnan(values), np.inf, result)[~np.isnan(baseline)]


def compare(values: Array, baseline: Array) -> dict[str, float]:
    """The median paired ratio, its interval, the worst ratio and the wins."""
    paired = ratios(values, baseline)
    worst, wins = paired.max() if paired.size else np.nan, int(np.sum(paired < 1.0 - TIE))
    return median("ratio", paired) | {"ratio_worst": worst, "wins": wins}


def median(name: str, sample: Array) -> dict[str, float]:
    """With its interval, as the columns NAME, NAME_low and NAME_high."""
    low, high = interval(sample)
    middle = float(np.median(sample)) if sample.size else np.nan
    return {name: middle, f"{name}_low": low, f"{name}_high": high}


def interval(sample: Array) -> tuple[float, float]:
    """Two of the sample's values that enclose the true median with at least 95% probability,
    whatever the distribution. Fewer than six values allow none, which gives NaN.

    A NaN among the values is unknown, and counts against each end in turn.
    """
    rank = _rank(sample.size)
    if rank == 0:
        return np.nan, np.nan
    unknown = np.isnan(sample)
    low = np.sort(np.where(unknown, -np.inf, sample))[rank - 1]
    high = np.sort(np.where(unknown, np.inf, sample))[-rank]
    return float(low), float(high)


@cache
def _rank(size: int) -> int:
    """The largest r for which fewer than r values fall below the median rarely enough."""
    allowed = 2**size // round(2 / (1.0 - CONFIDENCE))  # of the 2^size equally likely patterns
    rank, with_exactly, with_at_most = 0, 1, 1  # the patterns with `rank` values below the median
    while with_at_most <= allowed:
        with_exactly = with_exactly * (size - rank) // (rank + 1)
        rank, with_at_most = rank + 1, with_at_most + with_exactly
    return rank

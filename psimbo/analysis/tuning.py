"""The rules that pick from a grid of options. In all of them a failed run's error is NaN."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from psimbo.arrays import Array

# This share of the best candidate's mean error is added to every error. So a seed on which next to
# nothing is left cannot outweigh those on which much is.
NEGLIGIBLE = 0.1
# A stable candidate stays within this of the default's error, and one that swings has ten times it.
MUCH_WORSE = 2.0


def ranking(errors: Array) -> list[int]:
    """The rows of cumulative errors, candidates × seeds, from the best to the worst.

    The best has the fewest failures, and then the least geometric mean: unlike the median, it
    notices a candidate that blows up on one seed. Ties go to the first.
    """
    failures, known = np.isnan(errors).sum(axis=1), np.nan_to_num(errors, nan=0.0)
    means = known.mean(axis=1)[failures == failures.min()]
    negligible = NEGLIGIBLE * min(means[means > 0.0], default=1.0)
    return [int(row) for row in np.lexsort((np.log1p(known / negligible).sum(axis=1), failures))]


def pick(errors: Array) -> int:
    """The best row."""
    return ranking(errors)[0]


def objection(errors: Array, default: Array) -> str:
    """Why a candidate with these errors, one for each seed, is much worse than the default options
    with those. Empty if it is not."""
    ended = ~np.isnan(default)
    if failed := np.isnan(errors[ended]).sum():
        return f"it fails on {failed} of the {ended.sum()} seeds on which the defaults do not"
    own, usual = errors[ended].sum(), default[ended].sum()
    if own > MUCH_WORSE * usual:
        return f"its errors add up to {own:.3g}, and the defaults' to {usual:.3g}"
    return ""


def at_edge(picked: Mapping[str, Any], candidates: Sequence[Mapping[str, Any]]) -> bool:
    """Whether a picked number is the least or the greatest of several that its option was given."""
    for name, value in picked.items():
        given = (candidate[name] for candidate in candidates if name in candidate)
        numbers = {number for number in given if type(number) in (int, float)}
        if len(numbers) > 1 and value in (min(numbers), max(numbers)):
            return True
    return False

"""The rules by which tuning picks from a grid of candidate options.

In every array of errors, NaN marks a failed run.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from psimbo.arrays import Array

# This fraction of the best candidate's mean error is added to every error before the geometric mean
# is taken. Otherwise a seed with almost no error could outweigh the seeds with large errors.
ERROR_OFFSET_SHARE = 0.1
# A candidate is refused if its error exceeds this factor × the error with the default options. For
# a stable candidate the ratio stays below this factor, and for an oscillating one it is about 10.
REFUSAL_RATIO = 2.0


def ranking(errors: Array) -> list[int]:
    """Return the candidates' indices from the best to the worst.

    `errors` has a row for each candidate and a column for each seed. Candidates are ordered by
    their count of failed runs, and then by the geometric mean of their errors. Unlike the median,
    the geometric mean penalises a candidate that blows up on one seed. A tie goes to the earlier
    candidate.
    """
    failures, known = np.isnan(errors).sum(axis=1), np.nan_to_num(errors, nan=0.0)
    means = known.mean(axis=1)[failures == failures.min()]
    offset = ERROR_OFFSET_SHARE * min(means[means > 0.0], default=1.0)
    return [int(row) for row in np.lexsort((np.log1p(known / offset).sum(axis=1), failures))]


def reason_to_refuse(errors: Array, default: Array) -> str:
    """Return why a candidate is much worse than the default options, or "" if it is not.

    `errors` holds the candidate's error on each seed, and `default` holds the defaults' errors.
    """
    succeeded = ~np.isnan(default)
    if failed := np.isnan(errors[succeeded]).sum():
        return f"it fails on {failed} of the {succeeded.sum()} seeds on which the defaults do not"
    total, default_total = errors[succeeded].sum(), default[succeeded].sum()
    if total > REFUSAL_RATIO * default_total:
        return f"its errors add up to {total:.3g}, and the defaults' to {default_total:.3g}"
    return ""


def at_edge(picked: Mapping[str, Any], candidates: Sequence[Mapping[str, Any]]) -> bool:
    """Tell whether any picked number is the smallest or the largest in its option's grid."""
    for name, value in picked.items():
        given = (candidate[name] for candidate in candidates if name in candidate)
        numbers = {number for number in given if type(number) in (int, float)}
        if len(numbers) > 1 and value in (min(numbers), max(numbers)):
            return True
    return False

"""Detect sentinels: values such as -9999 that loggers and weather services write for a gap."""

import numpy as np

from psimbo.arrays import Array

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 6999, 7999)
# These values always count as missing data if they lie far outside the range of their column's
# readings.
CLEAR_SENTINELS = (*(-mark for mark in _NINES), -8888, -9900, -32767, -32768)
# These values may mean missing data, but each could also be the real power of an on/off device. In
# that device's column, the value would lie far from the only other reading, which is zero. Such a
# value therefore counts as missing only if, in at least one column of the file, it lies far outside
# the range of MIN_DISTINCT_READINGS or more different readings.
AMBIGUOUS_SENTINELS = (*_NINES, -99, -99.9, -99.99, 32767, 65535)
# The number of different readings that a column needs before they are trusted to show its range.
MIN_DISTINCT_READINGS = 3
# A value lies far outside a column's range if |value| > MIN_DISTANCE_RATIO · |reading| for every
# reading of the same sign.
MIN_DISTANCE_RATIO = 2.0
# This phrase is part of the note that tells the user about a replaced sentinel. If a gap is too
# long to fill, the module `series` finds the note by this phrase and quotes it in the error,
# because the sentinel may have caused the gap.
MARKS_A_GAP = "marks a missing value"


def replace_sentinels(columns: list[tuple[str, Array]], notes: list[str]) -> None:
    """Overwrite the sentinels with NaN, in place. `columns` holds (name, values) pairs."""
    outliers = [_outlying_sentinels(values) for _, values in columns]
    confirmed = {
        *CLEAR_SENTINELS,
        *(
            sentinel
            for candidates, shows_range in outliers
            if shows_range
            for sentinel in candidates
        ),
    }
    for (name, values), (candidates, _) in zip(columns, outliers, strict=True):
        for sentinel in confirmed.intersection(candidates):
            notes.append(
                f"{sentinel:g} in {name!r} {MARKS_A_GAP}, {(values == sentinel).sum()} time(s); "
                f"if it is a real value, write it as {sentinel + 0.001:.3f}"
            )
            values[values == sentinel] = np.nan
        extremes = {np.fmin.reduce(values), np.fmax.reduce(values)}
        for extreme in extremes & {*CLEAR_SENTINELS, *AMBIGUOUS_SENTINELS}:
            notes.append(
                f"{extreme:g} in {name!r} is read as a value that was really measured; "
                "if it stands for missing data, leave those cells empty"
            )


def _outlying_sentinels(values: Array) -> tuple[list[float], bool]:
    """Return the possible sentinels that lie far outside the range of a column's readings.

    Also return whether the column has enough different readings for that range to be trusted.
    """
    suspect = np.isin(values, (*CLEAR_SENTINELS, *AMBIGUOUS_SENTINELS))
    if not suspect.any():
        return [], False
    readings = np.unique(values[~suspect & ~np.isnan(values)])
    low = MIN_DISTANCE_RATIO * readings.min(initial=0)
    high = MIN_DISTANCE_RATIO * readings.max(initial=0)
    sentinels = [value for value in np.unique(values[suspect]).tolist() if not low <= value <= high]
    return sentinels, readings.size >= MIN_DISTINCT_READINGS

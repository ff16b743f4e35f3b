"""Detect sentinel values, such as -9999, which loggers and weather services use to mark gaps."""

import numpy as np

from psimbo.arrays import Array

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 6999, 7999)
# These values mean missing data whenever they lie far outside the range of the readings.
CLEAR_SENTINELS = (*(-mark for mark in _NINES), -8888, -9900, -32767, -32768)
# These values may be sentinels, but each could also be the real power of an on/off device. Such a
# value counts as a sentinel only if it lies far outside the known range of some column.
AMBIGUOUS_SENTINELS = (*_NINES, -99, -99.9, -99.99, 32767, 65535)
# The number of different readings that a column needs before its range counts as known.
MIN_DISTINCT_READINGS = 3
# A value is a sentinel only if |value| > MIN_DISTANCE_RATIO · |reading| for every reading of the
# same sign.
MIN_DISTANCE_RATIO = 2.0
# `series` searches the notes for this phrase, to explain a gap that is too long to fill.
MARKS_A_GAP = "marks a missing value"


def replace_sentinels(columns: list[tuple[str, Array]], notes: list[str]) -> None:
    """Overwrite the sentinel values in each named column with NaN, in place."""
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
    """Return any sentinels far from all readings, and whether the column's range is known."""
    suspect = np.isin(values, (*CLEAR_SENTINELS, *AMBIGUOUS_SENTINELS))
    if not suspect.any():
        return [], False
    readings = np.unique(values[~suspect & ~np.isnan(values)])
    low = MIN_DISTANCE_RATIO * readings.min(initial=0)
    high = MIN_DISTANCE_RATIO * readings.max(initial=0)
    sentinels = [value for value in np.unique(values[suspect]).tolist() if not low <= value <= high]
    return sentinels, readings.size >= MIN_DISTINCT_READINGS

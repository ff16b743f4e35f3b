"""The numbers that loggers and weather services write where they have no value."""

import numpy as np

from psimbo.arrays import Array

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 6999, 7999)
PLAIN = (*(-mark for mark in _NINES), -8888, -9900, -32767, -32768)
# A device that is either off or on might draw one of these, so other values must show the range.
DOUBTFUL = (*_NINES, -99, -99.9, -99.99, 32767, 65535)
VARIED = 3  # different values that show a range
APART = 2.0  # a mark lies this many times as far from zero as any reading on its side
MARKS_A_GAP = "marks a missing value"  # in the note on a mark


def blank(columns: list[tuple[str, Array]], notes: list[str]) -> None:
    """Write NaN over each column's marks."""
    found = [_apart(values) for _, values in columns]
    proven = {*PLAIN, *(mark for marks, varied in found if varied for mark in marks)}
    for (name, values), (marks, _) in zip(columns, found, strict=True):
        for mark in proven.intersection(marks):
            notes.append(
                f"{mark:g} in {name!r} {MARKS_A_GAP}, {(values == mark).sum()} time(s); if it is a "
                f"real value, write it as {mark + 0.001:.3f}"
            )
            values[values == mark] = np.nan
        for end in {np.fmin.reduce(values), np.fmax.reduce(values)} & {*PLAIN, *DOUBTFUL}:
            notes.append(f"{end:g} in {name!r} is read as a value; if it marks a gap, clear it")


def _apart(values: Array) -> tuple[list[float], bool]:
    """The marks that no reading comes near, and whether the readings show a range."""
    suspect = np.isin(values, (*PLAIN, *DOUBTFUL))
    if not suspect.any():
        return [], False
    readings = np.unique(values[~suspect & ~np.isnan(values)])
    low, high = APART * readings.min(initial=0), APART * readings.max(initial=0)
    marks = [mark for mark in np.unique(values[suspect]).tolist() if not low <= mark <= high]
    return marks, readings.size >= VARIED

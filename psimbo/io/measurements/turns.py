"""Series that take turns, as a tariff's day and night registers do. Their gaps hide nothing."""

import difflib

import numpy as np

from psimbo.arrays import Array
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.tables import Table

MOST_COLUMNS = 200  # each is compared with each, and a meter has only a few registers
GAP = 1.5  # times the usual step
SHARE = 0.05  # of the other's values; a column with fewer logs faults, and is no register
PROBE = 50  # times that are looked up first, which settles most pairs


def partners(found: list[Table], names: list[str]) -> dict[str, str]:
    """For those of `names` that have one, a series of the file with values only in their gaps."""
    columns = [(table, c) for table in found for c in table.columns if not c.aside]
    if not names or not 1 < len({column.name for _, column in columns}) <= MOST_COLUMNS:
        return {}
    parts: dict[str, list[Array]] = {}
    for table, column in columns:
        if numbers.holds_numbers(column.cells):
            filled = times.each(
                lambda cell: cell.lower() not in numbers.MISSING, column.cells, bool
            )
            parts.setdefault(column.name, []).append(table.times.clock[filled].astype("int64"))
    clocks = {name: np.sort(np.concatenate(own)) for name, own in parts.items()}
    pairs = {}
    for name in filter(clocks.__contains__, names):
        others = [other for other in clocks if _in_gaps(clocks[other], clocks[name])]
        if others:
            pairs[name] = difflib.get_close_matches(name, others, 1, 0.0)[0]
    return pairs


def _in_gaps(other: Array, own: Array) -> bool:
    inside = other[np.searchsorted(other, own[0]) : np.searchsorted(other, own[-1], "right")]
    for probe in (inside[:PROBE], inside):
        after = np.searchsorted(own, probe)
        if inside.size < SHARE * own.size or (own[after] == probe).any():
            return False
    steps = np.diff(own)
    return bool((steps[after - 1] > GAP * np.median(steps)).all())

"""Detect series that alternate, as the day and night registers of a two-rate meter do.

The gaps in such a series are not missing measurements, so filling them would invent load.
"""

import difflib

import numpy as np

from psimbo.arrays import Array
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.tables import Table

# The most columns that a file may have and still be checked. The check compares every pair of
# columns, and a meter has only a few registers.
MAX_COLUMNS = 200
# A step counts as a gap if it is longer than this multiple of the median step.
MIN_GAP_RATIO = 1.5
# The partner of a series is a column that has values only in the gaps of that series. This constant
# is the least ratio (number of values in the partner) / (number of values in the series). A column
# with fewer values is more likely a log of alarms than a register.
MIN_PARTNER_SHARE = 0.05
# The number of time stamps in a quick first comparison, which rules out most pairs of columns.
PROBE_SIZE = 50


def find_partners(tables: list[Table], names: list[str]) -> dict[str, str]:
    """Map each series in `names` to a partner: a series with values only in the first one's gaps.

    A series without a partner is omitted. Among several possible partners, the one whose name is
    most similar to that of the series is chosen.
    """
    columns = [(table, c) for table in tables for c in table.columns if not c.skip_reason]
    if not names or not 1 < len({column.name for _, column in columns}) <= MAX_COLUMNS:
        return {}
    parts: dict[str, list[Array]] = {}
    for table, column in columns:
        if numbers.holds_numbers(column.cells):
            filled = times.map_cells(
                lambda cell: cell.lower() not in numbers.MISSING, column.cells, bool
            )
            parts.setdefault(column.name, []).append(table.times.clock[filled].astype("int64"))
    clocks = {name: np.sort(np.concatenate(pieces)) for name, pieces in parts.items()}
    pairs = {}
    for name in filter(clocks.__contains__, names):
        others = [other for other in clocks if _lies_in_gaps(clocks[other], clocks[name])]
        if others:
            pairs[name] = difflib.get_close_matches(name, others, 1, 0.0)[0]
    return pairs


def _lies_in_gaps(other: Array, reference: Array) -> bool:
    """Return whether the times `other` fall only in gaps of the times `reference`.

    Both arrays are sorted. Times outside the range of `reference` are ignored.
    """
    inside = other[
        np.searchsorted(other, reference[0]) : np.searchsorted(other, reference[-1], "right")
    ]
    for probe in (inside[:PROBE_SIZE], inside):
        after = np.searchsorted(reference, probe)
        if inside.size < MIN_PARTNER_SHARE * reference.size or (reference[after] == probe).any():
            return False
    steps = np.diff(reference)
    return bool((steps[after - 1] > MIN_GAP_RATIO * np.median(steps)).all())

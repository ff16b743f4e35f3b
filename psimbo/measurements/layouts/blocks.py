"""Find the blocks of data among titles, headers and footers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from psimbo.arrays import Array, stretches
from psimbo.measurements import numbers, times
from psimbo.measurements.cells import SAMPLE, Cells
from psimbo.measurements.layouts import headers, words
from psimbo.measurements.layouts.respelling import WIDEST, stamped
from psimbo.measurements.tables import Column

TITLE_RUN = (10, 2)  # rows in turn that a title may hold like data: without, and under, a header
MOST_BLOCKS = 500


@dataclass(frozen=True)
class Block:
    rows: Array
    columns: list[Column]
    dated: list[int]  # the columns that hold time stamps


def find(cells: Cells, unix: bool, notes: list[str]) -> Iterator[Block]:
    """None at all if no column holds times. `unix` lets numbers count as such."""
    for count in range(1, MOST_BLOCKS + 1):
        found = _times(cells, unix) if len(cells) else None
        if found is None or not found.any():
            return
        counts = found.sum(axis=0)
        column = int(np.argmax(counts >= 0.9 * counts.max()))
        start = _first_row(cells.text[:SAMPLE], found[:, column], column)
        above, body = cells[:start], cells[start:]
        stop = _next_header(above, body, column) if count < MOST_BLOCKS else len(body)
        found, body, cells = found[start : start + stop], body[:stop], body[stop:]

        filled = (body.text[: len(found), : found.shape[1]] != "").sum(axis=0)
        counts = found.sum(axis=0)
        dated = sorted({column, *np.flatnonzero((counts > 1) & (2 * counts > filled)).tolist()})
        body = _without_asides(above, body, dated, notes)
        yield Block(body.rows, headers.columns(above, body, dated), dated)


def _times(cells: Cells, unix: bool) -> Array:
    found = stamped(cells)
    if unix:
        head = cells.text[:SAMPLE, :WIDEST]
        seconds = np.vectorize(lambda cell: bool(times.EPOCH.fullmatch(cell)), [bool])(head)
        seconds &= [
            len(set(cells[marks])) > 1 for cells, marks in zip(head.T, seconds.T, strict=True)
        ]
        if seconds.sum(axis=0).max() > 3 * found.sum(axis=0).max():
            return np.asarray(seconds)
    return found


def _first_row(head: Array, has_time: Array, column: int) -> int:
    """A title may hold dates too, but then a header follows it, or it lacks the numbers."""
    numeric = np.vectorize(numbers.is_number, [bool])(head[:, :WIDEST])
    numeric[:, column] = False
    runs = stretches(has_time)
    longest = int(np.argmax(runs[:, 1] - runs[:, 0] + 1e-3 * np.arange(len(runs))))
    places = np.flatnonzero(numeric[slice(*runs[longest])].mean(axis=0) > 0.5)

    def is_header(row: int) -> bool:
        return not numeric[row, places].any() and bool((head[row, places] != "").any())

    def names_time(row: int) -> bool:
        return bool(row >= 0) and words.has(words.TIME, head[row, column])

    start = int(runs[longest, 0])
    for (first, stop), (following, _) in pairwise(runs[: longest + 1]):
        between = range(stop, following)
        own_header = first > 0 and any((head[row] == head[first - 1]).all() for row in between)
        headed = any(is_header(r) and (names_time(r) or not names_time(first - 1)) for r in between)
        like_data = numeric[first:stop, places].any() or not places.size
        if own_header or (
            like_data and (stop - first > TITLE_RUN[names_time(first - 1)] or not headed)
        ):
            start = int(first)
            break
    # A first row whose time is mistyped is data, to be reported, and not a header.
    while start and numeric[start - 1].any() and re.match(r"\d+[-/.:]\w", head[start - 1, column]):
        start -= 1
    return start


def _next_header(above: Cells, body: Cells, column: int) -> int:
    """A new block begins where the time column's name stands again, beside other names or
    under a title of its own."""
    for header in above.text[-headers.DEPTH :]:
        if header[column] and words.has(words.TIME, header[column]):
            for row in np.flatnonzero(body.text[:, column] == header[column]):
                titled = row and not times.looks_like_time(body.text[row - 1, column])
                if titled or (row and (body.text[row] != header).any()):
                    return int(row)
    return len(body)


def _without_asides(above: Cells, body: Cells, dated: list[int], notes: list[str]) -> Cells:
    """Less comments, the header that joined files repeat, and a footer."""
    text = body.text
    kept = np.array([cell[:1] != "#" or cell.upper() == "#N/A" for cell in text[:, 0]])
    for header in above.text[-headers.DEPTH :]:
        first = int(np.argmax(header != ""))
        alike = np.flatnonzero(text[:, first] == header[first])
        kept[alike[(text[alike] == header).all(axis=1)]] = False
    kept[0] = True
    body = body if kept.all() else body[kept]

    def is_data(row: Array) -> bool:
        """A row whose date is blank may have the one above, and a time of day."""
        if any(re.match(r"'?\d", cell) or times.is_stamp(cell) for cell in row[dated]):
            return True
        return not any(row[dated]) and any(re.match(r"\d\d?:\d\d", cell) for cell in row[:WIDEST])

    end = len(body)
    while end > 1 and not is_data(body.text[end - 1]):
        end -= 1
    if end < len(body):
        notes.append(f"left out the rows from {body.rows[end]} on, which have no time")
    return body[:end]

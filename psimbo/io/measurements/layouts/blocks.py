"""Find the blocks of data among titles, headers and footers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from psimbo.arrays import Array, stretches
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE, Cells
from psimbo.io.measurements.layouts import headers, words
from psimbo.io.measurements.layouts.respelling import WIDEST, are_clocks, stamped
from psimbo.io.measurements.tables import Column

TITLE_RUN = (10, 2)  # rows in turn that a title may hold like data: without, and under, a header
MOST_BLOCKS = 2000  # more than two years, with two blocks a day


@dataclass(frozen=True)
class Block:
    rows: Array
    columns: list[Column]
    dated: list[int]  # the columns that hold time stamps


def find(cells: Cells, unix: bool, notes: list[str]) -> Iterator[Block]:
    """None at all if no column holds times. `unix` lets numbers count as such."""
    for count in range(1, MOST_BLOCKS + 1):
        found = _times(cells, unix) if len(cells) else None
        if found is None or not found.any() or (count == 1 and _only_in_title(cells, found)):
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
        body, footer = _without_asides(above, body, dated)
        # Before another block, rows without numbers are its title.
        if len(footer) and (not len(cells) or _numeric(footer.text).any()):
            notes.append(f"left out the rows from {footer.rows[0]} on, which have no time")
        yield Block(body.rows, headers.columns(above, body, dated, notes), dated)


def _numeric(text: Array) -> Array:
    return np.asarray(np.vectorize(numbers.is_number, [bool])(text[:SAMPLE, :WIDEST]))


def _only_in_title(cells: Cells, found: Array) -> bool:
    """Whether a few dates stand in rows without numbers, above all the rows with them."""
    dated = np.flatnonzero(found.any(axis=1))
    if dated.size > TITLE_RUN[0]:
        return False
    numeric, last = (_numeric(cells.text) & ~found).sum(axis=1) > 0, dated[-1]
    # A date may be written only once, beside the first of a column of times of day.
    beside = any(are_clocks(column[:1]) and are_clocks(column) for column in cells.text[last:].T)
    return not (beside or numeric[dated].any()) and numeric[last:].sum() >= dated.size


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
    numeric = _numeric(head)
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
    under a title of its own. Under another name for the time, it must be set apart."""
    known = {
        header[column]: header
        for header in above.text[-headers.DEPTH :]
        if words.has(words.TIME, header[column])
    }
    stamps, passed = body.text[:, column], set()
    for row in np.flatnonzero((stamps < "0") | (stamps >= ":")).tolist():  # no digit comes first
        if not row or stamps[row].translate(times.DIGITS) in passed:
            continue
        if not words.has(words.TIME, stamps[row]) or times.is_stamp(stamps[row]):
            passed.add(stamps[row].translate(times.DIGITS))  # such as stamps that begin with May
            continue
        titled, cells = not times.looks_like_time(stamps[row - 1]), body.text[row]
        if stamps[row] in known:
            if titled or (cells != known[stamps[row]]).any():
                return int(row)
        elif (titled or body.rows[row] > body.rows[row - 1] + 1) and cells[0][:1] != "#":
            names = [c for c in cells if c and not (numbers.is_number(c) or times.is_stamp(c))]
            heads = any(map(times.looks_like_time, stamps[row + 1 : row + 2]))
            if heads and 1 < len(names) == (cells != "").sum():
                return int(row)
    return len(body)


def _without_asides(above: Cells, body: Cells, dated: list[int]) -> tuple[Cells, Cells]:
    """The data, less comments and the header that joined files repeat, and the footer."""
    text = body.text
    kept = np.ones(len(text), bool)
    for row in np.flatnonzero(text[:, 0] < "$"):  # it sorts just after #
        kept[row] = text[row, 0][:1] != "#" or text[row, 0].upper() == "#N/A"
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
    return body[:end], body[end:]

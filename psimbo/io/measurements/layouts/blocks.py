"""Find the blocks of time-stamped data among a file's titles, headers and footers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from psimbo.arrays import Array, stretches
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE_ROWS, Cells
from psimbo.io.measurements.layouts import headers, words
from psimbo.io.measurements.layouts.respelling import SAMPLE_COLUMNS, are_clocks, stamp_mask
from psimbo.io.measurements.tables import Column

# The most consecutive rows with dates that can still be a title. A longer run of such rows counts
# as data. The limit is 10 in general, and 2 below a header that names the time column.
MAX_TITLE_ROWS = (10, 2)
# The most blocks in a file. The limit is high enough for two years with two blocks a day.
MAX_BLOCKS = 2000


@dataclass(frozen=True)
class Block:
    """The rows of data under one header."""

    # For each row of the block, its row number in the file.
    rows: Array
    columns: list[Column]
    # The indices of the columns that hold time stamps.
    time_columns: list[int]


def find(cells: Cells, allow_unix: bool, notes: list[str]) -> Iterator[Block]:
    """Yield the file's blocks from top to bottom, or nothing if no column holds times.

    With `allow_unix`, a column of numbers may be read as Unix times.
    """
    for count in range(1, MAX_BLOCKS + 1):
        is_time = _time_mask(cells, allow_unix) if len(cells) else None
        if is_time is None or not is_time.any() or (count == 1 and _only_in_title(cells, is_time)):
            return
        counts = is_time.sum(axis=0)
        column = int(np.argmax(counts >= 0.9 * counts.max()))
        start = _first_data_row(cells.text[:SAMPLE_ROWS], is_time[:, column], column)
        above, body = cells[:start], cells[start:]
        stop = _next_header(above, body, column) if count < MAX_BLOCKS else len(body)
        is_time, body, cells = is_time[start : start + stop], body[:stop], body[stop:]

        filled = (body.text[: len(is_time), : is_time.shape[1]] != "").sum(axis=0)
        counts = is_time.sum(axis=0)
        time_columns = sorted(
            {column, *np.flatnonzero((counts > 1) & (2 * counts > filled)).tolist()}
        )
        body, footer = _split_off_footer(above, body, time_columns)
        # If another block follows, trailing rows without numbers are that block's title, and need
        # no note.
        if len(footer) and (not len(cells) or _number_mask(footer.text).any()):
            notes.append(f"left out the rows from {footer.rows[0]} on, which have no time")
        yield Block(body.rows, headers.columns(above, body, time_columns, notes), time_columns)


def _number_mask(text: Array) -> Array:
    """Return a mask of the cells that hold a number, for the first rows and columns."""
    return np.asarray(np.vectorize(numbers.is_number, [bool])(text[:SAMPLE_ROWS, :SAMPLE_COLUMNS]))


def _only_in_title(cells: Cells, is_time: Array) -> bool:
    """Return whether the file's dates occur only in a title.

    A title is a few rows that stand above the data and hold no numbers.
    """
    dated_rows = np.flatnonzero(is_time.any(axis=1))
    if dated_rows.size > MAX_TITLE_ROWS[0]:
        return False
    numeric, last = (_number_mask(cells.text) & ~is_time).sum(axis=1) > 0, dated_rows[-1]
    # A table may give its date only once, beside the first of a column of times of day.
    has_clock_column = any(
        are_clocks(column[:1]) and are_clocks(column) for column in cells.text[last:].T
    )
    return (
        not (has_clock_column or numeric[dated_rows].any())
        and numeric[last:].sum() >= dated_rows.size
    )


def _time_mask(cells: Cells, allow_unix: bool) -> Array:
    """Return a mask of the cells that hold times, for the first rows and columns.

    The mask marks either written dates or Unix times. It marks Unix times only if the column with
    the most Unix times has more than three times as many as any column has written dates.
    """
    is_stamp = stamp_mask(cells)
    if allow_unix:
        head = cells.text[:SAMPLE_ROWS, :SAMPLE_COLUMNS]
        is_unix = np.vectorize(lambda cell: bool(times.UNIX_TIME.fullmatch(cell)), [bool])(head)
        is_unix &= [
            len(set(cells[mask])) > 1 for cells, mask in zip(head.T, is_unix.T, strict=True)
        ]
        if is_unix.sum(axis=0).max() > 3 * is_stamp.sum(axis=0).max():
            return np.asarray(is_unix)
    return is_stamp


def _first_data_row(head: Array, has_time: Array, column: int) -> int:
    """Return the index of the first row of data, given which rows have a time in `column`.

    A title may hold dates too. It is told apart from data either by a header that follows it, or by
    its lack of numbers.
    """
    numeric = _number_mask(head)
    numeric[:, column] = False
    runs = stretches(has_time)
    longest = int(np.argmax(runs[:, 1] - runs[:, 0] + 1e-3 * np.arange(len(runs))))
    value_columns = np.flatnonzero(numeric[slice(*runs[longest])].mean(axis=0) > 0.5)

    def is_header(row: int) -> bool:
        """Return whether a row has text, and no numbers, in the value columns."""
        return not numeric[row, value_columns].any() and bool(
            (head[row, value_columns] != "").any()
        )

    def names_time(row: int) -> bool:
        return bool(row >= 0) and words.has(words.TIME, head[row, column])

    start = int(runs[longest, 0])
    for (first, stop), (following, _) in pairwise(runs[: longest + 1]):
        between = range(stop, following)
        header_repeats = first > 0 and any((head[row] == head[first - 1]).all() for row in between)
        header_follows = any(
            is_header(r) and (names_time(r) or not names_time(first - 1)) for r in between
        )
        like_data = numeric[first:stop, value_columns].any() or not value_columns.size
        if header_repeats or (
            like_data
            and (stop - first > MAX_TITLE_ROWS[names_time(first - 1)] or not header_follows)
        ):
            start = int(first)
            break
    # A first row with a mistyped time counts as data, so that the mistake is reported and the row
    # is not read as a header.
    while start and numeric[start - 1].any() and re.match(r"\d+[-/.:]\w", head[start - 1, column]):
        start -= 1
    return start


def _next_header(above: Cells, body: Cells, column: int) -> int:
    """Return the index in `body` of the next block's header, or `len(body)` if none follows.

    A new block begins where the time column's name appears again, provided that a title precedes
    that row or the row's other names have changed. A header that gives the time column a new name
    also begins a block, provided that a title or a blank line precedes it.
    """
    known_headers = {
        header[column]: header
        for header in above.text[-headers.MAX_HEADER_ROWS :]
        if words.has(words.TIME, header[column])
    }
    stamps, skipped_shapes = body.text[:, column], set()
    # Only a cell that does not start with a digit can be a name.
    for row in np.flatnonzero((stamps < "0") | (stamps >= ":")).tolist():
        if not row or stamps[row].translate(times.DIGITS_TO_ZERO) in skipped_shapes:
            continue
        if not words.has(words.TIME, stamps[row]) or times.is_stamp(stamps[row]):
            # This cell is not a header, so skip all later cells that differ from it only in their
            # digits. That saves time when the time stamps begin with the name of a month.
            skipped_shapes.add(stamps[row].translate(times.DIGITS_TO_ZERO))
            continue
        follows_title, cells = not times.looks_like_time(stamps[row - 1]), body.text[row]
        if stamps[row] in known_headers:
            if follows_title or (cells != known_headers[stamps[row]]).any():
                return int(row)
        elif (follows_title or body.rows[row] > body.rows[row - 1] + 1) and cells[0][:1] != "#":
            names = [c for c in cells if c and not (numbers.is_number(c) or times.is_stamp(c))]
            precedes_data = any(map(times.looks_like_time, stamps[row + 1 : row + 2]))
            if precedes_data and 1 < len(names) == (cells != "").sum():
                return int(row)
    return len(body)


def _split_off_footer(above: Cells, body: Cells, time_columns: list[int]) -> tuple[Cells, Cells]:
    """Return the rows of data and the rows of the footer.

    Comment rows are dropped, and so are repeats of the header, which occur in concatenated files.
    """
    text = body.text
    kept = np.ones(len(text), bool)
    # `$` sorts just after `#`, so this comparison quickly finds the rows that may be comments.
    for row in np.flatnonzero(text[:, 0] < "$"):
        kept[row] = text[row, 0][:1] != "#" or text[row, 0].upper() == "#N/A"
    for header in above.text[-headers.MAX_HEADER_ROWS :]:
        first = int(np.argmax(header != ""))
        alike = np.flatnonzero(text[:, first] == header[first])
        kept[alike[(text[alike] == header).all(axis=1)]] = False
    kept[0] = True
    body = body if kept.all() else body[kept]

    def is_data(row: Array) -> bool:
        """Return whether a row has a date, or a time of day whose date is in an earlier row."""
        if any(re.match(r"'?\d", cell) or times.is_stamp(cell) for cell in row[time_columns]):
            return True
        return not any(row[time_columns]) and any(
            re.match(r"\d\d?:\d\d", cell) for cell in row[:SAMPLE_COLUMNS]
        )

    end = len(body)
    while end > 1 and not is_data(body.text[end - 1]):
        end -= 1
    return body[:end], body[end:]

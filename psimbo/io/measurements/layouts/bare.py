"""Columns of numbers with no times, and perhaps no header. Each row is the next sample."""

import re
from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE, Cells
from psimbo.io.measurements.layouts import clocks, entities, headers, respelling, words
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table

ORIGIN = np.datetime64("1970-01-01", "us")
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
NO_TIMES = "no column holds dates and times."
DAY_ROWS = 1500  # a day of minutes, after which a second table would have begun
ALONG = 12  # so many numbers beside a name of their own are likelier its samples than series


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table]:
    start = _first_row(cells)
    body = cells[start:]
    columns = headers.columns(cells[:start], body, [], notes) if len(body) else []
    _check_not_along(columns, options.interval)
    columns = [_checked(column) for column in columns]
    if not any(numbers.holds_numbers(column.cells) for column in columns):
        raise InputError(
            f"{NO_TIMES} Add one, written like 2024-03-31 14:15, and separate the columns by "
            "commas, semicolons or tabs."
        )
    titles = _dated_rows(cells[:start])
    if titles and (again := _dated_rows(body[:DAY_ROWS])):
        raise InputError(
            f"row {titles[0]} and row {again[0]} hold dates, but {NO_TIMES} Make one table, with "
            "each row's date in a column."
        )
    interval = options.interval or _by_the_clock(columns)
    if interval is None:
        cause = f"a date stands only in row {titles[0]}, above the table, and " if titles else ""
        raise InputError(
            f"{cause}{NO_TIMES} Add one, written like 2024-03-31 14:15. Or, if each row is the "
            "next sample and none is left out, give `interval`, such as 1s or 15min."
        )
    if not start and not options.decimal:
        _check_commas(body)

    # A blank line is a missing sample, unless every line is followed by one.
    lines = body.rows - body.rows[0]
    places = lines // max(np.gcd.reduce(lines), 1)
    if places[-1] * interval > 200 * 365 * times.DAY:
        raise InputError("at this `interval` the rows span more than 200 years. Check it.")
    lacking = "times" if options.interval else "dates"
    notes.append(
        f"it has no {lacking}, so its rows count from 1970-01-01, one every {interval:g} s"
    )
    origin = times.Times(np.full(places.size, ORIGIN), times.span(np.full(places.size, np.nan)))
    table = Table(body.rows, origin.later(places * interval), columns)
    if entities.groups(table, [])[0]:
        raise InputError(f"{NO_TIMES} Its rows are of several series, so it needs one.")
    return [table]


def _first_row(cells: Cells) -> int:
    """The first that holds numbers or gaps wherever the last rows hold numbers."""
    tail = np.vectorize(numbers.is_number, [bool])(cells.text[:SAMPLE][-20:])
    places = tail.sum(axis=0) >= max(tail.sum(axis=0).max() / 2, 1)
    for index, row in enumerate(cells.text[:SAMPLE]):
        numeric = [numbers.is_number(cell) or cell.lower() in numbers.MISSING for cell in row]
        # A title such as `Report of May 15, 2023` has a number too, but is not full.
        below = cells.text[index + 1 : index + 2, places].ravel()
        title = not all(row[places]) and below.size and all(map(_is_name, below))
        if np.all(numeric, where=places) and any(row[places]) and not title:
            return index
    return len(cells)


def _dated_rows(cells: Cells) -> list[int]:
    """The titles that hold a date."""
    pairs = zip(cells.rows, cells.text, strict=True)
    return [
        row
        for row, text in pairs
        if not numbers.is_number(text[-1]) and respelling.DATE.search(", ".join(text))
    ]


def _is_name(cell: str) -> bool:
    return not numbers.is_number(cell) and cell.lower() not in numbers.MISSING


def _check_not_along(columns: list[Column], interval: float | None) -> None:
    """Where time runs along the rows, `interval` would swap the series and the times."""
    valued = [column for column in columns if numbers.holds_numbers(column.cells)]
    if len(valued) < respelling.FEWEST:
        return
    first = columns[0].cells
    named = len(set(first)) == len(first) and all(cell[:1].isalpha() for cell in first[1:])
    named = named and columns[0] not in valued and len(valued) >= min(ALONG, len(first) + 1)
    # Columns numbered like a day's periods may be series, so `interval` is obeyed but not offered.
    numbered = [re.sub(r"\d+", "", c.name, count=1) for c in valued if re.search(r"\d", c.name)]
    periods = clocks.period(len(numbered)) and all(map(words.SLOT.fullmatch, numbered))
    clocked = respelling.are_clocks(np.array([column.name for column in valued]))
    if named or clocked or (periods and not interval):
        raise InputError(
            f"{NO_TIMES} Time seems to run along its rows. If the header names the times of a "
            "day, add a column with each row's date. Otherwise save it with a series in each "
            "column, and a column of times written like 2024-03-31 14:15."
        )


def _checked(column: Column) -> Column:
    """Times that were not understood must not be passed over, since they may be uneven."""
    sample = [cell for cell in column.cells[:SAMPLE] if cell]
    numeric = numbers.holds_numbers(column.cells)
    named = words.has(words.TIME, column.name) or (
        clocks.is_part(column.name) and all(map(str.isdigit, sample))
    )
    written = sum(bool(re.search(r"\d[-:/.]\d", cell)) for cell in sample) > len(sample) / 2
    if not (named or (written and not numeric)) or len(set(sample)) < 2:
        return column
    if numeric:
        steps = np.diff(numbers.read_all(column.cells, "," if "," in "".join(sample) else ".")[0])
    else:
        steps = _clock_steps(column)
    if steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01):
        return replace(column, aside="counts the time")
    raise InputError(
        f"{NO_TIMES} The column {column.name!r} seems to, but {sample[0][:60]!r} and those below "
        "it are neither dates that are understood nor evenly spaced. Write them like "
        "2024-03-31 14:15."
    )


def _clock_steps(column: Column) -> Array:
    """The seconds from row to row if it holds times of day, and else one NaN."""
    if len(column.cells) < 2 or not all(map(CLOCK.fullmatch, set(column.cells))):
        return np.array([np.nan])
    return np.asarray(np.diff(times.each(times.time_of_day, column.cells, float)) % times.DAY)


def _by_the_clock(columns: list[Column]) -> float | None:
    """The interval of evenly spaced times of day. They need their seconds, since 12:30 may as well
    be minutes and seconds."""
    for column in columns:
        if column.aside and column.cells[0].count(":") == 2:
            steps = _clock_steps(column)
            return float(steps[0]) if (steps == steps[0]).all() else None
    return None


def _check_commas(body: Cells) -> None:
    """One column with decimal commas looks like two of whole numbers."""
    if body.delimiter != "," or body.text.shape[1] != 2:
        return
    if all(re.fullmatch(r"-?\d*,\d*", f"{a},{b}") for a, b in body.text[:SAMPLE]):
        raise InputError(
            f"row {body.rows[0]} and those below are ambiguous. If each holds one number with a "
            "decimal comma, give `decimal: ','` and if it holds two numbers, give `decimal: '.'`"
        )

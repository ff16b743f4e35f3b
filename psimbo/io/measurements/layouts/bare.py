"""Read columns of numbers with no dates, and perhaps no header. Each row is the next sample."""

import re
from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE_ROWS, Cells
from psimbo.io.measurements.layouts import clocks, entities, headers, respelling, words
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table

# The time that is assigned to the first row of a file without dates.
ORIGIN = np.datetime64("1970-01-01", "us")
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
NO_TIMES = "no column holds dates and times."
# If a title above the data contains a date, this many rows are searched for a second such title,
# which would start another day's table. The number is enough for a day of one-minute samples.
DAY_ROWS = 1500
# If each row has a distinct name and at least this many numbers, each row is probably one series,
# so that time runs along the rows.
MIN_SAMPLES_ALONG_ROW = 12


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table]:
    """Return the one table of a file without dates, with times that count from `ORIGIN`.

    This layout (arrangement of the cells) is tried last. If it does not fit, it therefore raises an
    error, whereas the other layouts return None.
    """
    start = _first_data_row(cells)
    body = cells[start:]
    columns = headers.columns(cells[:start], body, [], notes) if len(body) else []
    _check_not_transposed(columns, options.interval)
    columns = [_check_time_like(column) for column in columns]
    if not any(numbers.holds_numbers(column.cells) for column in columns):
        raise InputError(
            f"{NO_TIMES} Add one, written like 2024-03-31 14:15, and separate the columns by "
            "commas, semicolons or tabs."
        )
    dated_titles = _dated_titles(cells[:start])
    if dated_titles and (later_titles := _dated_titles(body[:DAY_ROWS])):
        raise InputError(
            f"row {dated_titles[0]} and row {later_titles[0]} hold dates, but {NO_TIMES} "
            "Make one table, with each row's date in a column."
        )
    interval = options.interval or _interval_from_clock(columns)
    if interval is None:
        cause = (
            f"a date stands only in row {dated_titles[0]}, above the table, and "
            if dated_titles
            else ""
        )
        raise InputError(
            f"{cause}{NO_TIMES} Add one, written like 2024-03-31 14:15. Or, if each row is the "
            "next sample and none is left out, give `interval`, such as 1s or 15min."
        )
    if not start and not options.decimal:
        _check_commas(body)

    # A blank line is a missing sample, unless the file has a blank line after every row.
    lines = body.rows - body.rows[0]
    positions = lines // max(np.gcd.reduce(lines), 1)
    if positions[-1] * interval > 200 * 365 * times.SECONDS_PER_DAY:
        raise InputError("at this `interval` the rows span more than 200 years. Check it.")
    lacking = "times" if options.interval else "dates"
    notes.append(
        f"it has no {lacking}, so its rows count from 1970-01-01, one every {interval:g} s"
    )
    origin = times.Times(
        np.full(positions.size, ORIGIN), times.to_timedelta(np.full(positions.size, np.nan))
    )
    table = Table(body.rows, origin.plus_seconds(positions * interval), columns)
    if entities.groups(table, [])[0]:
        raise InputError(f"{NO_TIMES} Its rows are of several series, so it needs one.")
    return [table]


def _first_data_row(cells: Cells) -> int:
    """Return the index of the first row whose numeric columns hold only numbers or gaps.

    The numeric columns are identified from the last 20 of the first SAMPLE_ROWS rows, because those
    20 rows lie below any header.
    """
    tail = np.vectorize(numbers.is_number, [bool])(cells.text[:SAMPLE_ROWS][-20:])
    numeric_columns = tail.sum(axis=0) >= max(tail.sum(axis=0).max() / 2, 1)
    for index, row in enumerate(cells.text[:SAMPLE_ROWS]):
        numeric = [numbers.is_number(cell) or cell.lower() in numbers.MISSING for cell in row]
        # A title such as `Report of May 15, 2023` also yields a number, but unlike a row of data it
        # leaves other cells empty.
        below = cells.text[index + 1 : index + 2, numeric_columns].ravel()
        is_title = not all(row[numeric_columns]) and below.size and all(map(_is_name, below))
        if np.all(numeric, where=numeric_columns) and any(row[numeric_columns]) and not is_title:
            return index
    return len(cells)


def _dated_titles(cells: Cells) -> list[int]:
    """Return the row numbers of the titles that contain a date."""
    pairs = zip(cells.rows, cells.text, strict=True)
    return [
        row
        for row, text in pairs
        if not numbers.is_number(text[-1]) and respelling.DATE.search(", ".join(text))
    ]


def _is_name(cell: str) -> bool:
    return not numbers.is_number(cell) and cell.lower() not in numbers.MISSING


def _check_not_transposed(columns: list[Column], interval: float | None) -> None:
    """Refuse a file in which time seems to run along the rows.

    Reading such a file with `interval` would mistake the series for times, and the times for
    series.
    """
    numeric = [column for column in columns if numbers.holds_numbers(column.cells)]
    if len(numeric) < respelling.MIN_HEADER_TIMES:
        return
    first = columns[0].cells
    rows_are_named = len(set(first)) == len(first) and all(cell[:1].isalpha() for cell in first[1:])
    rows_are_named = (
        rows_are_named
        and columns[0] not in numeric
        and len(numeric) >= min(MIN_SAMPLES_ALONG_ROW, len(first) + 1)
    )
    # Numbered columns such as H1 to H24 look like the periods of a day, but may really be separate
    # series. Such a file is therefore accepted if the user gives `interval`, although the error
    # message does not suggest that option.
    numbered = [re.sub(r"\d+", "", c.name, count=1) for c in numeric if re.search(r"\d", c.name)]
    periods = clocks.period_length(len(numbered)) and all(map(words.SLOT.fullmatch, numbered))
    has_clock_names = respelling.are_clocks(np.array([column.name for column in numeric]))
    if rows_are_named or has_clock_names or (periods and not interval):
        raise InputError(
            f"{NO_TIMES} Time seems to run along its rows. If the header names the times of a "
            "day, add a column with each row's date. Otherwise save it with a series in each "
            "column, and a column of times written like 2024-03-31 14:15."
        )


def _check_time_like(column: Column) -> Column:
    """Return the column, marked to be left out if it only holds evenly spaced times.

    A column that looks like times but is unevenly spaced or unreadable is an error. Ignoring such a
    column could hide uneven sampling.
    """
    sample = [cell for cell in column.cells[:SAMPLE_ROWS] if cell]
    numeric = numbers.holds_numbers(column.cells)
    named = words.has(words.TIME, column.name) or (
        clocks.is_time_part(column.name) and all(map(str.isdigit, sample))
    )
    has_time_format = sum(bool(re.search(r"\d[-:/.]\d", cell)) for cell in sample) > len(sample) / 2
    if not (named or (has_time_format and not numeric)) or len(set(sample)) < 2:
        return column
    if numeric:
        steps = np.diff(numbers.read_all(column.cells, "," if "," in "".join(sample) else ".")[0])
    else:
        steps = _clock_steps(column)
    if steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01):
        return replace(column, skip_reason="counts the time")
    raise InputError(
        f"{NO_TIMES} The column {column.name!r} seems to, but {sample[0][:60]!r} and those below "
        "it are neither dates that are understood nor evenly spaced. Write them like "
        "2024-03-31 14:15."
    )


def _clock_steps(column: Column) -> Array:
    """Return the seconds from row to row in a column of times of day, or else a single NaN."""
    if len(column.cells) < 2 or not all(map(CLOCK.fullmatch, set(column.cells))):
        return np.array([np.nan])
    return np.asarray(
        np.diff(times.map_cells(times.time_of_day, column.cells, float)) % times.SECONDS_PER_DAY
    )


def _interval_from_clock(columns: list[Column]) -> float | None:
    """Return the step in seconds of a column of evenly spaced times of day, or else None.

    The times must include seconds, because 12:30 could also mean minutes and seconds.
    """
    for column in columns:
        if column.skip_reason and column.cells[0].count(":") == 2:
            steps = _clock_steps(column)
            return float(steps[0]) if (steps == steps[0]).all() else None
    return None


def _check_commas(body: Cells) -> None:
    """Refuse two columns of integers that could also be one column with decimal commas."""
    if body.delimiter != "," or body.text.shape[1] != 2:
        return
    if all(re.fullmatch(r"-?\d*,\d*", f"{a},{b}") for a, b in body.text[:SAMPLE_ROWS]):
        raise InputError(
            f"row {body.rows[0]} and those below are ambiguous. If each holds one number with a "
            "decimal comma, give `decimal: ','` and if it holds two numbers, give `decimal: '.'`"
        )

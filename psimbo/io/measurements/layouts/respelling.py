"""Rewrite a grid of cells with unusually written dates, so that it has a column of time stamps.

Each rewriting function returns None if it does not apply to the cells.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.io.measurements import times
from psimbo.io.measurements.cells import SAMPLE_ROWS, Cells
from psimbo.io.measurements.layouts import words

# The range of plausible spreadsheet serial dates, in days. It runs from 1954 to 2119.
SERIAL_DATE_RANGE = (20_000, 80_000)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# The number of columns, from the left, that are searched for times.
SAMPLE_COLUMNS = 200
# A row needs this many dates or times of day to count as a header of times.
MIN_HEADER_TIMES = 4
# The heading that `add_single_date` gives to the column with the names of the series.
SERIES_HEADING = "series"

_CLOCK = re.compile(r"\d\d?:\d\d")
DATE = re.compile(rf"(?<![\d./-])(?:{times.DATE})(?!\d)", re.IGNORECASE)


def stamp_mask(cells: Cells) -> Array:
    """Return a mask of the cells that hold a time stamp, for the first rows and columns."""
    return np.asarray(
        np.vectorize(times.is_stamp, [bool])(cells.text[:SAMPLE_ROWS, :SAMPLE_COLUMNS])
    )


def are_clocks(cells: Array) -> bool:
    """Return whether most of the first non-empty cells start with a time of day."""
    head = list(filter(None, cells[:SAMPLE_COLUMNS]))
    return 2 * sum(bool(_CLOCK.match(cell)) for cell in head) > len(head)


def strip_hdr_ftr(cells: Cells, notes: list[str]) -> Cells | None:
    """Return the cells without the header (HDR) and footer (FTR) records of British market data.

    Those records do not name the columns, so they must not be read as a header.
    """
    if len(cells) < 3 or (cells.text[0, 0], cells.text[-1, 0]) != ("HDR", "FTR"):
        return None
    notes.append("left out the HDR and FTR records")
    return cells[1:-1]


def transpose(cells: Cells, notes: list[str]) -> Cells | None:
    """Return the cells transposed if their dates run along one row.

    Such a file has either a series in each row, or a day in each column.
    """
    is_stamp = stamp_mask(cells)
    row = int(is_stamp.sum(axis=1).argmax())
    dates, first_column = (
        set(cells.text[row, :SAMPLE_COLUMNS][is_stamp[row]]),
        cells.text[row + 1 :, 0],
    )
    min_dates = MIN_HEADER_TIMES
    # A single date is enough if it stands above the only column of values.
    if are_clocks(first_column):
        min_dates = (
            1 if is_stamp[row, 1:].tolist() == [True] and _CLOCK.match(first_column[0]) else 2
        )
    if len(dates) < min_dates or is_stamp[row + 1 :].any(axis=1).sum() > 1:
        return None
    notes.append(f"the dates run along row {cells.rows[row]}, so `row` here counts columns")
    text = cells.text[row:].T
    return replace(cells, text=text, rows=1 + np.arange(len(text)), index_columns=0)


def add_single_date(cells: Cells, notes: list[str]) -> Cells | None:
    """Return the cells with a date column added, if each row is a series and all cover one day.

    The header of such a file holds times of day, and the one date is in the header or in a title.
    """
    head = cells.text[: min(SAMPLE_ROWS, len(cells) - 1), :SAMPLE_COLUMNS]
    clock_counts = (sum(bool(_CLOCK.match(cell)) for cell in row) for row in head)
    row = next((row for row, count in enumerate(clock_counts) if count >= MIN_HEADER_TIMES), None)
    if row is None or stamp_mask(cells[row + 1 :]).any():
        return None
    dates = set(DATE.findall(" | ".join(head[row])))
    # The header has no date, so look for one in the titles. That is skipped if the first column is
    # named like a time, because each row may then be a different day.
    if not dates and not words.has(words.TIME, head[row, 0]):
        dates = set(DATE.findall(" | ".join(head[:row].ravel())))
    labels = cells.text[row + 1 :, 0]
    if len(dates) != 1 or not all(label[:1].isalpha() for label in labels):
        return None
    date = dates.pop()
    notes.append(f"the times of day along row {cells.rows[row]} are taken to be of {date}")
    text = np.insert(cells.text[row:], 1, date, axis=1)
    text[0, :2] = SERIES_HEADING, "date"
    return replace(cells, text=text, rows=cells.rows[row:])


def join_date_parts(cells: Cells, notes: list[str]) -> Cells | None:
    """Return the cells after merging any separate year, month and day columns into dates.

    A day of the year may replace the month and day. The date is written into the year's column, and
    the other columns are cleared.
    """
    cells = _add_date_part_header(cells) or cells
    for row, names in enumerate(cells.text[: min(SAMPLE_ROWS, len(cells) - 1), :SAMPLE_COLUMNS]):
        years, months, days, days_of_year = (
            [index for index, name in enumerate(names) if pattern.fullmatch(name)]
            for pattern in (words.YEAR, words.MONTH, words.DAY, words.DAY_OF_YEAR)
        )
        if not years or not (days_of_year or (months and days)):
            continue
        if stamp_mask(cells[row + 1 :]).mean(axis=0).max() > 0.5:
            # Another column already holds complete time stamps, so the parts are redundant.
            return None
        text = cells.text.copy()
        body = text[row + 1 :]
        # A header may have MM for the month and mm for the minute. Both match the pattern for a
        # month, so keep only the first of each pair.
        if len(months) == 2 * len(years):
            months = months[::2]
        groups = (
            zip(years, months, days, strict=False)
            if days and months
            else zip(years, days_of_year, strict=False)
        )
        for year, *others in groups:
            _write_dates(body, year, others)
            text[row:, others] = ""
        return replace(cells, text=text)
    return None


def _write_dates(body: Array, year: int, others: list[int]) -> None:
    """Overwrite the column `year` of `body` with ISO dates.

    `others` holds the indices of the columns for the month and the day, or of one column for the
    day of the year.
    """
    fields = [times.map_cells(_parse_date_part, body[:, index], float) for index in (year, *others)]
    is_valid = ~np.isnan(fields).any(axis=0)
    years, *rest = (field[is_valid].astype(int) for field in fields)
    years = np.where(years < 100, years + np.where(years < 70, 2000, 1900), years)
    if len(rest) == 1:
        days = (years - 1970).astype("M8[Y]").astype("M8[D]") + (rest[0] - 1)
        body[is_valid, year] = times.map_cells(str, days.astype(str).astype(object))
    else:
        codes = (years * 10**4 + rest[0]) * 10**4 + rest[1]
        body[is_valid, year] = times.map_cells(
            lambda code: f"{code // 10**8}-{code // 10**4 % 10**4:02}-{code % 10**4:02}", codes
        )


def _parse_date_part(cell: str) -> float:
    """Return a cell's whole number from 0 to 9999, or NaN if it has none.

    The forms `5.0` and `5.0e+00` are accepted, and the name of a month gives the month's number.
    """
    if cell[:3].lower() in _MONTHS:
        return _MONTHS.index(cell[:3].lower()) + 1.0
    try:
        value = float(cell)
    except ValueError:
        return np.nan
    return value if 0 <= value < 10**4 and value.is_integer() else np.nan


def _add_date_part_header(cells: Cells) -> Cells | None:
    """Return the cells with a header added, if their first columns look like a year, month and day.

    Columns for the hour, minute and second may follow. The result is None for any other cells.
    """
    ranges = {"year": (1950, 2100), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
    ranges |= {"minute": (0, 59), "second": (0, 59)}
    head = np.array(
        [list(map(_parse_date_part, row)) for row in cells.text[:SAMPLE_ROWS, : len(ranges)]]
    )
    names = np.array([[f"column_{index + 1}" for index in range(cells.text.shape[1])]], object)
    for index, (name, (low, high)) in enumerate(list(ranges.items())[: names.size - 1]):
        if not ((low <= head[:, index]) & (head[:, index] <= high)).all():
            break
        if index >= 3 and len(np.unique(head[:, :index], axis=0)) == len(head):
            # The earlier columns already identify each row, so this column is a measurement.
            break
        names[0, index] = name
    if "day" not in names:
        return None
    return replace(cells, text=np.vstack([names, cells.text]), rows=np.append(0, cells.rows))


def convert_serial_dates(cells: Cells, notes: list[str]) -> Cells | None:
    """Return the cells after converting any spreadsheet serial dates to time stamps.

    A serial date counts the days since 1899-12-30. A column is converted only if its name suggests
    dates or times.
    """
    head, text = cells.text[:SAMPLE_ROWS, :SAMPLE_COLUMNS], None
    stamp_count = stamp_mask(cells).sum(axis=0).max()

    def serial_days(column: Array) -> pd.Series:
        """Return the numbers in a column that are plausible serial dates, indexed by row."""
        days = pd.to_numeric(pd.Series(column).str.replace(",", "."), errors="coerce")
        return days[days.between(*SERIAL_DATE_RANGE)]

    for index, column in enumerate(head.T):
        named = any(words.has(words.TIME, cell) for cell in column if not cell[:1].isdigit())
        if named and len(serial_days(column)) > max(1, 3 * stamp_count):
            days = serial_days(cells.text[:, index])
            moments = pd.to_datetime(days, unit="D", origin="1899-12-30").dt.round("s")
            text = cells.text.copy() if text is None else text
            text[days.index, index] = np.datetime_as_string(moments.to_numpy(), "s")
    if text is None:
        return None
    notes.append("times read as a spreadsheet's serial numbers, counted from 1900")
    return replace(cells, text=text)

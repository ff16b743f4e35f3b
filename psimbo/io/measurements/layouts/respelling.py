"""Rewrite cells that hold dates in some other way, so that a column of stamps results."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.io.measurements import times
from psimbo.io.measurements.cells import SAMPLE, Cells
from psimbo.io.measurements.layouts import words

SERIALS = (20_000, 80_000)  # a spreadsheet's day counts for 1954 and 2119
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
WIDEST = 200  # columns that are searched for times
FEWEST = 4  # dates or times of day along a row, for it to be a header of times
SERIES = "series"  # above the names of rows

_CLOCK = re.compile(r"\d\d?:\d\d")
DATE = re.compile(rf"(?<![\d./-])(?:{times.DATE})(?!\d)", re.IGNORECASE)


def stamped(cells: Cells) -> Array:
    """Which of the first cells hold a time stamp."""
    return np.asarray(np.vectorize(times.is_stamp, [bool])(cells.text[:SAMPLE, :WIDEST]))


def are_clocks(cells: Array) -> bool:
    """Whether most of the first cells hold a time of day."""
    head = list(filter(None, cells[:WIDEST]))
    return 2 * sum(bool(_CLOCK.match(cell)) for cell in head) > len(head)


def unwrapped(cells: Cells, notes: list[str]) -> Cells | None:
    """British market data stand between an HDR and an FTR record, which name no columns."""
    if len(cells) < 3 or (cells.text[0, 0], cells.text[-1, 0]) != ("HDR", "FTR"):
        return None
    notes.append("left out the HDR and FTR records")
    return cells[1:-1]


def swapped(cells: Cells, notes: list[str]) -> Cells | None:
    """Dates along one row: a series per row, or a day per column."""
    found = stamped(cells)
    row = int(found.sum(axis=1).argmax())
    along, below = set(cells.text[row, :WIDEST][found[row]]), cells.text[row + 1 :, 0]
    fewest = FEWEST
    if are_clocks(below):  # one date will do if it stands above the only column of values
        fewest = 1 if found[row, 1:].tolist() == [True] and _CLOCK.match(below[0]) else 2
    if len(along) < fewest or found[row + 1 :].any(axis=1).sum() > 1:
        return None
    notes.append(f"the dates run along row {cells.rows[row]}, so `row` here counts columns")
    text = cells.text[row:].T
    return replace(cells, text=text, rows=1 + np.arange(len(text)), index=0)


def one_day(cells: Cells, notes: list[str]) -> Cells | None:
    """A series per row under times of day, whose one date is in the header or a title. Each row
    gets that date."""
    head = cells.text[: min(SAMPLE, len(cells) - 1), :WIDEST]
    clocks = (sum(bool(_CLOCK.match(cell)) for cell in row) for row in head)
    row = next((row for row, count in enumerate(clocks) if count >= FEWEST), None)
    if row is None or stamped(cells[row + 1 :]).any():
        return None
    dates = set(DATE.findall(" | ".join(head[row])))
    if not dates and not words.has(words.TIME, head[row, 0]):  # else the rows may be days
        dates = set(DATE.findall(" | ".join(head[:row].ravel())))
    labels = cells.text[row + 1 :, 0]
    if len(dates) != 1 or not all(label[:1].isalpha() for label in labels):
        return None
    date = dates.pop()
    notes.append(f"the times of day along row {cells.rows[row]} are taken to be of {date}")
    text = np.insert(cells.text[row:], 1, date, axis=1)
    text[0, :2] = SERIES, "date"
    return replace(cells, text=text, rows=cells.rows[row:])


def parts(cells: Cells, notes: list[str]) -> Cells | None:
    """Year, month and day in columns of their own. The year's then holds the date."""
    cells = _with_names_of_parts(cells) or cells
    for row, names in enumerate(cells.text[: min(SAMPLE, len(cells) - 1), :WIDEST]):
        years, months, days, counted = (
            [index for index, name in enumerate(names) if pattern.fullmatch(name)]
            for pattern in (words.YEAR, words.MONTH, words.DAY, words.DAY_OF_YEAR)
        )
        if not years or not (counted or (months and days)):
            continue
        if stamped(cells[row + 1 :]).mean(axis=0).max() > 0.5:
            return None  # they only repeat a stamp
        text = cells.text.copy()
        body = text[row + 1 :]
        if len(months) == 2 * len(years):  # MM for the month, and mm for the minute
            months = months[::2]
        groups = (
            zip(years, months, days, strict=False)
            if days and months
            else zip(years, counted, strict=False)
        )
        for year, *others in groups:
            _join(body, year, others)
            text[row:, others] = ""
        return replace(cells, text=text)
    return None


def _join(body: Array, year: int, others: list[int]) -> None:
    fields = [times.each(_whole, body[:, index], float) for index in (year, *others)]
    good = ~np.isnan(fields).any(axis=0)
    years, *rest = (field[good].astype(int) for field in fields)
    years = np.where(years < 100, years + np.where(years < 70, 2000, 1900), years)
    if len(rest) == 1:
        days = (years - 1970).astype("M8[Y]").astype("M8[D]") + (rest[0] - 1)
        body[good, year] = times.each(str, days.astype(str).astype(object))
    else:
        codes = (years * 10**4 + rest[0]) * 10**4 + rest[1]
        body[good, year] = times.each(
            lambda code: f"{code // 10**8}-{code // 10**4 % 10**4:02}-{code % 10**4:02}", codes
        )


def _whole(cell: str) -> float:
    """Also 5.0, 5.0e+00 from a typed file, and a month's name."""
    if cell[:3].lower() in _MONTHS:
        return _MONTHS.index(cell[:3].lower()) + 1.0
    try:
        value = float(cell)
    except ValueError:
        return np.nan
    return value if 0 <= value < 10**4 and value.is_integer() else np.nan


def _with_names_of_parts(cells: Cells) -> Cells | None:
    """Without a header, the first columns may still be a calendar's numbers."""
    ranges = {"year": (1950, 2100), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
    ranges |= {"minute": (0, 59), "second": (0, 59)}
    head = np.array([list(map(_whole, row)) for row in cells.text[:SAMPLE, : len(ranges)]])
    names = np.array([[f"column_{index + 1}" for index in range(cells.text.shape[1])]], object)
    for index, (name, (low, high)) in enumerate(list(ranges.items())[: names.size - 1]):
        if not ((low <= head[:, index]) & (head[:, index] <= high)).all():
            break
        if index >= 3 and len(np.unique(head[:, :index], axis=0)) == len(head):
            break  # those so far tell the rows apart
        names[0, index] = name
    if "day" not in names:
        return None
    return replace(cells, text=np.vstack([names, cells.text]), rows=np.append(0, cells.rows))


def serials(cells: Cells, notes: list[str]) -> Cells | None:
    """A spreadsheet's day counts, in columns that are named like times."""
    head, text = cells.text[:SAMPLE, :WIDEST], None
    stamps = stamped(cells).sum(axis=0).max()

    def counts(column: Array) -> pd.Series:
        days = pd.to_numeric(pd.Series(column).str.replace(",", "."), errors="coerce")
        return days[days.between(*SERIALS)]

    for index, column in enumerate(head.T):
        named = any(words.has(words.TIME, cell) for cell in column if not cell[:1].isdigit())
        if named and len(counts(column)) > max(1, 3 * stamps):
            days = counts(cells.text[:, index])
            moments = pd.to_datetime(days, unit="D", origin="1899-12-30").dt.round("s")
            text = cells.text.copy() if text is None else text
            text[days.index, index] = np.datetime_as_string(moments.to_numpy(), "s")
    if text is None:
        return None
    notes.append("times read as a spreadsheet's serial numbers, counted from 1900")
    return replace(cells, text=text)

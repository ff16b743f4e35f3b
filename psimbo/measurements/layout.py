"""Find the header, the time column and the data rows among a file's cells."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from psimbo.errors import InputError, suggest
from psimbo.measurements import numbers, times
from psimbo.measurements.cells import SAMPLE

_UNIT = re.compile(
    r"\W*|[\[(].*[\])]|[kmg]?(w|wh|wp|va|varh?|v|a|hz)"
    r"|.{1,4}/.{1,4}|(°|deg ?)[cf]?|p\.?u\.?|units?",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(r"time|date|zeit|datum", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    stamps: pd.Series  # the text of each data row's time
    cells: pd.DataFrame  # the other cells of those rows, under their names


def find(table: pd.DataFrame, time_column: str | None, notes: list[str]) -> Layout:
    head = table.head(SAMPLE)
    stamped = head.map(lambda cell: len(cell) < 60 and bool(times.STAMP.fullmatch(cell)))
    if stamped.sum().max() < 2:
        stamped = head.map(times.looks_like_time)
        if not stamped.any(axis=None) and (dated := _from_serials(table)) is not None:
            notes.append("times read as a spreadsheet's serial numbers, counted from 1900")
            return find(dated, time_column, notes)
    if table.empty or not stamped.any(axis=None):
        raise InputError(
            "no column holds dates and times. Add one, written like 2024-03-31 14:15, and separate "
            "the columns by commas, semicolons or tabs."
        )
    counts = stamped.sum()
    column = (counts >= 0.9 * counts.max()).idxmax()
    start = _first_data_row(head, stamped[column])
    header, names = _header(table.iloc[:start], column)
    if time_column:
        column = match(time_column, names, "--time-column")

    body = table.iloc[start:]
    if header is not None:
        body = body[~(body == header).all(axis=1)]  # files that were joined repeat their header
    body = body[~body[0].str.startswith("#") | body[0].str.upper().eq("#N/A")]
    end = len(body)
    while (
        end > 1
        and not re.match(r"'?\d", last := body[column].iloc[end - 1])
        and not times.looks_like_time(last)
    ):
        end -= 1
    if end < len(body):
        notes.append(f"left out the rows from {body.index[end]} on, which have no time")
    body = body.iloc[:end]

    stamps, used = body[column], [column]
    for beside in (column + 1, column - 1):  # the time of day may have a column of its own
        clock = body[beside].head(SAMPLE) if beside in body else pd.Series(dtype=object)
        if len(used) == 1 and clock.str.match(r"\d\d?:\d\d").mean() > 0.5:
            stamps = stamps.str.removesuffix("T00:00:00") + " " + body[beside]
            used.append(beside)
    _check_width(body, header)
    cells = body.drop(columns=used)
    counter = [str(number) for number in range(len(cells) + 1)]
    if (
        0 in cells
        and header is not None
        and not header[0]
        and list(cells[0]) in (counter[:-1], counter[1:])
    ):
        cells = cells.drop(columns=0)  # a row counter
    return Layout(stamps.str.strip(), cells.rename(columns=names))


def match(wanted: str, names: Mapping[int, str], option: str) -> int:
    """The column of this name: as written, or else in any case and spacing."""

    def folded(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    found = [i for i, name in names.items() if name == wanted]
    found = found or [i for i, name in names.items() if folded(name) == folded(wanted)]
    if len(found) != 1:
        raise InputError(
            f"{option}: no single column is named {wanted!r}. {suggest(wanted, names.values())}"
        )
    return found[0]


def _from_serials(table: pd.DataFrame) -> pd.DataFrame | None:
    """Write out the dates of a column that is named like time and holds day counts."""
    for index, column in table.items():
        if column.head(SAMPLE).str.contains(_TIME_NAME).any():
            days = pd.to_numeric(column.str.replace(",", "."), errors="coerce")
            days = days[days.between(20_000, 80_000)]
            if len(days) > 1:
                dated = table.copy()
                stamps = pd.to_datetime(days, unit="D", origin="1899-12-30").dt.round("s")
                dated.loc[days.index, index] = stamps.dt.strftime("%Y-%m-%d %H:%M:%S")
                return dated
    return None


def _first_data_row(head: pd.DataFrame, stamped: pd.Series) -> int:
    """A title may hold a date too. Data has a number beside it, or more dates below."""
    column = stamped.name
    numeric = head.drop(columns=column).map(numbers.is_number).any(axis=1)
    runs_on = stamped.shift(-1, fill_value=True)
    start = int((stamped & (numeric | runs_on)).to_numpy().argmax())
    # A first row whose time is mistyped is data, to be reported, and not a header.
    while (
        start and numeric.iloc[start - 1] and re.match(r"\d+[-/.:]\w", head[column].iloc[start - 1])
    ):
        start -= 1
    return start


def _header(above: pd.DataFrame, column: int) -> tuple[pd.Series | None, dict[int, str]]:
    rows = [row for _, row in above.iterrows() if (row.drop(column) != "").any()]
    if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[-1].drop(column))):
        filled = [set(row.index[row != ""]) - {column} for row in rows[-2:]]
        if filled[0] >= filled[1] and rows[-2].name == rows[-1].name - 1:
            rows.pop()  # a row of units under the names
    header = rows[-1] if rows else None
    names: dict[int, str] = {}
    for index in above.columns:
        text = (
            "" if header is None else " ".join(unicodedata.normalize("NFC", header[index]).split())
        )
        name = text or f"column_{index + 1}"
        taken = name in names.values() or (name == "time" and index != column)
        names[index] = f"{name}_{index + 1}" if taken else name
    return header, names


def _check_width(body: pd.DataFrame, header: pd.Series | None) -> None:
    """Numbers beyond the last name mean that cells have slipped, as an unquoted 1,5 makes them."""
    if header is None:
        return
    beyond = body.loc[:, header.index[header != ""][-1] + 1 :]
    slipped = beyond.map(numbers.is_number).any(axis=1)
    if slipped.any():
        raise InputError(
            f"row {slipped.idxmax()} has more numbers than the header has names. Name every "
            "column, and quote numbers that hold a comma."
        )

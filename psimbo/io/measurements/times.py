"""Parse each time stamp into its clock time and, if the stamp has one, its offset from UTC.

A stamp that gives a span of time, such as `00:00 - 00:15`, stands for the start of that span.
"""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from psimbo.arrays import Array
from psimbo.errors import InputError

# The length of a day on which the clocks do not change.
SECONDS_PER_DAY = 86_400
# For each `date_order`, the positions of the year, the month and the day in a date.
DATE_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
# The offsets from UTC, in hours, of the zone abbreviations that are understood.
_ZONE_OFFSETS_H = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_ZONE_OFFSETS_H |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

# The pattern STAMP is built from the following pieces.
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_SEPARATOR = r"(?:[-/]|\. ?)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
DATE = (
    rf"(?:\d{{4}}{_DATE_SEPARATOR}\d\d?{_DATE_SEPARATOR}\d\d?|\d\d?{_DATE_SEPARATOR}\d\d?{_DATE_SEPARATOR}\d\d(?:\d\d)?"
    rf"|\d\d{_DATE_SEPARATOR}\d\d?{_DATE_SEPARATOR}[1-9])\.?|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_BEFORE_CLOCK = r"(?:[t_:]|,?\s+|\s*-\s*(?=\d\d?:)|(?<=\d{8}))"
CLOCK = (
    r"(?:(?:\d\d?(?:[ab]?:|[.h])\d\d(?:[:.]\d\d(?:[.,]\d+)?)?|\d{4}(?:\d\d)?)(?:\s*[ap]\.?m\.?)?"
    r"|\d\d?\s*[ap]\.?m\.?|\d\d)"
)
# A marker, such as `*` or `DST`, after a time in the hour that repeats when daylight saving ends.
# The marker is ignored, because the order of the rows already shows which occurrence is meant.
REPEAT_MARKER = r"\s*(?:\*|dst|(?-i:[ABX]))"
ZONE = rf"(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|{'|'.join(_ZONE_OFFSETS_H)}"
_AFTER_CLOCK = rf"(?:\s*(?:uhr|h))?(?:{REPEAT_MARKER})?\s*"
RANGE_SEPARATOR = r"(?:\s*(?:--?|[–—~/→,]|->|\.\.+)\s*|\s+(?:to|until|till|bis|tot|à|a|al)\s+)"
_DURATION = r"p(?=t?\d)(?:\d+d)?(?:t(?:\d+h)?(?:\d+m)?(?:\d+s)?)?"
# The name of a time zone, as it is written in brackets after a stamp.
_ZONE_LABEL = r"[a-z][-a-z0-9/_+: ]*"
# This pattern matches a date with an optional time of day and zone, or an interval between two such
# times. ISO 8601 can write an interval as `duration/end`, and the group `before` captures that
# duration.
STAMP = re.compile(
    rf"['\[(]?(?:(?:from|von|de|du) )?(?:(?P<before>{_DURATION})/)?{_WEEKDAY}(?P<date>{DATE})"
    rf"(?:{_BEFORE_CLOCK}(?P<clock>{CLOCK}){_AFTER_CLOCK}(?P<zone>{ZONE})?)?"
    rf"(?:\s*[\[(](?P<label>{_ZONE_LABEL})[\])])?"
    rf"(?:{RANGE_SEPARATOR}(?:{_DURATION}|{_WEEKDAY}(?:{DATE})|"
    rf"(?:{_WEEKDAY}(?:{DATE}){_BEFORE_CLOCK})?{CLOCK}{_AFTER_CLOCK}(?P<end_zone>{ZONE})?)"
    rf"(?:\s*[\[(](?P<end_label>{_ZONE_LABEL})[\])])?[\])]?)?",
    re.IGNORECASE,
)
# Unix time, in seconds, milliseconds, microseconds or nanoseconds.
UNIX_TIME = re.compile(r"1\d{9}(?:(?:\d{3}){1,3}|\.\d+)?", re.ASCII)
# A translation table that turns every digit into 0, so that stamps of one format become equal.
DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Times:
    """The times of a table's rows, as the file writes them."""

    # The clock times, as datetime64.
    clock: Array
    # The offsets from UTC, as timedelta64. A stamp without an offset has NaT.
    offset: Array
    # The part of `clock` that was added to each date's midnight, if the file gives the time of day
    # separately, for example as a period number. On a day when daylight saving starts or ends, that
    # part is elapsed time in some files and wall-clock time in others, so the module `zones` tries
    # both interpretations.
    counted: Array | None = None

    def __getitem__(self, selection: Any) -> "Times":
        counted = None if self.counted is None else self.counted[selection]
        return Times(self.clock[selection], self.offset[selection], counted)

    def plus_seconds(self, seconds: Array) -> "Times":
        """Return these dates advanced by `seconds`, which are counted from each date's midnight."""
        return Times(self.clock + to_timedelta(seconds), self.offset, to_timedelta(seconds))


def to_timedelta(seconds: Any) -> Array:
    """Convert seconds to timedelta64 with a resolution of a microsecond. NaN becomes NaT."""
    return np.asarray(np.round(np.multiply(seconds, 1e6))).astype("m8[us]")


def format_time(time: Any) -> str:
    """Return a time as text for a message."""
    return str(pd.Timestamp(time))


def is_stamp(cell: str) -> bool:
    """Return whether a cell holds a written date, with or without a time of day."""
    return 5 < len(cell) < 120 and bool(STAMP.fullmatch(cell))


def looks_like_time(cell: str) -> bool:
    """Return whether a cell holds a written date or a Unix time."""
    return is_stamp(cell) or bool(UNIX_TIME.fullmatch(cell))


def map_cells(function: Callable[[Any], Any], cells: Array, dtype: Any = object) -> Array:
    """Apply `function` to every cell, calling it only once for each distinct value."""
    codes, distinct = pd.factorize(cells)
    return np.array([function(cell) for cell in distinct], dtype)[codes]


def parse(
    cells: Array, rows: Array, order: str | None, notes: list[str], within_days: bool = False
) -> Times:
    """Return the times in a column of stamps, or raise an error that names the first bad row.

    `rows` are the file's row numbers. `order` is a key of `DATE_ORDERS`, or None to infer the
    order. Set `within_days` if the cells hold only dates but the samples are less than a day apart.
    The dates can then be expected to be consecutive, which helps to infer the order.
    """
    if UNIX_TIME.fullmatch(cells[0]) and not is_stamp(cells[0]):
        return _parse_unix(cells, rows)
    parts = _split_stamps(cells)
    _require_valid(parts["date"] != "", cells, rows)
    seconds = map_cells(time_of_day, parts["clock"], float)
    _require_valid(~np.isnan(seconds), cells, rows)
    offset = _utc_offsets(parts, seconds)
    if "before" in parts:
        seconds -= map_cells(
            lambda text: pd.Timedelta(text.upper() or 0).total_seconds(), parts["before"], float
        )

    codes, dates = pd.factorize(parts["date"])
    dates_by_order = {
        name: np.array([_parse_date(text, name) for text in dates], "M8[us]")
        for name in ([order] if order else DATE_ORDERS)
    }
    _require_valid(
        ~np.isnat(min(dates_by_order.values(), key=lambda days: np.isnat(days).sum()))[codes],
        cells,
        rows,
    )
    within_days = within_days or np.ptp(seconds) > 0
    days = _choose_date_order(dates_by_order, within_days, cells[0], rows[0], notes)[codes]
    return Times(
        days + to_timedelta(_resolve_midnight(days, seconds, notes)), to_timedelta(3600.0 * offset)
    )


def _parse_unix(cells: Array, rows: Array) -> Times:
    """Return the UTC times of a column of Unix times, in any unit from seconds to nanoseconds."""
    _require_valid(np.array([bool(UNIX_TIME.fullmatch(cell)) for cell in cells]), cells, rows)
    microseconds = [int(cell.replace(".", "").ljust(16, "0")[:16]) for cell in cells]
    return Times(np.array(microseconds).astype("M8[us]"), to_timedelta(np.zeros(len(cells))))


def _split_stamps(cells: Array) -> dict[str, Array]:
    """Map the name of each group in the pattern `STAMP` to the text that it matches in each cell.

    Stamps that differ only in their digits have the same shape: their groups are at the same
    positions. The pattern is therefore matched only once for each shape.
    """
    blank = np.full(len(cells), "", object)
    parts = {"date": blank.copy(), "clock": blank.copy()}
    shapes = "\0".join(cells).translate(DIGITS_TO_ZERO).split("\0")
    # The counts differ only if a cell contains the NUL character, which served as the separator.
    if len(shapes) != len(cells):
        shapes = list(cells)
    codes, _ = pd.factorize(np.array(shapes, object))
    order = np.argsort(codes, kind="stable")
    for same_shape in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        texts = cells[same_shape].tolist()
        match = STAMP.fullmatch(texts[0]) if len(texts[0]) < 120 else None
        if match is None:
            # This cell is not a stamp. Its date stays blank, so the caller reports it as an error.
            break
        for name in filter(match.group, STAMP.groupindex):
            start, stop = match.span(name)
            if name not in parts:
                parts[name] = blank.copy()
            parts[name][same_shape] = [text[start:stop] for text in texts]
    return parts


def _utc_offsets(parts: dict[str, Array], seconds: Array) -> Array:
    """Return each stamp's offset from UTC in hours, or NaN where the stamp has none.

    A zone may follow the start or the end of an interval, and may be written in brackets.
    """

    def first_given(*names: str) -> Array:
        """Return each stamp's offset in hours from the first of these groups that has one."""
        hours = np.full(seconds.size, np.nan)
        for name in filter(parts.__contains__, names):
            hours = np.where(np.isnan(hours), map_cells(_parse_offset, parts[name], float), hours)
        return hours

    written, labelled = first_given("zone", "end_zone"), first_given("label", "end_label")
    if _are_interval_ends(written, seconds):
        return labelled
    # If only some rows have a zone in brackets, it marks the hour that repeats in autumn. Such
    # zones are ignored, because the order of the rows already shows which occurrence is meant.
    return written if np.isnan(labelled).any() else np.where(np.isnan(written), labelled, written)


def _are_interval_ends(hours: Array, seconds: Array) -> bool:
    """Return whether apparent UTC offsets, like `-08:00` in `07:00-08:00`, are interval ends.

    The end of an interval moves with its start, whereas an offset from UTC stays constant.
    """
    lengths = np.round(-3600.0 * hours - seconds) % SECONDS_PER_DAY
    if np.isnan(lengths).any():
        return False
    has_usual_length = lengths == pd.Series(lengths).mode()[0]
    return bool(has_usual_length.mean() > 0.5 and np.ptp(seconds[has_usual_length]) > 0)


def _resolve_midnight(days: Array, seconds: Array, notes: list[str]) -> Array:
    """Return the seconds since midnight, with 00:00 changed to 24:00 if 00:00 ends the day.

    00:00 is assumed to end the day if every row at 00:00 is adjacent to a row from the last hour of
    the same date.
    """
    is_new = np.append(True, (days[1:] != days[:-1]) | (seconds[1:] != seconds[:-1]))
    day, time = days[is_new], seconds[is_new]
    same_day, in_last_hour = day[1:] == day[:-1], time >= SECONDS_PER_DAY - 3600
    follows_last_hour = np.append(False, same_day & in_last_hour[:-1])[time == 0]
    precedes_last_hour = np.append(same_day & in_last_hour[1:], False)[time == 0]
    if (
        follows_last_hour.size
        and time.size > 2
        and (follows_last_hour.all() or precedes_last_hour.all())
        and len(set(time)) > 2
    ):
        notes.append("00:00 closes the day in this file, so it is read as 24:00")
        return np.where(seconds == 0, SECONDS_PER_DAY, seconds)
    return seconds


def _choose_date_order(
    dates_by_order: dict[str, Array], within_days: bool, example: str, row: int, notes: list[str]
) -> Array:
    """Return the dates under the most plausible order of day, month and year.

    If several orders give valid dates, the order whose dates span the shortest time is chosen on
    two conditions. First, the samples are less than a day apart. Second, the dates span more than
    twice as long in every other order. If either condition fails, dates with dots are read day
    first, and other dates are refused as ambiguous.
    """
    valid: dict[str, Array] = {}
    for name, days in dates_by_order.items():
        if not np.isnat(days).any() and not any((days == other).all() for other in valid.values()):
            valid[name] = days
    if len(valid) == 1:
        return next(iter(valid.values()))

    spans = {name: days.max() - days.min() for name, days in valid.items()}
    best, runner_up = sorted(spans, key=spans.__getitem__)[:2]
    if not (within_days and spans[runner_up] > 2 * spans[best]):
        if not ("dmy" in valid and re.match(r"\d\d?\. ?\d\d?\. ?\d{4}", example)):
            choices = " or ".join(f"`date_order: {name}`" for name in valid)
            raise InputError(
                f"row {row}: {example!r} is ambiguous, since nothing in the file tells whether "
                f"the day or the month comes first. Give {choices}."
            )
        best = "dmy"  # dates with dots are written day first
    notes.append(f"dates read in the order {best}; `date_order` sets another")
    return valid[best]


def _require_valid(is_valid: Array, cells: Array, rows: Array) -> None:
    """Raise an error that names the first row whose stamp is not valid."""
    if not is_valid.all():
        position = np.argmin(is_valid)
        raise InputError(
            f"row {rows[position]}: {cells[position][:60]!r} is not a date and time like the "
            "others. Correct the row, or check `date_order` and `time_column`."
        )


def _parse_date(text: str, order: str) -> dt.datetime | None:
    """Return the date in `text`, read in `order`, or None if invalid or outside 1900-2200."""
    fields = re.findall(r"\d+", text)
    try:
        # The date has the name of a month, or is written as YYYYMMDD.
        if len(fields) < 3:
            day = parser.parse(text, dayfirst=len(fields) == 2, yearfirst=len(fields[0]) >= 4)
        else:
            year, month, date = (
                fields[i] for i in DATE_ORDERS["ymd" if len(fields[0]) == 4 else order]
            )
            if len(year) not in (2, 4):
                return None
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            day = dt.datetime(century + int(year), int(month), int(date))
    except (ValueError, OverflowError):
        return None
    return day if 1900 <= day.year <= 2200 else None


def time_of_day(text: str) -> float:
    """Return the seconds since midnight of a text that matches `CLOCK`, or NaN if it is invalid.

    24:00 is valid, and an empty text means midnight.
    """
    if not text:
        return 0.0
    match = re.match(
        r"(\d\d?)(?:[ab]?:|[.h])?(\d\d)?[:.]?(\d\d(?:[.,]\d+)?)?\s*([ap])?", text.lower()
    )
    assert match
    hour, minute = int(match[1]), int(match[2] or 0)
    second = float((match[3] or "0").replace(",", "."))
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p") if hour <= 12 else 99
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second < 60 and total <= SECONDS_PER_DAY else np.nan


def _parse_offset(text: str) -> float:
    """Return the hours from UTC of an offset or a zone abbreviation, or NaN if it is unknown."""
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    if not match:
        return _ZONE_OFFSETS_H.get(text.lower(), np.nan)
    return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)

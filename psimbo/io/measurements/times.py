"""Read time stamps as they are written: the clock time and any offset from UTC.

An interval, such as `00:00 - 00:15`, stands for its start.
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

DAY = 86_400  # seconds
ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DOT = r"(?:[-/]|\. ?)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
DATE = (
    rf"(?:\d{{4}}{_DOT}\d\d?{_DOT}\d\d?|\d\d?{_DOT}\d\d?{_DOT}\d\d(?:\d\d)?"
    rf"|\d\d{_DOT}\d\d?{_DOT}[1-9])\.?|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_BEFORE_CLOCK = r"(?:[t_:]|,?\s+|\s*-\s*(?=\d\d?:)|(?<=\d{8}))"
CLOCK = (
    r"(?:(?:\d\d?(?:[ab]?:|[.h])\d\d(?:[:.]\d\d(?:[.,]\d+)?)?|\d{4}(?:\d\d)?)(?:\s*[ap]\.?m\.?)?"
    r"|\d\d?\s*[ap]\.?m\.?|\d\d)"
)
REPEAT = r"\s*(?:\*|dst|(?-i:[ABX]))"  # marks the hour that repeats, as the rows' order does too
ZONE = rf"(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|{'|'.join(_ZONES)}"
_AFTER_CLOCK = rf"(?:\s*(?:uhr|h))?(?:{REPEAT})?\s*"
THROUGH = r"(?:\s*(?:--?|[–—~/→,]|->|\.\.+)\s*|\s+(?:to|until|till|bis|tot|à|a|al)\s+)"
_DURATION = r"p(?=t?\d)(?:\d+d)?(?:t(?:\d+h)?(?:\d+m)?(?:\d+s)?)?"
_LABEL = r"[a-z][-a-z0-9/_+: ]*"  # a zone in brackets
STAMP = re.compile(
    rf"['\[(]?(?:(?:from|von|de|du) )?(?:(?P<before>{_DURATION})/)?{_WEEKDAY}(?P<date>{DATE})"
    rf"(?:{_BEFORE_CLOCK}(?P<clock>{CLOCK}){_AFTER_CLOCK}(?P<zone>{ZONE})?)?"
    rf"(?:\s*[\[(](?P<label>{_LABEL})[\])])?"
    rf"(?:{THROUGH}(?:{_DURATION}|{_WEEKDAY}(?:{DATE})|"
    rf"(?:{_WEEKDAY}(?:{DATE}){_BEFORE_CLOCK})?{CLOCK}{_AFTER_CLOCK}(?P<end_zone>{ZONE})?)"
    rf"(?:\s*[\[(](?P<end_label>{_LABEL})[\])])?[\])]?)?",
    re.IGNORECASE,
)
EPOCH = re.compile(r"1\d{9}(?:(?:\d{3}){1,3}|\.\d+)?", re.ASCII)  # Unix time, from s to ns
DIGITS = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Times:
    clock: Array  # datetime64
    offset: Array  # from UTC; NaT where none is written
    # How much of `clock` was counted in periods from midnight. When the clocks change, some files
    # count on, and others keep to the clock.
    counted: Array | None = None

    def __getitem__(self, which: Any) -> "Times":
        counted = None if self.counted is None else self.counted[which]
        return Times(self.clock[which], self.offset[which], counted)

    def later(self, seconds: Array) -> "Times":
        """From days, the times that are counted from their midnights."""
        return Times(self.clock + span(seconds), self.offset, span(seconds))


def span(seconds: Any) -> Array:
    """As timedelta64, with NaT for NaN."""
    return np.asarray(np.round(np.multiply(seconds, 1e6))).astype("m8[us]")


def shown(time: Any) -> str:
    return str(pd.Timestamp(time))


def is_stamp(cell: str) -> bool:
    return 5 < len(cell) < 120 and bool(STAMP.fullmatch(cell))


def looks_like_time(cell: str) -> bool:
    return is_stamp(cell) or bool(EPOCH.fullmatch(cell))


def each(function: Callable[[Any], Any], cells: Array, kind: Any = object) -> Array:
    """`function` of every cell, called once for equal ones."""
    codes, distinct = pd.factorize(cells)
    return np.array([function(cell) for cell in distinct], kind)[codes]


def parse(
    cells: Array, rows: Array, order: str | None, notes: list[str], within_days: bool = False
) -> Times:
    """With `within_days`, the cells are dates of samples that are less than a day apart."""
    if EPOCH.fullmatch(cells[0]) and not is_stamp(cells[0]):
        return _unix(cells, rows)
    parts = _parts(cells)
    _require(parts["date"] != "", cells, rows)
    seconds = each(time_of_day, parts["clock"], float)
    _require(~np.isnan(seconds), cells, rows)
    offset = _offsets(parts, seconds)
    if "before" in parts:
        seconds -= each(
            lambda text: pd.Timedelta(text.upper() or 0).total_seconds(), parts["before"], float
        )

    codes, dates = pd.factorize(parts["date"])
    readings = {
        name: np.array([_day(text, name) for text in dates], "M8[us]")
        for name in ([order] if order else ORDERS)
    }
    _require(
        ~np.isnat(min(readings.values(), key=lambda days: np.isnat(days).sum()))[codes], cells, rows
    )
    within_days = within_days or np.ptp(seconds) > 0
    days = _choose(readings, within_days, cells[0], rows[0], notes)[codes]
    return Times(days + span(_past_midnight(days, seconds, notes)), span(3600.0 * offset))


def _unix(cells: Array, rows: Array) -> Times:
    _require(np.array([bool(EPOCH.fullmatch(cell)) for cell in cells]), cells, rows)
    microseconds = [int(cell.replace(".", "").ljust(16, "0")[:16]) for cell in cells]
    return Times(np.array(microseconds).astype("M8[us]"), span(np.zeros(len(cells))))


def _parts(cells: Array) -> dict[str, Array]:
    """STAMP's groups. Stamps that differ only in their digits have them in the same places."""
    blank = np.full(len(cells), "", object)
    parts = {"date": blank.copy(), "clock": blank.copy()}
    shapes = "\0".join(cells).translate(DIGITS).split("\0")
    if len(shapes) != len(cells):  # a cell holds that very character
        shapes = list(cells)
    codes, _ = pd.factorize(np.array(shapes, object))
    order = np.argsort(codes, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        texts = cells[alike].tolist()
        found = STAMP.fullmatch(texts[0]) if len(texts[0]) < 120 else None
        if found is None:
            break  # it is reported
        for name in filter(found.group, STAMP.groupindex):
            start, stop = found.span(name)
            if name not in parts:
                parts[name] = blank.copy()
            parts[name][alike] = [text[start:stop] for text in texts]
    return parts


def _offsets(parts: dict[str, Array], seconds: Array) -> Array:
    """In hours. A zone may stand at the start or the end of an interval, and in brackets."""

    def first(*names: str) -> Array:
        hours = np.full(seconds.size, np.nan)
        for name in filter(parts.__contains__, names):
            hours = np.where(np.isnan(hours), each(_offset, parts[name], float), hours)
        return hours

    written, labelled = first("zone", "end_zone"), first("label", "end_label")
    if _are_ends(written, seconds):
        return labelled
    # Brackets on some rows mark the hour that repeats, which the rows' order tells as well.
    return written if np.isnan(labelled).any() else np.where(np.isnan(written), labelled, written)


def _are_ends(hours: Array, seconds: Array) -> bool:
    """Whether `07:00-08:00` is an interval. An end moves with its start; an offset stays."""
    lengths = np.round(-3600.0 * hours - seconds) % DAY
    if np.isnan(lengths).any():
        return False
    usual = lengths == pd.Series(lengths).mode()[0]
    return bool(usual.mean() > 0.5 and np.ptp(seconds[usual]) > 0)


def _past_midnight(days: Array, seconds: Array, notes: list[str]) -> Array:
    """Where 00:00 always stands beside the last hour of its own date, it is 24:00."""
    new = np.append(True, (days[1:] != days[:-1]) | (seconds[1:] != seconds[:-1]))
    day, time = days[new], seconds[new]
    same_day, late = day[1:] == day[:-1], time >= DAY - 3600
    after = np.append(False, same_day & late[:-1])[time == 0]
    before = np.append(same_day & late[1:], False)[time == 0]
    if after.size and time.size > 2 and (after.all() or before.all()) and len(set(time)) > 2:
        notes.append("00:00 closes the day in this file, so it is read as 24:00")
        return np.where(seconds == 0, DAY, seconds)
    return seconds


def _choose(
    readings: dict[str, Array], within_days: bool, example: str, row: int, notes: list[str]
) -> Array:
    """The only reading that is valid, or else the only one whose days run on without holes."""
    valid: dict[str, Array] = {}
    for name, days in readings.items():
        if not np.isnat(days).any() and not any((days == other).all() for other in valid.values()):
            valid[name] = days
    if len(valid) == 1:
        return next(iter(valid.values()))

    spans = {name: days.max() - days.min() for name, days in valid.items()}
    best, second = sorted(spans, key=spans.__getitem__)[:2]
    if not (within_days and spans[second] > 2 * spans[best]):
        if not ("dmy" in valid and re.match(r"\d\d?\. ?\d\d?\. ?\d{4}", example)):
            choices = " or ".join(f"`date_order: {name}`" for name in valid)
            raise InputError(
                f"row {row}: {example!r} is ambiguous, since nothing in the file tells whether "
                f"the day or the month comes first. Give {choices}."
            )
        best = "dmy"  # dates with dots are written day first
    notes.append(f"dates read in the order {best}; `date_order` sets another")
    return valid[best]


def _require(good: Array, cells: Array, rows: Array) -> None:
    if not good.all():
        at = np.argmin(good)
        raise InputError(
            f"row {rows[at]}: {cells[at][:60]!r} is not a date and time like the others. Correct "
            "the row, or check `date_order` and `time_column`."
        )


def _day(text: str, order: str) -> dt.datetime | None:
    fields = re.findall(r"\d+", text)
    try:
        if len(fields) < 3:  # a month's name, or YYYYMMDD
            day = parser.parse(text, dayfirst=len(fields) == 2, yearfirst=len(fields[0]) >= 4)
        else:
            year, month, date = (fields[i] for i in ORDERS["ymd" if len(fields[0]) == 4 else order])
            if len(year) not in (2, 4):
                return None
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            day = dt.datetime(century + int(year), int(month), int(date))
    except (ValueError, OverflowError):
        return None
    return day if 1900 <= day.year <= 2200 else None


def time_of_day(text: str) -> float:
    """The seconds of a CLOCK, or NaN. 24:00 is valid."""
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
    return total if minute < 60 and second < 60 and total <= DAY else np.nan


def _offset(text: str) -> float:
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    if not match:
        return _ZONES.get(text.lower(), np.nan)
    return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)

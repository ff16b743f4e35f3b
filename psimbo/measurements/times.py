"""Read a column of time stamps as they are written: the clock time and any offset from UTC."""

import datetime as dt
import re

import numpy as np
import pandas as pd
from dateutil import parser

from psimbo.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d{1,4}(?:[-/]|\. ?)\d{1,2}(?:[-/]|\. ?)\d{1,4}\.?|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d{{1,2}}\.?[- /]?{_MONTH}[- /,]*\d{{2,4}}|{_MONTH} \d{{1,2}},? \d{{4}}"
)
CLOCK = r"(?:\d{1,2}[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?|\d{4}(?:\d\d)?)(?:\s*[ap]\.?m\.?)?"
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
}
_ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE = rf"(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|{'|'.join(_ZONES)}"
STAMP = re.compile(
    rf"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({_DATE})"
    rf"(?:(?:t|_|,?\s+)({CLOCK})\s*({_ZONE})?)?",
    re.IGNORECASE,
)
EPOCH = re.compile(r"1\d{9}(?:\d{3}|\.\d+)?")  # Unix time, in seconds or milliseconds
ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


def looks_like_time(cell: str) -> bool:
    return len(cell) < 60 and bool(STAMP.fullmatch(cell) or EPOCH.fullmatch(cell))


def parse(cells: pd.Series, order: str | None, notes: list[str]) -> tuple[pd.Series, pd.Series]:
    """Return the clock times, and their offsets from UTC (NaT where none is written)."""
    if EPOCH.fullmatch(cells.iloc[0]):
        numbers = pd.to_numeric(cells.where(cells.str.fullmatch(EPOCH)))
        _require(numbers.notna(), cells)
        clock = pd.to_datetime(numbers.where(numbers > 1e11, numbers * 1e3).round(), unit="ms")
        return clock, pd.Series(pd.Timedelta(0), index=cells.index)

    matches = [STAMP.fullmatch(cell) for cell in cells]
    groups = [match.groups("") if match else ("", "", "") for match in matches]
    parts = pd.DataFrame(groups, index=cells.index, columns=["date", "clock", "zone"])
    _require(parts["date"] != "", cells)
    seconds = parts["clock"].map({text: _seconds(text) for text in parts["clock"].unique()})
    _require(seconds.notna(), cells)
    offsets = parts["zone"].map({text: _offset(text.lower()) for text in parts["zone"].unique()})
    time_of_day = pd.to_timedelta((seconds * 1e6).round(), unit="us")

    readings = {}
    for name in [order] if order else ORDERS:
        days = {text: _day(text, name) for text in parts["date"].unique()}
        readings[name] = pd.to_datetime(parts["date"].map(days)) + time_of_day
    return _choose(readings, cells, notes), pd.to_timedelta(offsets, unit="h")


def _choose(readings: dict[str, pd.Series], cells: pd.Series, notes: list[str]) -> pd.Series:
    """The only reading that is valid, or else the only one whose days run on without holes."""
    _require(max(readings.values(), key=pd.Series.count).notna(), cells)
    valid: dict[str, pd.Series] = {}
    for name, times in readings.items():
        if times.notna().all() and not any(times.equals(other) for other in valid.values()):
            valid[name] = times
    if len(valid) == 1:
        return next(iter(valid.values()))

    spans = {name: times.max() - times.min() for name, times in valid.items()}
    best, second = sorted(spans, key=spans.__getitem__)[:2]
    within_days = valid[best].dt.normalize().nunique() < valid[best].nunique()
    if not (within_days and spans[second] > 2 * spans[best]):
        if not ("dmy" in valid and re.match(r"\d\d?\. ?\d\d?\. ?\d{4}", cells.iloc[0])):
            choices = " or ".join(f"--date-order {name}" for name in valid)
            raise InputError(
                f"row {cells.index[0]}: {cells.iloc[0]!r} is ambiguous, since nothing in the file "
                f"tells whether the day or the month comes first. Give {choices}."
            )
        best = "dmy"  # dates with dots are written day first
    notes.append(f"dates read in the order {best}; --date-order sets another")
    return valid[best]


def _require(good: pd.Series, cells: pd.Series) -> None:
    if not good.all():
        row = good.idxmin()
        raise InputError(
            f"row {row}: {cells[row][:60]!r} is not a date and time like the others. Correct the "
            "row, or check --date-order and --time-column."
        )


def _day(text: str, order: str) -> dt.datetime | None:
    fields = re.findall(r"\d+", text)
    try:
        if len(fields) < 3:  # a month's name, or YYYYMMDD
            day = parser.parse(text, dayfirst=len(fields) == 2)
        else:
            year, month, date = (fields[i] for i in ORDERS["ymd" if len(fields[0]) == 4 else order])
            if len(year) not in (2, 4):
                return None
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            day = dt.datetime(century + int(year), int(month), int(date))
    except (ValueError, OverflowError):
        return None
    return day if 1900 <= day.year <= 2200 else None


def _seconds(text: str) -> float:
    if not text:
        return 0.0
    match = re.match(r"(\d\d?)[:.]?(\d\d)[:.]?(\d\d(?:[.,]\d+)?)?\s*([ap])?", text.lower())
    assert match
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p") if hour <= 12 else 99
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second < 60 and total <= 86400 else np.nan  # 24:00 is valid


def _offset(text: str) -> float:
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    if not match:
        return _ZONES.get(text, np.nan)
    return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)

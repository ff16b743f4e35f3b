"""A row per time, whose time of day may stand in columns of its own."""

import re
from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE
from psimbo.io.measurements.layouts import words
from psimbo.io.measurements.layouts.blocks import Block
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table, spread

# Periods in a day, by their seconds. The day on which the clocks go back has an hour's more.
PERIODS = (3600, 1800, 900, 600, 300, 60)
PER_HOUR = (2, 4, 6, 12)  # the intervals that markets divide an hour into
REACH = (1, -1, 2, 3)  # from the date's column to that of the time of day

_CLOCK = re.compile(r"\d\d?(?:[:h]\d\d|\s*[ap]m|\s*-\s*\d\d?$)", re.IGNORECASE)
_HOUR = re.compile(r"\d\d?(?::00)+")
_MIDNIGHT = re.compile(r"[t ]0?0:00(?::00(?:\.0+)?)?$", re.IGNORECASE)
_REPEAT = re.compile(rf"{times.REPEAT}$", re.IGNORECASE)
_ZONE = re.compile(times.ZONE, re.IGNORECASE)


def table(block: Block, options: ReadOptions, notes: list[str]) -> Table:
    (date,) = block.dated
    block = _with_numbered_hours(block)
    stamps, used = _stamps(block, date)
    hours = _from_numbers(block, options, notes) if _are_dates(stamps, used) else None
    zone = _zone(block, stamps, used)
    if zone is not None:
        stamps = stamps + " " + block.columns[zone].cells
    found = times.parse(stamps, block.rows, options.date_order, notes, hours is not None)
    if hours is not None:
        found, used = found.later(hours[0]), used + hours[1]
    _check_no_other_clock(block, used)
    if np.isnat(found.offset).all():
        note_zones(block, options, notes)

    parts = [column for column in block.columns if is_part(column.name)]
    calendar = len(parts) > 1 or hours is not None  # a lone `min` or `mm` is something measured
    columns = [
        replace(column, aside="is part of the time")
        if (calendar and _is_calendar(column)) or _marks_clock(column)
        else column
        for index, column in enumerate(block.columns)
        if index not in (*used, zone)
    ]
    return Table(block.rows, found, columns)


def note_zones(block: Block, options: ReadOptions, notes: list[str]) -> None:
    """For times that have no offset, although a column tells their zone."""
    for column in block.columns:
        if not options.timezone and words.has(words.ZONE, column.name) and column.cells[0]:
            notes.append(
                f"the time zone {column.cells[0][:60]!r} in the column {column.name!r} is not "
                "applied; give `timezone` if the times are in it"
            )


def variety(block: Block, date: int) -> int:
    """How many different times this column of stamps gives, with the time of day beside it."""
    stamps, used = _stamps(block, date)
    if _are_dates(stamps, used):
        for column in block.columns[date + 1 : date + 6]:
            if is_part(column.name):
                stamps = stamps + " " + column.cells
    return len(set(stamps[block.columns[date].cells != ""]))


def has_only_dates(block: Block) -> bool:
    return _are_dates(*_stamps(block, block.dated[0]))


def holds_clocks(column: Column) -> bool:
    return _mostly(_CLOCK, column.cells)


def is_part(name: str) -> bool:
    """Whether a column of this name holds part of a date or a time. `_7` marks a repeated name."""
    parts = (words.YEAR, words.MONTH, words.DAY, words.DAY_OF_YEAR, words.HOUR, words.MINUTE)
    return any(part.fullmatch(_stem(name)) for part in (*parts, words.SECOND, words.PERIOD))


def period(count: int) -> int | None:
    """The seconds of each of a day's periods, if they are numbered up to `count`."""
    return next((s for s in PERIODS if count * s in (times.DAY, times.DAY + 3600)), None)


def _stem(name: str) -> str:
    return re.sub(r"_\d+$", "", name)


def _is_calendar(column: Column) -> bool:
    return is_part(column.name) and all(map(str.isdigit, filter(None, column.cells[:SAMPLE])))


def _marks_clock(column: Column) -> bool:
    """A zone, or a flag for daylight saving, which the rows' order tells as well."""
    named = words.has(words.SUMMER, column.name) or words.has(words.ZONE, column.name)
    return named and len(set(column.cells)) <= 2


def _are_dates(stamps: Array, used: list[int]) -> bool:
    return len(used) == 1 and _dates_only(stamps)


def _mostly(pattern: re.Pattern[str], cells: Array, whole: bool = False) -> bool:
    sample = list(filter(None, cells[:SAMPLE]))
    return 2 * sum(map(bool, map(pattern.fullmatch if whole else pattern.match, sample))) > len(
        sample
    )


def _dates_only(stamps: Array) -> bool:
    sample = np.append(stamps[:SAMPLE], stamps[:: len(stamps) // SAMPLE + 1])
    found = filter(None, map(times.STAMP.fullmatch, set(sample)))
    clocks = [times.time_of_day(stamp["clock"]) for stamp in found]
    return bool(clocks) and not any(clocks)


def _stamps(block: Block, date: int) -> tuple[Array, list[int]]:
    """The text of each row's time, and the columns that it is from."""
    stamps, used = block.columns[date].cells, [date]
    near = [date + step for step in REACH if 0 <= date + step < len(block.columns)]
    clocks = [index for index in near if holds_clocks(block.columns[index])]
    if clocks and _dates_only(stamps):
        # A date may be written only where it changes.
        days = times.each(lambda cell: _MIDNIGHT.sub("", cell) + " ", spread(stamps))
        clock = next((i for i in clocks if len(set(block.columns[i].cells)) > 1), clocks[0])
        cells = block.columns[clock].cells  # a spreadsheet counts days, so its 24:00 may be a 1
        stamps, used = days + np.where(cells == "1", "24:00", cells), [date, clock]
    return stamps, used


def _zone(block: Block, stamps: Array, used: list[int]) -> int | None:
    """The column of the times' offsets. Unless it follows them, it must be named so, and there
    must be no other times that it could belong to."""
    after = max(used) + 1
    alone = not any(_mostly(times.STAMP, c.cells, whole=True) for c in block.columns if c.aside)
    local = not any(words.has(words.UTC, block.columns[index].name) for index in used)
    for index in sorted(range(len(block.columns)), key=lambda index: index != after):
        name, zones = block.columns[index].name, block.columns[index].cells
        named = words.has(words.ZONE, name) or name.lower() in ("zone", "offset")
        if not (index == after or (named and alone and local)) or numbers.holds_numbers(zones):
            continue
        fits = times.is_stamp(f"{stamps[0]} {zones[0]}") and not _dates_only(stamps)
        known = index == after or all(map(_ZONE.fullmatch, set(zones) - {""}))
        if fits and known and _mostly(_ZONE, zones, whole=True):
            return index
    return None


def _from_numbers(
    block: Block, options: ReadOptions, notes: list[str]
) -> tuple[Array, list[int]] | None:
    """The seconds since midnight from columns of numbers, and those columns."""

    def read(index: int, most: float) -> Array:
        column = block.columns[index]
        values = times.each(
            lambda cell: numbers.read(_REPEAT.sub("", cell).replace(",", "."), "."),
            column.cells,
            float,
        )
        if not (good := (values >= 0) & (values <= most)).all():
            raise InputError(
                f"row {block.rows[np.argmin(good)]}: {column.cells[np.argmin(good)][:60]!r} in the "
                f"column {column.name!r} is no time of day. Correct the row."
            )
        return values

    hour, minute, second = (
        _place(block, part) for part in (words.HOUR, words.MINUTE, words.SECOND)
    )
    if hour is not None and minute is not None:
        hours, minutes = read(hour, 24), read(minute, 60)
        ending = hours.min() > 0 and minutes[hours == 24].any()  # so hour 1 begins at midnight
        seconds = 3600 * (hours - ending) + 60 * minutes
        if second is None:
            return seconds, [hour, minute]
        return seconds + read(second, 60), [hour, minute, second]
    counter = _place(block, words.PERIOD)
    if hour is not None and counter is not None:
        if not _divides(block, hour, counter):  # the interval's length, or a tariff's period
            counter = None
        elif _restarts(block, hour, counter):
            counts = read(counter, times.DAY)
            names = block.columns[hour].name, block.columns[counter].name
            return _within_hours(_in_turn(read(hour, 25)), counts, names, notes), [hour, counter]
    index = next(
        (i for i in (counter, hour, _place(block, words.TIME_OF_DAY)) if i is not None), None
    )
    if index is None or len(set(block.columns[block.dated[0]].cells)) == len(block.rows):
        return None
    values, name = read(index, 2400), block.columns[index].name
    values = _in_turn(values) if index == hour else values
    if 0 < values.max() <= 1 and index != hour:  # a spreadsheet's share of a day
        return np.round(times.DAY * values), [index]
    if (
        values.max() > 100
        and not period(int(values.max() + (values.min() == 0)))
        and (values % 100 < 60).all()
    ):
        return 3600 * (values // 100) + 60 * (values % 100), [index]  # 1430 for 14:30
    first = 0 if values.min() == 0 else 1
    length = options.interval or period(int(values.max()) + 1 - first)
    if index == hour and (values.max() < 24 or not first):
        return 3600 * values, [index]
    if not length:
        raise InputError(
            f"the column {name!r} numbers the periods of a day, and nothing tells how long one "
            "is. Give `interval`. If it starts again in each hour, name the column of hours Hour."
        )
    notes.append(f"{name!r} counts periods of {length:g} s from midnight; times are their starts")
    return (values - first) * length, [index]


def _place(block: Block, part: re.Pattern[str]) -> int | None:
    """The first column of numbers that is named as this part of a time."""
    others = (i for i in range(len(block.columns)) if i not in block.dated)
    named = (i for i in others if part.fullmatch(_stem(block.columns[i].name)))
    return next((i for i in named if numbers.holds_numbers(block.columns[i].cells)), None)


def _distinct(block: Block, *places: int) -> int:
    return len(set(zip(*(block.columns[index].cells for index in places), strict=True)))


def _divides(block: Block, hour: int, counter: int) -> bool:
    """Whether the counter changes within an hour."""
    (date,) = block.dated
    return _distinct(block, date, hour, counter) > _distinct(block, date, hour)


def _restarts(block: Block, hour: int, counter: int) -> bool:
    """Whether the counter starts again in each hour, and does not run through the day."""
    hours, counts = _distinct(block, hour), _distinct(block, counter)
    return _distinct(block, hour, counter) > counts * hours / 2


def _with_numbered_hours(block: Block) -> Block:
    """Beside the number of an interval within it, the hour 14:00 is the hour 14."""
    counter, columns = _place(block, words.PERIOD), list(block.columns)
    for index, column in enumerate(columns):
        if counter is None or not words.HOUR.fullmatch(column.name) or index in block.dated:
            continue
        if _mostly(_HOUR, column.cells, whole=True) and _divides(block, index, counter):
            cells = times.each(lambda cell: cell.replace(":00", ""), column.cells)
            columns[index] = replace(column, cells=cells)
    return replace(block, columns=columns)


def _in_turn(hours: Array) -> Array:
    """Some markets call the hour that repeats 25, and put it between 2 and 3."""
    order = hours[np.append(True, np.diff(hours) != 0)]
    between = (order[:-2] == 2) & (order[1:-1] == 25) & (order[2:] == 3)
    return np.where(hours == 25, 2, hours) if between.any() else hours


def _within_hours(hours: Array, counts: Array, names: tuple[str, str], notes: list[str]) -> Array:
    """The seconds since midnight at which each interval of each hour starts. Intervals count from
    0 or 1, or are minutes."""
    distinct, places = np.unique(counts, return_inverse=True)
    step = distinct[1] - distinct[0]
    even = (np.diff(distinct) == step).all() and distinct[0] in (0, step)
    if not (even and distinct.size in PER_HOUR and step in (1, 60 / distinct.size)):
        raise InputError(
            f"the column {names[1]!r} does not divide each hour into 2, 4, 6 or 12 intervals. "
            "Write each row's time in one column, like 2024-03-31 14:15."
        )
    # Where the file shows neither hour 0 nor 24, hours count as their name or the intervals do.
    begins = re.search("begin|start", names[0], re.IGNORECASE)
    ends = hours.max() >= 24 or re.search("end|^he", names[0], re.IGNORECASE)
    first = int(hours.min() > 0 and not begins and bool(ends or distinct[0] > 0))
    length = 3600 / distinct.size
    notes.append(
        f"{names[1]!r} counts periods of {length:g} s in each hour, and hour {first} begins at "
        "midnight; times are their starts"
    )
    return np.asarray(3600 * (hours - first) + length * places)


def _check_no_other_clock(block: Block, used: list[int]) -> None:
    """A second table may have only times of day, and no dates."""
    valued = [
        index
        for index, column in enumerate(block.columns)
        if index > max(used) and not column.aside and numbers.holds_numbers(column.cells[:SAMPLE])
    ]
    for column in block.columns[valued[0] : valued[-1]] if valued else ():
        own = any((column.cells == block.columns[index].cells).all() for index in used)
        timed = words.has(words.TIME, column.name) and not words.has(words.ASIDE, column.name)
        if timed and not own and len(used) > 1 and holds_clocks(column):
            raise InputError(
                f"the column {column.name!r} holds other times of day, but no dates. Give that "
                "table a column of dates, or a file of its own."
            )

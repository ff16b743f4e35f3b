"""Read tables that have a row for each time. Date and time of day may be in separate columns."""

import re
from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE_ROWS
from psimbo.io.measurements.layouts import words
from psimbo.io.measurements.layouts.blocks import Block
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table, forward_fill

# Some files number the periods of each day instead of giving times. These are the usual lengths of
# a period, in seconds. The day on which daylight saving ends has an extra hour of periods.
PERIOD_LENGTHS_S = (3600, 1800, 900, 600, 300, 60)
# The numbers of intervals into which electricity markets divide an hour.
PERIODS_PER_HOUR = (2, 4, 6, 12)
# The columns that are searched for the time of day, as offsets from the date's column. They are in
# order of preference.
CLOCK_COLUMN_OFFSETS = (1, -1, 2, 3)

_CLOCK = re.compile(r"\d\d?(?:[:h]\d\d|\s*[ap]m|\s*-\s*\d\d?$)", re.IGNORECASE)
_HOUR = re.compile(r"\d\d?(?::00)+")
_MIDNIGHT = re.compile(r"[t ]0?0:00(?::00(?:\.0+)?)?$", re.IGNORECASE)
_REPEAT = re.compile(rf"{times.REPEAT_MARKER}$", re.IGNORECASE)
_ZONE = re.compile(times.ZONE, re.IGNORECASE)


def table(block: Block, options: ReadOptions, notes: list[str]) -> Table:
    """Return a block as a table, combining its columns for date, time of day and zone."""
    (date,) = block.time_columns
    block = _with_numbered_hours(block)
    stamps, used = _combine_stamps(block, date)
    from_numbers = (
        _time_of_day_from_numbers(block, options, notes) if _are_dates(stamps, used) else None
    )
    zone = _find_zone_column(block, stamps, used)
    if zone is not None:
        stamps = stamps + " " + block.columns[zone].cells
    parsed = times.parse(stamps, block.rows, options.date_order, notes, from_numbers is not None)
    if from_numbers is not None:
        parsed, used = parsed.plus_seconds(from_numbers[0]), used + from_numbers[1]
    _check_no_other_clock(block, used)
    if np.isnat(parsed.offset).all():
        note_zones(block, options, notes)

    parts = [column for column in block.columns if is_time_part(column.name)]
    # A lone column named `min` or `mm` is a measurement, and not a part of the time.
    has_time_parts = len(parts) > 1 or from_numbers is not None
    columns = [
        replace(column, skip_reason="is part of the time")
        if (has_time_parts and _is_calendar(column)) or _is_zone_or_dst_flag(column)
        else column
        for index, column in enumerate(block.columns)
        if index not in (*used, zone)
    ]
    return Table(block.rows, parsed, columns)


def note_zones(block: Block, options: ReadOptions, notes: list[str]) -> None:
    """Add a note for each column that gives a time zone, to say that the zone is not applied."""
    for column in block.columns:
        if not options.timezone and words.has(words.ZONE, column.name) and column.cells[0]:
            notes.append(
                f"the time zone {column.cells[0][:60]!r} in the column {column.name!r} is not "
                "applied; give `timezone` if the times are in it"
            )


def count_distinct_times(block: Block, date: int) -> int:
    """Count the distinct times in the column `date`, including any time of day beside it."""
    stamps, used = _combine_stamps(block, date)
    if _are_dates(stamps, used):
        for column in block.columns[date + 1 : date + 6]:
            if is_time_part(column.name):
                stamps = stamps + " " + column.cells
    return len(set(stamps[block.columns[date].cells != ""]))


def has_only_dates(block: Block) -> bool:
    """Return whether a block has only dates, with no time of day in or beside their column."""
    return _are_dates(*_combine_stamps(block, block.time_columns[0]))


def holds_clocks(column: Column) -> bool:
    """Return whether most of a column's first cells hold a time of day."""
    return _mostly_match(_CLOCK, column.cells)


def is_time_part(name: str) -> bool:
    """Return whether a column's name denotes a part of a date or time, such as `Month`."""
    parts = (words.YEAR, words.MONTH, words.DAY, words.DAY_OF_YEAR, words.HOUR, words.MINUTE)
    return any(part.fullmatch(_stem(name)) for part in (*parts, words.SECOND, words.PERIOD))


def period_length(count: int) -> int | None:
    """Return the seconds in each of a day's `count` periods, or None for an unusual count."""
    return next(
        (
            s
            for s in PERIOD_LENGTHS_S
            if count * s in (times.SECONDS_PER_DAY, times.SECONDS_PER_DAY + 3600)
        ),
        None,
    )


def _stem(name: str) -> str:
    """Return a name without its suffix such as `_7`, which makes a repeated name unique."""
    return re.sub(r"_\d+$", "", name)


def _is_calendar(column: Column) -> bool:
    """Return whether a column is named like a part of a time, and holds whole numbers."""
    return is_time_part(column.name) and all(
        map(str.isdigit, filter(None, column.cells[:SAMPLE_ROWS]))
    )


def _is_zone_or_dst_flag(column: Column) -> bool:
    """Return whether a column only gives the time zone, or flags daylight saving.

    Such a flag is not needed, because the order of the rows already shows which of two equal times
    is in summer time.
    """
    named = words.has(words.DAYLIGHT_SAVING, column.name) or words.has(words.ZONE, column.name)
    return named and len(set(column.cells)) <= 2


def _are_dates(stamps: Array, used: list[int]) -> bool:
    """Return whether the stamps come from a single column and have no time of day."""
    return len(used) == 1 and _dates_only(stamps)


def _mostly_match(pattern: re.Pattern[str], cells: Array, whole: bool = False) -> bool:
    """Return whether `pattern` matches most of the first non-empty cells.

    The pattern must match a whole cell if `whole` is true, and otherwise only the cell's start.
    """
    sample = list(filter(None, cells[:SAMPLE_ROWS]))
    return 2 * sum(map(bool, map(pattern.fullmatch if whole else pattern.match, sample))) > len(
        sample
    )


def _dates_only(stamps: Array) -> bool:
    """Return whether every sampled stamp is at midnight or has no time of day."""
    sample = np.append(stamps[:SAMPLE_ROWS], stamps[:: len(stamps) // SAMPLE_ROWS + 1])
    matches = filter(None, map(times.STAMP.fullmatch, set(sample)))
    clocks = [times.time_of_day(stamp["clock"]) for stamp in matches]
    return bool(clocks) and not any(clocks)


def _combine_stamps(block: Block, date: int) -> tuple[Array, list[int]]:
    """Return the text of each row's date and time of day, and the indices of the columns used."""
    stamps, used = block.columns[date].cells, [date]
    near = [date + step for step in CLOCK_COLUMN_OFFSETS if 0 <= date + step < len(block.columns)]
    clocks = [index for index in near if holds_clocks(block.columns[index])]
    if clocks and _dates_only(stamps):
        # A file may give the date only in the rows where the date changes.
        days = times.map_cells(lambda cell: _MIDNIGHT.sub("", cell) + " ", forward_fill(stamps))
        clock = next((i for i in clocks if len(set(block.columns[i].cells)) > 1), clocks[0])
        # A spreadsheet stores the time of day as a fraction of a day, so 24:00 may appear as 1.
        cells = block.columns[clock].cells
        stamps, used = days + np.where(cells == "1", "24:00", cells), [date, clock]
    return stamps, used


def _find_zone_column(block: Block, stamps: Array, used: list[int]) -> int | None:
    """Return the index of the column with the stamps' offsets from UTC, or None if there is none.

    The column must either stand directly to the right of the times, or have a name such as
    `timezone`. The name suffices only if the table has no other time column to which the zone could
    belong.
    """
    next_column = max(used) + 1
    no_other_times = not any(
        _mostly_match(times.STAMP, c.cells, whole=True) for c in block.columns if c.skip_reason
    )
    not_utc = not any(words.has(words.UTC, block.columns[index].name) for index in used)
    for index in sorted(range(len(block.columns)), key=lambda index: index != next_column):
        name, zones = block.columns[index].name, block.columns[index].cells
        named = words.has(words.ZONE, name) or name.lower() in ("zone", "offset")
        if not (
            index == next_column or (named and no_other_times and not_utc)
        ) or numbers.holds_numbers(zones):
            continue
        fits = times.is_stamp(f"{stamps[0]} {zones[0]}") and not _dates_only(stamps)
        known = index == next_column or all(map(_ZONE.fullmatch, set(zones) - {""}))
        if fits and known and _mostly_match(_ZONE, zones, whole=True):
            return index
    return None


def _time_of_day_from_numbers(
    block: Block, options: ReadOptions, notes: list[str]
) -> tuple[Array, list[int]] | None:
    """Return each row's seconds since midnight, and the indices of the numeric columns used.

    The columns may hold hours and minutes, numbered hours or periods, numbered intervals within
    each hour, numbers such as 1430 for 14:30, or fractions of a day. The result is None if there
    are no such columns.
    """

    def read(index: int, maximum: float) -> Array:
        """Return the numbers in a column, which must lie between 0 and `maximum`."""
        column = block.columns[index]
        values = times.map_cells(
            lambda cell: numbers.read(_REPEAT.sub("", cell).replace(",", "."), "."),
            column.cells,
            float,
        )
        if not (in_range := (values >= 0) & (values <= maximum)).all():
            bad = np.argmin(in_range)
            raise InputError(
                f"row {block.rows[bad]}: {column.cells[bad][:60]!r} in the "
                f"column {column.name!r} is no time of day. Correct the row."
            )
        return values

    hour, minute, second = (
        _find_part_column(block, part) for part in (words.HOUR, words.MINUTE, words.SECOND)
    )
    if hour is not None and minute is not None:
        hours, minutes = read(hour, 24), read(minute, 60)
        # A time such as hour 24, minute 30 shows that hours are numbered by their end. Hour 1 then
        # begins at midnight.
        hour_ending = hours.min() > 0 and minutes[hours == 24].any()
        seconds = 3600 * (hours - hour_ending) + 60 * minutes
        if second is None:
            return seconds, [hour, minute]
        return seconds + read(second, 60), [hour, minute, second]
    period_column = _find_part_column(block, words.PERIOD)
    if hour is not None and period_column is not None:
        # If the period column never changes within an hour, it is not part of the time. It may
        # hold the interval's length or the tariff period instead.
        if not _divides_hour(block, hour, period_column):
            period_column = None
        elif _restarts_hourly(block, hour, period_column):
            counts = read(period_column, times.SECONDS_PER_DAY)
            names = block.columns[hour].name, block.columns[period_column].name
            return _within_hours(_renumber_hour_25(read(hour, 25)), counts, names, notes), [
                hour,
                period_column,
            ]
    index = next(
        (
            i
            for i in (period_column, hour, _find_part_column(block, words.TIME_OF_DAY))
            if i is not None
        ),
        None,
    )
    if index is None or len(set(block.columns[block.time_columns[0]].cells)) == len(block.rows):
        return None
    values, name = read(index, 2400), block.columns[index].name
    values = _renumber_hour_25(values) if index == hour else values
    # A spreadsheet stores the time of day as a fraction of the day.
    if 0 < values.max() <= 1 and index != hour:
        return np.round(times.SECONDS_PER_DAY * values), [index]
    if (
        values.max() > 100
        and not period_length(int(values.max() + (values.min() == 0)))
        and (values % 100 < 60).all()
    ):
        return 3600 * (values // 100) + 60 * (values % 100), [index]  # 1430 for 14:30
    first = 0 if values.min() == 0 else 1
    period_s = options.interval or period_length(int(values.max()) + 1 - first)
    if index == hour and (values.max() < 24 or not first):
        return 3600 * values, [index]
    if not period_s:
        raise InputError(
            f"the column {name!r} numbers the periods of a day, and nothing tells how long one "
            "is. Give `interval`. If it starts again in each hour, name the column of hours Hour."
        )
    notes.append(f"{name!r} counts periods of {period_s:g} s from midnight; times are their starts")
    return (values - first) * period_s, [index]


def _find_part_column(block: Block, part: re.Pattern[str]) -> int | None:
    """Return the index of the first numeric column whose name matches `part`, or None."""
    others = (i for i in range(len(block.columns)) if i not in block.time_columns)
    named = (i for i in others if part.fullmatch(_stem(block.columns[i].name)))
    return next((i for i in named if numbers.holds_numbers(block.columns[i].cells)), None)


def _count_distinct(block: Block, *indices: int) -> int:
    """Return the number of different combinations of cells in the given columns."""
    return len(set(zip(*(block.columns[index].cells for index in indices), strict=True)))


def _divides_hour(block: Block, hour: int, counter: int) -> bool:
    """Return whether the column `counter` changes within an hour."""
    (date,) = block.time_columns
    return _count_distinct(block, date, hour, counter) > _count_distinct(block, date, hour)


def _restarts_hourly(block: Block, hour: int, counter: int) -> bool:
    """Return whether the column `counter` starts again in each hour, and not only once a day."""
    hours, counts = _count_distinct(block, hour), _count_distinct(block, counter)
    return _count_distinct(block, hour, counter) > counts * hours / 2


def _with_numbered_hours(block: Block) -> Block:
    """Rewrite hours such as 14:00 as 14, if another column numbers the periods of each hour."""
    counter, columns = _find_part_column(block, words.PERIOD), list(block.columns)
    for index, column in enumerate(columns):
        if counter is None or not words.HOUR.fullmatch(column.name) or index in block.time_columns:
            continue
        if _mostly_match(_HOUR, column.cells, whole=True) and _divides_hour(block, index, counter):
            cells = times.map_cells(lambda cell: cell.replace(":00", ""), column.cells)
            columns[index] = replace(column, cells=cells)
    return replace(block, columns=columns)


def _renumber_hour_25(hours: Array) -> Array:
    """Return the hours with 25 replaced by 2, if hour 25 stands between hours 2 and 3.

    Some electricity markets use the number 25 for the hour that repeats when daylight saving ends.
    """
    order = hours[np.append(True, np.diff(hours) != 0)]
    between = (order[:-2] == 2) & (order[1:-1] == 25) & (order[2:] == 3)
    return np.where(hours == 25, 2, hours) if between.any() else hours


def _within_hours(hours: Array, counts: Array, names: tuple[str, str], notes: list[str]) -> Array:
    """Return the start of each row's interval, in seconds since midnight.

    `counts` identifies the interval within the hour, either by a number that counts from 0 or 1, or
    by the interval's minute. `names` holds the names of the columns for `hours` and for `counts`.
    """
    distinct, positions = np.unique(counts, return_inverse=True)
    step = distinct[1] - distinct[0]
    even = (np.diff(distinct) == step).all() and distinct[0] in (0, step)
    if not (even and distinct.size in PERIODS_PER_HOUR and step in (1, 60 / distinct.size)):
        raise InputError(
            f"the column {names[1]!r} does not divide each hour into 2, 4, 6 or 12 intervals. "
            "Write each row's time in one column, like 2024-03-31 14:15."
        )
    # If the file has neither hour 0 nor hour 24, the name of the hour column decides whether hours
    # count from 0 or from 1. If the name gives no hint, hours count from 0 only if the intervals
    # within the hour also count from 0.
    begins = re.search("begin|start", names[0], re.IGNORECASE)
    ends = hours.max() >= 24 or re.search("end|^he", names[0], re.IGNORECASE)
    first = int(hours.min() > 0 and not begins and bool(ends or distinct[0] > 0))
    period_s = 3600 / distinct.size
    notes.append(
        f"{names[1]!r} counts periods of {period_s:g} s in each hour, and hour {first} begins at "
        "midnight; times are their starts"
    )
    return np.asarray(3600 * (hours - first) + period_s * positions)


def _check_no_other_clock(block: Block, used: list[int]) -> None:
    """Refuse a block in which a second table, beside the first, has times of day but no dates."""
    value_columns = [
        index
        for index, column in enumerate(block.columns)
        if index > max(used)
        and not column.skip_reason
        and numbers.holds_numbers(column.cells[:SAMPLE_ROWS])
    ]
    for column in block.columns[value_columns[0] : value_columns[-1]] if value_columns else ():
        repeats_time = any((column.cells == block.columns[index].cells).all() for index in used)
        named_like_time = words.has(words.TIME, column.name) and not words.has(
            words.SECONDARY_TIME, column.name
        )
        if named_like_time and not repeats_time and len(used) > 1 and holds_clocks(column):
            raise InputError(
                f"the column {column.name!r} holds other times of day, but no dates. Give that "
                "table a column of dates, or a file of its own."
            )

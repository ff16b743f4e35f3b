"""Read tables that have a row for each day and a column for each time of day."""

import re
from collections import defaultdict

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times, typical
from psimbo.io.measurements.layouts import clocks, entities, headers, words
from psimbo.io.measurements.layouts.blocks import Block
from psimbo.io.measurements.layouts.respelling import MIN_HEADER_TIMES, SERIES_HEADING
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table

# A file is ambiguous if each date has at least this many unnamed values beside it. The values could
# be the hours of that day, or they could be separate series.
MIN_UNNAMED_PERIODS = 24

_CLOCK = r"\d\d?[:h]\d\d(?::\d\d(?:\.0+)?)?(?:\s*[ap]\.?m\.?)?|\d\d?\s*[ap]\.?m\.?"
# This pattern matches a column name that contains a time of day. It and the next two patterns have
# three groups each: the leading text, the time or number, and the trailing text.
_CLOCK_NAME = re.compile(
    rf"(\D*?)({_CLOCK})(?:(?:{times.RANGE_SEPARATOR}|[ _])(?:{_CLOCK}))?(\D*?)(?:_\d+)?",
    re.IGNORECASE,
)
# This pattern matches a time of day without a colon, such as 0030, 00.30 or 00-01. Such column
# names count as times only if together they divide the day into equal parts.
_LOOSE_CLOCK_NAME = re.compile(
    rf"(\D*?)(\d\d\.?\d\d|\d\d?(?=\s*[-–]))(?:{times.RANGE_SEPARATOR}[\d.]+)?(\D*)"
)
_NUMBERED_NAME = re.compile(r"(\D*?)(\d(?:.*\d)?)(\D*)")

# Maps the name of a series to the pair (its columns, each column's seconds since midnight).
Slots = dict[str, tuple[list[Column], Array]]


def tables(block: Block, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    """Return a table for each series, or None unless the block has a row for each day."""
    (date,) = block.time_columns
    others = [column for index, column in enumerate(block.columns) if index != date]
    if (
        len(others) < MIN_HEADER_TIMES
        or not clocks.has_only_dates(block)
        or options.interval == times.SECONDS_PER_DAY
    ):
        return None
    candidates = [c for c in others if not any(c.cells) or not _holds_text(c)]
    unnamed = all(map(headers.is_unnamed, candidates))
    # Columns before the date identify the meter, and are not values.
    if unnamed:
        candidates = [column for column in block.columns[date:] if column in candidates]
    clock_slots = _slots_by_clock(candidates, _CLOCK_NAME) or _slots_by_clock(
        candidates, _LOOSE_CLOCK_NAME
    )
    slots = clock_slots or _slots_by_number(candidates, options.interval, notes)
    if not slots and unnamed and len(candidates) >= MIN_UNNAMED_PERIODS:
        raise InputError(
            f"each date has {len(candidates)} values with no names. If they are the periods of "
            "that day, add a header with their times. If each is a series, give `interval: 1d`."
        )
    if not slots:
        return None

    dates = times.parse(block.columns[date].cells, block.rows, options.date_order, notes, True)
    clocks.note_zones(block, options, notes)
    slot_ids = {id(column) for columns, _ in slots.values() for column in columns}
    rest = [column for column in others if id(column) not in slot_ids]
    notes.append("each row holds a day, and the days are joined")
    keys, groups = entities.groups(Table(block.rows, dates, rest), notes, values_elsewhere=True)
    if daily_names := [c.name for c in rest if c not in keys and numbers.holds_numbers(c.cells)]:
        notes.append(f"left out what is given once a day: {', '.join(map(repr, daily_names))}")
    if len(block.rows) == 1 and rest and rest[0].name == SERIES_HEADING:
        groups = {rest[0].cells[0]: groups[""]}
    result = []
    for label, rows in groups.items():
        group_dates = typical.in_one_year(dates[rows], notes)
        for name, (columns, seconds) in slots.items():
            cells = np.column_stack([column.cells[rows] for column in columns])
            if clock_slots and seconds[-1] - seconds[0] == times.SECONDS_PER_DAY:
                _clear_duplicate_midnight(cells, group_dates.clock, notes)
            suffix = name if len(slots) > 1 or not label else ""
            series = Column(f"{label} {suffix}".strip(), cells.ravel(), (label, name))
            result.append(join_days(block.rows[rows], group_dates, seconds, series))
    return result


def join_days(rows: Array, days: times.Times, seconds: Array, series: Column) -> Table:
    """Return a table of one series, joining its days end to end.

    The cells of `series` are ordered day by day. Each day has one cell for each time of day in
    `seconds`, which are counted from midnight.
    """
    day_index = np.repeat(np.arange(len(rows)), len(seconds))
    table = Table(
        rows[day_index], days[day_index].plus_seconds(np.tile(seconds, len(rows))), [series]
    )
    return table[np.argsort(days.clock[day_index], kind="stable")]


def _clear_duplicate_midnight(cells: Array, days: Array, notes: list[str]) -> None:
    """Blank a day's last cell (24:00), in place, if the next day has a value for 00:00."""
    days_with_first_value = days[[numbers.is_number(cell) for cell in cells[:, 0]]]
    if 2 * sum(map(numbers.is_number, cells[:, -1])) <= len(days_with_first_value):
        # The last column is mostly empty, so it is used only on the 25-hour day at the end of
        # daylight saving.
        return
    if (
        is_duplicate := np.isin(
            days + times.to_timedelta(times.SECONDS_PER_DAY), days_with_first_value
        )
    ).any():
        cells[is_duplicate, -1] = ""
        notes.append("each day ends at the time at which the next begins, whose value is taken")


def _holds_text(column: Column) -> bool:
    """Return whether a column is not numeric and holds something other than missing values."""
    return not numbers.holds_numbers(column.cells) and any(
        cell.lower() not in numbers.MISSING for cell in set(column.cells)
    )


def _group_by_name(
    columns: list[Column], pattern: re.Pattern[str]
) -> dict[str, list[tuple[Column, str]]]:
    """Group the columns whose names match `pattern`, keyed by the words in their names.

    The key omits the time of day or the number in a name. That part of the name is returned as
    text, in a pair with its column.
    """
    groups = defaultdict(list)
    for column in columns:
        if match := next(
            filter(None, map(pattern.fullmatch, (column.name, *column.aliases))), None
        ):
            groups[f"{match[1]} {match[3]}".strip(" _-.:")].append((column, match[2]))
    return groups


def _slots_by_clock(columns: list[Column], pattern: re.Pattern[str]) -> Slots:
    """Return the series whose columns are named by times of day that match `pattern`."""
    groups = _group_by_name(
        [column for column in columns if not headers.is_unnamed(column)], pattern
    )
    largest = max(groups, key=lambda name: len(groups[name]), default="")
    # The few columns for the hour that repeats in autumn have an extra word in their names, and so
    # form a small group. Merge such groups into the largest group.
    for name in [name for name in groups if 3 * len(groups[name]) < len(groups[largest])]:
        merged = groups[largest] + groups.pop(name)
        groups[largest] = sorted(merged, key=lambda pair: columns.index(pair[0]))
    slots = {}
    for name, pairs in groups.items():
        seconds = np.array([times.time_of_day(text) for _, text in pairs])
        seconds += times.SECONDS_PER_DAY * np.cumsum(
            np.diff(seconds, prepend=0) < -times.SECONDS_PER_DAY / 2
        )
        even = np.array_equal(
            np.diff(seconds) * seconds.size, np.full(seconds.size - 1, times.SECONDS_PER_DAY)
        )
        if (
            len(pairs) >= MIN_HEADER_TIMES
            and not np.isnan(seconds).any()
            and (even or pattern is _CLOCK_NAME)
        ):
            slots[name or "value"] = ([column for column, _ in pairs], seconds)
    return slots


def _slots_by_number(columns: list[Column], interval: float | None, notes: list[str]) -> Slots:
    """Return the series whose columns are numbered periods of the day, such as `H1` to `H24`.

    A period lasts `interval` seconds. If `interval` is None, the period's length is inferred from
    the number of columns.
    """
    named = any(not headers.is_unnamed(column) for column in columns)
    columns = [c for c in columns if not headers.is_unnamed(c) or (not named and any(c.cells))]
    slots = {}
    for name, pairs in _group_by_name(columns, _NUMBERED_NAME).items():
        count, texts = len(pairs), [text for _, text in pairs]
        period_s = interval or clocks.period_length(count)
        if not period_s or not 0 <= count * period_s - times.SECONDS_PER_DAY <= 3600:
            continue
        numbered = all(map(str.isdecimal, texts))
        if (
            named
            and numbered
            and list(map(int, texts)) not in ([*range(count)], [*range(1, count + 1)])
        ):
            continue
        unambiguous = not named or (numbered and bool(words.SLOT.fullmatch(name)))
        if not (unambiguous or interval):
            raise InputError(
                f"the {count} columns from {pairs[0][0].name!r} on are ambiguous. If they "
                f"are the periods of each row's day, give `interval: {period_s:g}s`. If each is a "
                "series with a value a day, give `interval: 1d`."
            )
        notes.append(
            f"the columns are periods of {period_s:g} s from midnight; times are their starts"
        )
        slots["value" if unambiguous or not name else name] = (
            [c for c, _ in pairs],
            period_s * np.arange(count),
        )
    return slots

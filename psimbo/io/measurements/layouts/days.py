"""A row per day, with a column for each time of day."""

import re
from collections import defaultdict

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times, typical
from psimbo.io.measurements.layouts import clocks, entities, headers, words
from psimbo.io.measurements.layouts.blocks import Block
from psimbo.io.measurements.layouts.respelling import FEWEST, SERIES
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table

UNNAMED = 24  # with no header, this many values beside a date may well be its hours

_CLOCK = r"\d\d?[:h]\d\d(?::\d\d(?:\.0+)?)?(?:\s*[ap]\.?m\.?)?|\d\d?\s*[ap]\.?m\.?"
_AT = re.compile(
    rf"(\D*?)({_CLOCK})(?:(?:{times.THROUGH}|[ _])(?:{_CLOCK}))?(\D*?)(?:_\d+)?", re.IGNORECASE
)
# Without a colon, times of day count only if they fill the day evenly: 0030, 00.30, 00-01.
_LOOSE = re.compile(rf"(\D*?)(\d\d\.?\d\d|\d\d?(?=\s*[-–]))(?:{times.THROUGH}[\d.]+)?(\D*)")
_NUMBERED = re.compile(r"(\D*?)(\d(?:.*\d)?)(\D*)")

Slots = dict[str, tuple[list[Column], Array]]  # by series, its columns and their seconds


def tables(block: Block, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    (date,) = block.dated
    others = [column for index, column in enumerate(block.columns) if index != date]
    if len(others) < FEWEST or not clocks.has_only_dates(block) or options.interval == times.DAY:
        return None
    candidates = [c for c in others if not any(c.cells) or not _holds_text(c)]
    unnamed = all(map(headers.is_unnamed, candidates))
    if unnamed:  # what stands before the date says whose day it is
        candidates = [column for column in block.columns[date:] if column in candidates]
    clocked = _by_clock(candidates, _AT) or _by_clock(candidates, _LOOSE)
    slots = clocked or _by_number(candidates, options.interval, notes)
    if not slots and unnamed and len(candidates) >= UNNAMED:
        raise InputError(
            f"each date has {len(candidates)} values with no names. If they are the periods of "
            "that day, add a header with their times. If each is a series, give `interval: 1d`."
        )
    if not slots:
        return None

    dates = times.parse(block.columns[date].cells, block.rows, options.date_order, notes, True)
    clocks.note_zones(block, options, notes)
    taken = {id(column) for columns, _ in slots.values() for column in columns}
    rest = [column for column in others if id(column) not in taken]
    notes.append("each row holds a day, and the days are joined")
    keys, groups = entities.groups(Table(block.rows, dates, rest), notes, values_elsewhere=True)
    if spare := [c.name for c in rest if c not in keys and numbers.holds_numbers(c.cells)]:
        notes.append(f"left out what is given once a day: {', '.join(map(repr, spare))}")
    if len(block.rows) == 1 and rest and rest[0].name == SERIES:
        groups = {rest[0].cells[0]: groups[""]}
    found = []
    for label, rows in groups.items():
        own_dates = typical.in_one_year(dates[rows], notes)
        for name, (columns, seconds) in slots.items():
            cells = np.column_stack([column.cells[rows] for column in columns])
            if clocked and seconds[-1] - seconds[0] == times.DAY:
                _clear_closing(cells, own_dates.clock, notes)
            own = name if len(slots) > 1 or not label else ""
            series = Column(f"{label} {own}".strip(), cells.ravel(), (label, name))
            found.append(joined(block.rows[rows], own_dates, seconds, series))
    return found


def joined(rows: Array, days: times.Times, seconds: Array, series: Column) -> Table:
    """One series, whose cells run through `seconds` on each of the days in turn."""
    each = np.repeat(np.arange(len(rows)), len(seconds))
    table = Table(rows[each], days[each].later(np.tile(seconds, len(rows))), [series])
    return table[np.argsort(days.clock[each], kind="stable")]


def _clear_closing(cells: Array, days: Array, notes: list[str]) -> None:
    """A day may end with the time at which the next one begins."""
    begun = days[[numbers.is_number(cell) for cell in cells[:, 0]]]
    if 2 * sum(map(numbers.is_number, cells[:, -1])) <= len(begun):
        return  # a spare column for the day that has 25 hours
    if (closing := np.isin(days + times.span(times.DAY), begun)).any():
        cells[closing, -1] = ""
        notes.append("each day ends at the time at which the next begins, whose value is taken")


def _holds_text(column: Column) -> bool:
    return not numbers.holds_numbers(column.cells) and any(
        cell.lower() not in numbers.MISSING for cell in set(column.cells)
    )


def _grouped(
    columns: list[Column], pattern: re.Pattern[str]
) -> dict[str, list[tuple[Column, str]]]:
    """By the words around it, each column with the time or the number in its name."""
    groups = defaultdict(list)
    for column in columns:
        if found := next(
            filter(None, map(pattern.fullmatch, (column.name, *column.aliases))), None
        ):
            groups[f"{found[1]} {found[3]}".strip(" _-.:")].append((column, found[2]))
    return groups


def _by_clock(columns: list[Column], pattern: re.Pattern[str]) -> Slots:
    groups = _grouped([column for column in columns if not headers.is_unnamed(column)], pattern)
    largest = max(groups, key=lambda name: len(groups[name]), default="")
    # The few columns for the hour that repeats in autumn have a word of their own.
    for name in [name for name in groups if 3 * len(groups[name]) < len(groups[largest])]:
        merged = groups[largest] + groups.pop(name)
        groups[largest] = sorted(merged, key=lambda pair: columns.index(pair[0]))
    slots = {}
    for name, pairs in groups.items():
        seconds = np.array([times.time_of_day(text) for _, text in pairs])
        seconds += times.DAY * np.cumsum(np.diff(seconds, prepend=0) < -times.DAY / 2)
        even = np.array_equal(np.diff(seconds) * seconds.size, np.full(seconds.size - 1, times.DAY))
        if len(pairs) >= FEWEST and not np.isnan(seconds).any() and (even or pattern is _AT):
            slots[name or "value"] = ([column for column, _ in pairs], seconds)
    return slots


def _by_number(columns: list[Column], interval: float | None, notes: list[str]) -> Slots:
    named = any(not headers.is_unnamed(column) for column in columns)
    columns = [c for c in columns if not headers.is_unnamed(c) or (not named and any(c.cells))]
    slots = {}
    for name, pairs in _grouped(columns, _NUMBERED).items():
        count, texts = len(pairs), [text for _, text in pairs]
        length = interval or clocks.period(count)
        if not length or not 0 <= count * length - times.DAY <= 3600:
            continue
        numbered = all(map(str.isdecimal, texts))
        if (
            named
            and numbered
            and list(map(int, texts)) not in ([*range(count)], [*range(1, count + 1)])
        ):
            continue
        plain = not named or (numbered and bool(words.SLOT.fullmatch(name)))
        if not (plain or interval):
            raise InputError(
                f"the {count} columns from {pairs[0][0].name!r} on are ambiguous. If they "
                f"are the periods of each row's day, give `interval: {length:g}s`. If each is a "
                "series with a value a day, give `interval: 1d`."
            )
        notes.append(
            f"the columns are periods of {length:g} s from midnight; times are their starts"
        )
        slots["value" if plain or not name else name] = (
            [c for c, _ in pairs],
            length * np.arange(count),
        )
    return slots

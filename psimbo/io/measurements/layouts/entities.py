"""A row per time and register, sensor or entity, in any order."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times, zones
from psimbo.io.measurements.layouts import clocks, headers, words
from psimbo.io.measurements.tables import LABEL, Column, Table

MOST_SERIES = 2000
MOST_CANDIDATES = 8  # columns, of which up to three together may say whose row it is
CLOSE = 0.6  # a step of less than this share of another is not the same step, early or late
SHARED = 0.2  # if this share of the times has several rows, those are no slips
QUARTERS = (4, 12)  # so many numbered rows to a numbered hour are likelier its intervals


def tables(table: Table, notes: list[str]) -> list[Table]:
    """A table for each entity, or the table itself."""
    keys, found = groups(table, notes)
    if not keys:
        return [table]
    _check_not_times(table, keys)
    others = [column for column in table.columns if column not in keys and not column.aside]
    valued = [c for c in others if any(numbers.holds_numbers(c.cells[r]) for r in found.values())]
    # What never changes within an entity describes it, as its rating or its latitude does.
    moving = [c for c in valued if any(len(set(c.cells[rows])) > 1 for rows in found.values())]
    still = [column.name for column in valued if moving and column not in moving]
    still += [c.name for c in table.columns if c.aside == LABEL and c not in keys]
    if still:
        notes.append(f"left out what only describes a series: {', '.join(map(repr, still))}")
    units = [column for column in others if words.has(words.UNIT, column.name)]
    valued = moving or valued

    def own(column: Column, label: str, rows: Array) -> Column:
        name = label if len(valued) == 1 and label != "time" else f"{label} {column.name}"
        aliases = (label, column.name, *column.aliases, *(unit.cells[rows[0]] for unit in units))
        return Column(name, column.cells[rows], aliases)

    bare = replace(table, columns=[])
    return [
        replace(bare[rows], columns=[own(column, label, rows) for column in valued])
        for label, rows in found.items()
    ]


def groups(
    table: Table, notes: list[str], values_elsewhere: bool = False
) -> tuple[list[Column], dict[str, Array]]:
    """The columns that say whose a row is, and each entity's rows."""
    keys = _keys(table, values_elsewhere)
    if not keys:
        return [], {"": np.arange(len(table.rows))}
    return keys, by_keys(keys, notes)


def by_keys(keys: list[Column], notes: list[str]) -> dict[str, Array]:
    """Each entity's rows, under the name that its keys make."""
    labels = keys[0].cells
    for key in keys[1:]:
        labels = labels + " " + key.cells
    codes, names = pd.factorize(times.each(headers.tidy, labels))
    by = " and ".join(repr(key.name) for key in keys)
    if len(names) > MOST_SERIES:
        raise InputError(
            f"by {by}, it holds more than the limit of {MOST_SERIES:,} series. Keep only the "
            "rows that you need."
        )
    notes.append(f"each row is of one series, named by {by}")
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {name or "(blank)": own for name, own in zip(names, rows, strict=True)}


def _check_not_times(table: Table, keys: list[Column]) -> None:
    """Hours or intervals that were not understood as such must not pass for entities."""
    clock = table.times.clock
    hourless = (clock - clock.astype("M8[D]") < zones.HOUR).all()
    hourly = (clock == clock.astype("M8[h]")).all()
    for key in keys:
        found = [re.fullmatch(r"[QH]?(\d{1,4})", cell) for cell in set(key.cells)]
        known = any(words.has(kind, key.name) for kind in (words.UNIT, words.EQUIPMENT))
        if known or _is_hinted(key) or not all(found):
            continue
        counts = max(int(number[1]) for number in found if number) <= len(found)
        named = words.has(words.SUBDIVISION, key.name)
        of_day = named or (counts and clocks.period(len(found)))
        of_hour = (named and len(found) in (*clocks.PER_HOUR, 60)) or (
            counts and table.times.counted is not None and len(found) in QUARTERS
        )
        if of_day if hourless else hourly and of_hour:
            raise InputError(
                f"the column {key.name!r} seems to number hours or intervals in a way that is not "
                "understood. Write each row's time in one column, like 2024-03-31 14:15, and "
                "remove that one. If it numbers series instead, name it ID."
            )


def _is_hinted(column: Column) -> bool:
    return words.has(words.QUANTITY, column.name) or words.has(words.PLACE, column.name)


def _keys(table: Table, values_elsewhere: bool) -> list[Column]:
    offset = table.times.offset
    moments = table.times.clock - np.where(np.isnat(offset), np.timedelta64(0), offset)
    when, distinct = pd.factorize(moments)
    repeated = distinct[np.bincount(when) > 1]
    shared = repeated.size >= SHARED * distinct.size and not zones.one_night_hour(
        repeated, distinct
    )
    candidates = _candidates(table, shared, values_elsewhere)
    if not shared:
        return _interleaved(candidates, moments)

    def clashes(keys: tuple[Column, ...]) -> int:
        frame = pd.DataFrame({"": when} | {key.name: key.cells for key in keys})
        return int(frame.duplicated().sum())

    # Exact repeats and autumn's hour clash under every choice; the timeline deals with those.
    least, unkeyed = clashes(tuple(candidates)), clashes(())
    enough = least + 0.05 * (unkeyed - least)
    choices = (keys for size in (1, 2, 3) for keys in combinations(candidates, size))
    found = (
        next((keys for keys in choices if clashes(keys) <= enough), ())
        if 2 * least < unkeyed
        else ()
    )
    return sorted(found, key=table.columns.index)


def _candidates(table: Table, shared: bool, values_elsewhere: bool) -> list[Column]:
    """The columns that might name an entity, the likeliest first."""
    ranked = []
    columns = [column for column in table.columns if not column.aside]
    for column in (column for column in table.columns if column.aside in ("", LABEL)):
        hinted, numeric = _is_hinted(column), numbers.holds_numbers(column.cells)
        if numeric and not (shared or words.has(words.IDENTIFIER, column.name)):
            continue
        values = pd.unique(column.cells)
        whole_days = values_elsewhere and shared and (hinted or not numeric)  # one row may do
        if not 1 < values.size <= len(table.rows) / (1 if whole_days else 2):
            continue
        if numeric:  # an identifier is a whole number or a code, with values beside it
            beside = (numbers.holds_numbers(c.cells) for c in columns if c is not column)
            whole = all(map(str.isdigit, values)) or words.has(words.QUANTITY, column.name)
            if not whole or not (values_elsewhere or any(beside)):
                continue
            most = np.unique(table.times.clock, return_counts=True)[1].max()
            if not hinted and values.size > most:
                continue
        rank = (numeric, words.has(words.UNIT, column.name), not hinted)
        ranked.append((rank, column))
    return [column for _, column in sorted(ranked, key=lambda pair: pair[0])][:MOST_CANDIDATES]


def _interleaved(candidates: list[Column], moments: Array) -> list[Column]:
    """Entities need not share their times. Then each keeps a rhythm of its own, or the column's
    name says that it holds them, and all rows together make no one series."""
    order = np.argsort(moments, kind="stable")
    moments = moments[order]
    gaps = np.diff(moments).astype("int64")
    slips = moments[1:][gaps < CLOSE * np.median(gaps)] if gaps.size else moments[:0]
    crowded = slips.size and not zones.one_night_hour(np.unique(slips), moments)
    for column in candidates:
        name, cells = column.name, column.cells[order]
        if (
            words.has(words.STATE, name)
            or words.has(words.TIME, name)
            or clocks.holds_clocks(column)
        ):
            continue
        own = pd.Series(moments).groupby(cells)
        spans = own.agg(["min", "max"]).sort_values("min").to_numpy()
        if not (spans[1:, 0] < spans[:-1, 1]).any():  # one after the other
            if words.has(words.QUANTITY, name):
                return [column]
            continue
        steps = own.diff().groupby(cells).agg(["min", "median", "max"])
        quick = steps["median"].max() < pd.Timedelta(days=1)  # weekdays take turns too
        regular = (steps["min"] > CLOSE * steps["max"]).all()
        mixed = crowded or (quick and np.mean(cells[1:] != cells[:-1]) > 0.5)
        named = words.has(words.QUANTITY, name) or words.has(words.PLACE, name)
        if (quick and regular) or (named and mixed):
            return [column]
    return []

"""Split a table in long format into one table for each entity.

An entity is a meter, a register, a sensor or anything else that has its own series. A long table
has a row for each time and entity, in any order. Its key columns name the entity of each row.
"""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times, zones
from psimbo.io.measurements.layouts import clocks, headers, words
from psimbo.io.measurements.tables import LABELS_ROWS, Column, Table

# The most entities that a file may hold.
MAX_SERIES = 2000
# The most columns that are considered as keys. The number is small because every combination of up
# to three columns is tried.
MAX_KEY_CANDIDATES = 8
# If (one time step) / (another time step) is below this ratio, the steps really differ in length.
# Above it, the difference counts as timing jitter.
MIN_STEP_RATIO = 0.6
# If at least this fraction of the distinct times occur in several rows, the repeats are assumed to
# come from several entities, and not from errors.
MIN_SHARED_TIMES = 0.2
# The usual numbers of intervals in an hour. In a file that numbers its hours, a column that counts
# up to 4 or 12 probably numbers the intervals within the hour, and not entities.
INTERVALS_PER_HOUR = (4, 12)


def tables(table: Table, notes: list[str]) -> list[Table]:
    """Return a table for each entity, or only the given table if it has no key columns."""
    keys, rows_by_entity = groups(table, notes)
    if not keys:
        return [table]
    _check_not_times(table, keys)
    others = [column for column in table.columns if column not in keys and not column.skip_reason]
    numeric = [
        c for c in others if any(numbers.holds_numbers(c.cells[r]) for r in rows_by_entity.values())
    ]
    # A column that is constant within each entity, such as a rating or a latitude, only describes
    # the entity.
    varying = [
        c for c in numeric if any(len(set(c.cells[rows])) > 1 for rows in rows_by_entity.values())
    ]
    descriptive = [column.name for column in numeric if varying and column not in varying]
    descriptive += [c.name for c in table.columns if c.skip_reason == LABELS_ROWS and c not in keys]
    if descriptive:
        notes.append(f"left out what only describes a series: {', '.join(map(repr, descriptive))}")
    units = [column for column in others if words.has(words.UNIT, column.name)]
    numeric = varying or numeric

    def entity_column(column: Column, label: str, rows: Array) -> Column:
        """Return one entity's part of a column, named after the entity."""
        name = label if len(numeric) == 1 and label != "time" else f"{label} {column.name}"
        aliases = (label, column.name, *column.aliases, *(unit.cells[rows[0]] for unit in units))
        return Column(name, column.cells[rows], aliases)

    times_only = replace(table, columns=[])
    return [
        replace(
            times_only[rows], columns=[entity_column(column, label, rows) for column in numeric]
        )
        for label, rows in rows_by_entity.items()
    ]


def groups(
    table: Table, notes: list[str], values_elsewhere: bool = False
) -> tuple[list[Column], dict[str, Array]]:
    """Return the key columns, and a mapping from each entity's name to the indices of its rows.

    Without key columns, all rows belong to one entity with an empty name. Set `values_elsewhere` if
    the value columns have been taken out of `table`, as in the layout with a day per row.
    """
    keys = _find_keys(table, values_elsewhere)
    if not keys:
        return [], {"": np.arange(len(table.rows))}
    return keys, rows_by_keys(keys, notes)


def rows_by_keys(keys: list[Column], notes: list[str]) -> dict[str, Array]:
    """Map each entity's name to the indices of its rows. The name joins the cells of `keys`."""
    labels = keys[0].cells
    for key in keys[1:]:
        labels = labels + " " + key.cells
    codes, names = pd.factorize(times.map_cells(headers.tidy, labels))
    key_names = " and ".join(repr(key.name) for key in keys)
    if len(names) > MAX_SERIES:
        raise InputError(
            f"by {key_names}, it holds more than the limit of {MAX_SERIES:,} series. Keep only the "
            "rows that you need."
        )
    notes.append(f"each row is of one series, named by {key_names}")
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {name or "(blank)": entity_rows for name, entity_rows in zip(names, rows, strict=True)}


def _check_not_times(table: Table, keys: list[Column]) -> None:
    """Refuse a key column that seems to number hours or intervals, and not entities."""
    clock = table.times.clock
    only_dates = (clock - clock.astype("M8[D]") < zones.HOUR).all()
    hourly = (clock == clock.astype("M8[h]")).all()
    for key in keys:
        matches = [re.fullmatch(r"[QH]?(\d{1,4})", cell) for cell in set(key.cells)]
        names_equipment = any(words.has(kind, key.name) for kind in (words.UNIT, words.EQUIPMENT))
        if names_equipment or _is_named_like_key(key) or not all(matches):
            continue
        is_count = max(int(number[1]) for number in matches if number) <= len(matches)
        named = words.has(words.SUBDIVISION, key.name)
        divides_day = named or (is_count and clocks.period_length(len(matches)))
        divides_hour = (named and len(matches) in (*clocks.PERIODS_PER_HOUR, 60)) or (
            is_count and table.times.counted is not None and len(matches) in INTERVALS_PER_HOUR
        )
        if divides_day if only_dates else hourly and divides_hour:
            raise InputError(
                f"the column {key.name!r} seems to number hours or intervals in a way that is not "
                "understood. Write each row's time in one column, like 2024-03-31 14:15, and "
                "remove that one. If it numbers series instead, name it ID."
            )


def _is_named_like_key(column: Column) -> bool:
    """Return whether a column's name suggests a quantity or a place of measurement."""
    return words.has(words.QUANTITY, column.name) or words.has(words.PLACE, column.name)


def _find_keys(table: Table, values_elsewhere: bool) -> list[Column]:
    """Return the key columns of a table, or an empty list if all rows belong to one entity.

    If many times occur in several rows, the keys are the smallest set of columns that distinguishes
    nearly all rows with the same time.
    """
    offset = table.times.offset
    moments = table.times.clock - np.where(np.isnat(offset), np.timedelta64(0), offset)
    time_codes, distinct = pd.factorize(moments)
    repeated = distinct[np.bincount(time_codes) > 1]
    times_shared = repeated.size >= MIN_SHARED_TIMES * distinct.size and not zones.is_autumn_repeat(
        repeated, distinct
    )
    candidates = _key_candidates(table, times_shared, values_elsewhere)
    if not times_shared:
        return _key_without_shared_times(candidates, moments)

    def count_duplicates(keys: tuple[Column, ...]) -> int:
        """Return how many rows repeat both the time and the keys of an earlier row."""
        frame = pd.DataFrame({"": time_codes} | {key.name: key.cells for key in keys})
        return int(frame.duplicated().sum())

    # Exact repeats of a row, and the hour that repeats in autumn, remain duplicates under every
    # choice of keys. They are tolerated here, and the module `timeline` deals with them.
    fewest, unkeyed = count_duplicates(tuple(candidates)), count_duplicates(())
    tolerated = fewest + 0.05 * (unkeyed - fewest)
    choices = (keys for size in (1, 2, 3) for keys in combinations(candidates, size))
    best = (
        next((keys for keys in choices if count_duplicates(keys) <= tolerated), ())
        if 2 * fewest < unkeyed
        else ()
    )
    return sorted(best, key=table.columns.index)


def _key_candidates(table: Table, times_shared: bool, values_elsewhere: bool) -> list[Column]:
    """Return the columns that might name an entity, with the most likely first."""
    ranked = []
    columns = [column for column in table.columns if not column.skip_reason]
    for column in (column for column in table.columns if column.skip_reason in ("", LABELS_ROWS)):
        named_like_key, numeric = _is_named_like_key(column), numbers.holds_numbers(column.cells)
        if numeric and not (times_shared or words.has(words.IDENTIFIER, column.name)):
            continue
        values = pd.unique(column.cells)
        # If each row holds a whole day, an entity may have only one row.
        whole_days = values_elsewhere and times_shared and (named_like_key or not numeric)
        if not 1 < values.size <= len(table.rows) / (1 if whole_days else 2):
            continue
        # A numeric column can be a key only if it holds whole numbers or is named like the code of
        # a quantity. Some other column must then hold the measured values.
        if numeric:
            others_numeric = (numbers.holds_numbers(c.cells) for c in columns if c is not column)
            is_code = all(map(str.isdigit, values)) or words.has(words.QUANTITY, column.name)
            if not is_code or not (values_elsewhere or any(others_numeric)):
                continue
            most_rows_per_time = np.unique(table.times.clock, return_counts=True)[1].max()
            if not named_like_key and values.size > most_rows_per_time:
                continue
        rank = (numeric, words.has(words.UNIT, column.name), not named_like_key)
        ranked.append((rank, column))
    return [column for _, column in sorted(ranked, key=lambda pair: pair[0])][:MAX_KEY_CANDIDATES]


def _key_without_shared_times(candidates: list[Column], moments: Array) -> list[Column]:
    """Return at most one key column for a table in which few times occur in several rows.

    Each candidate column divides the rows into entities. If those entities overlap in time, the
    column is the key in two cases. First, each entity is sampled regularly. Second, the column's
    name suggests a quantity or a place, and the rows look like several interleaved series. If the
    entities follow one another in time, the column is the key only if its name suggests a quantity.
    """
    order = np.argsort(moments, kind="stable")
    moments = moments[order]
    all_steps = np.diff(moments).astype("int64")
    early_times = (
        moments[1:][all_steps < MIN_STEP_RATIO * np.median(all_steps)]
        if all_steps.size
        else moments[:0]
    )
    crowded = early_times.size and not zones.is_autumn_repeat(np.unique(early_times), moments)
    for column in candidates:
        name, cells = column.name, column.cells[order]
        if (
            words.has(words.STATE, name)
            or words.has(words.TIME, name)
            or clocks.holds_clocks(column)
        ):
            continue
        times_by_entity = pd.Series(moments).groupby(cells)
        spans = times_by_entity.agg(["min", "max"]).sort_values("min").to_numpy()
        # The entities follow one another without overlap.
        if not (spans[1:, 0] < spans[:-1, 1]).any():
            if words.has(words.QUANTITY, name):
                return [column]
            continue
        steps = times_by_entity.diff().groupby(cells).agg(["min", "median", "max"])
        # Require steps of less than a day. Otherwise a column of weekday names would count as a
        # key, since each weekday also recurs regularly.
        sub_daily = steps["median"].max() < pd.Timedelta(days=1)
        regular = (steps["min"] > MIN_STEP_RATIO * steps["max"]).all()
        mixed = crowded or (sub_daily and np.mean(cells[1:] != cells[:-1]) > 0.5)
        named = words.has(words.QUANTITY, name) or words.has(words.PLACE, name)
        if (sub_daily and regular) or (named and mixed):
            return [column]
    return []

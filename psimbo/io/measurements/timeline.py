"""Put the samples of all the tables in a file on one evenly spaced time axis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array, stretches
from psimbo.errors import InputError
from psimbo.io.measurements import typical, zones
from psimbo.io.measurements.cells import MAX_CELLS, MAX_ROWS
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.times import format_time, to_timedelta
from psimbo.io.measurements.values import Samples

# A time stamp may be early or late by this fraction of the sampling interval, and still count as
# timing jitter of the logger. A larger deviation means a different sampling rate.
MAX_JITTER = 0.2
# If tables have different sampling rates, the common axis may divide the shortest of their sampling
# intervals into up to this many steps.
MAX_SUBDIVISION = 12
# The largest fraction of the rows that may be dropped as extra readings, which lie between the
# regular samples.
MAX_EXTRA_SHARE = 0.2
# If at least this many consecutive steps are equal and shorter than the usual step, they count as a
# faster sampling rate. Fewer such steps are attributed to extra readings.
FASTER_RATE_STEPS = 4
# If a series has more time steps than this and consists mostly of gaps, one of its dates is assumed
# to be mistyped.
MAX_SPARSE_STEPS = 2_000_000
SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Timeline:
    """The samples of all tables on one evenly spaced time axis."""

    # A column for each series, indexed by time. Gaps are NaN.
    values: pd.DataFrame
    # The file's row number for each time, or NaN where the file has no such row.
    rows: Array
    # The number of empty samples that were dropped before the first measurement.
    skipped: int
    # The offsets (time written in the file) - (time on the axis). Each offset is indexed by the
    # time from which it applies.
    clock_offsets: pd.Series


@dataclass(frozen=True)
class _SortedTable:
    """The rows of one table that hold values, sorted by time."""

    names: list[str]
    rows: Array
    # The times as the file writes them.
    clock: Array
    # The times after correcting for UTC offsets and daylight saving.
    instants: Array
    values: Array
    # The table's sampling interval in seconds, or NaN if the table has only one time.
    seconds: float


def join(tables: list[Samples], options: ReadOptions, notes: list[str]) -> Timeline:
    """Return the tables' samples on a common time axis, with NaN where a series has no sample."""
    tables = [replace(table, times=typical.in_one_year(table.times, notes)) for table in tables]
    has_values: list[Any] = [~np.isnan(table.values).all(axis=1) for table in tables]
    written = [
        (table.times, table.rows, per_table)
        for table, per_table in zip(tables, has_values, strict=True)
    ]
    instants, utc = zones.instants(written, options.timezone, notes)
    for index, table in enumerate(tables):
        if (extra := _find_extra_rows(instants[index]) & has_values[index]).any():
            notes.append(
                f"left out {extra.sum()} extra row(s) off the file's rhythm, from row "
                f"{table.rows[extra][0]}"
            )
            instants[index] = np.where(extra, np.datetime64("NaT"), instants[index])
            has_values[index] &= ~extra
    sorted_tables = [
        _sort_table(*parts, notes) for parts in zip(tables, instants, has_values, strict=True)
    ]
    origin = min(sorted_table.instants[0] for sorted_table in sorted_tables)
    seconds = _common_interval(sorted_tables, origin, notes)
    if options.interval and abs(options.interval / seconds - 1) > 1e-6:
        raise InputError(
            f"`interval` is {options.interval:g} s, but the file's own times are {seconds:g} s "
            "apart. Leave the option out."
        )

    positions = [
        _axis_positions(sorted_table, origin, seconds, notes) for sorted_table in sorted_tables
    ]
    names = list(
        dict.fromkeys(name for sorted_table in sorted_tables for name in sorted_table.names)
    )
    length = max(per_table[-1] for per_table in positions) + 1
    if length * len(names) > MAX_CELLS:
        raise InputError(
            f"its {len(names)} series over {length:,} times are more than the limit of "
            f"{MAX_CELLS:,} cells. Choose some with `columns`."
        )
    values = {name: np.full(length, np.nan) for name in names}
    rows = np.full(length, np.nan)
    for sorted_table, per_table in zip(sorted_tables, positions, strict=True):
        _insert_table(sorted_table, per_table, values, rows, notes)

    axis = pd.DatetimeIndex(
        origin + np.arange(length) * to_timedelta(seconds), name="time"
    ).as_unit("ns")
    all_instants = np.concatenate(instants)
    before, after = (
        (all_instants < origin).sum(),
        (all_instants > max(sorted_table.instants[-1] for sorted_table in sorted_tables)).sum(),
    )
    for count, end in ((before, "before the first"), (after, "after the last")):
        if count:
            notes.append(f"left out {count} empty row(s) {end} measurement")
    skipped = round((origin - all_instants[all_instants <= origin].min()) / SECOND / seconds)
    frame = pd.DataFrame(values, axis.tz_localize("UTC") if utc else axis)
    return Timeline(
        frame,
        rows,
        skipped,
        _clock_offsets(max(sorted_tables, key=lambda sorted_table: sorted_table.rows.size)),
    )


def _clock_offsets(table: _SortedTable) -> pd.Series:
    """Return the offset `table.clock - table.instants` at the start and wherever it changes."""
    offsets = table.clock - table.instants
    changes = np.append(True, offsets[1:] != offsets[:-1])
    return pd.Series(offsets[changes], pd.DatetimeIndex(table.instants[changes]).as_unit("ns"))


def _find_extra_rows(instants: Array) -> Array:
    """Return a mask of the extra rows in a table that is otherwise sampled at exactly even times.

    An extra row lies between two regular rows, or just before the first or after the last. Dropping
    such a row leaves no gap.
    """
    no_rows = np.zeros(instants.size, bool)
    ticks = instants.astype("M8[us]").astype("int64")
    known = np.sort(ticks[~np.isnat(instants)])
    steps = np.diff(known)
    steps = steps[steps > 0]
    if not steps.size or not (steps % (step := pd.Series(steps).mode()[0])).any():
        return no_rows
    equal_short_steps = stretches((steps[1:] == steps[:-1]) & (steps[1:] < step))
    slots, phase = np.divmod(ticks - pd.Series(known % step).mode()[0], step)
    off_grid = (phase != 0) & ~np.isnat(instants)
    if (
        off_grid.mean() > MAX_EXTRA_SHARE
        or (np.diff(equal_short_steps) + 1 >= FASTER_RATE_STEPS).any()
    ):
        return no_rows
    occupied = slots[(phase == 0) & ~np.isnat(instants)]
    before, after = np.isin(slots, occupied), np.isin(slots + 1, occupied)
    # A slot is a regular sampling time. A row that is within MAX_JITTER sampling intervals of an
    # empty slot counts as that slot's sample, and is not extra.
    leads = (slots + 1 == occupied.min()) & (phase > MAX_JITTER * step)
    trails = (slots == occupied.max()) & (phase < (1 - MAX_JITTER) * step)
    return np.asarray(off_grid & (before & after | leads | trails))


def _sort_table(
    table: Samples, instants: Array, has_values: Array, notes: list[str]
) -> _SortedTable:
    """Return the table's non-empty rows sorted by time, together with their sampling interval."""
    known = instants[~np.isnat(instants)]
    if zones.is_newest_first(known):
        notes.append("the newest row came first; the order is reversed")
        known = known[::-1]
    if (known[1:] < known[:-1]).any():
        notes.append("the rows were out of order; they are sorted")
    kept = np.flatnonzero(has_values)
    kept = kept[np.argsort(instants[kept], kind="stable")]
    # Estimate the sampling interval from all rows, including the empty ones. If the rows with
    # values are not spaced at a whole multiple of that estimate, use their spacing instead.
    measured, seconds = _estimate_interval(instants[kept]), _estimate_interval(np.sort(known))
    if abs(measured / seconds - np.round(measured / seconds)) > MAX_JITTER:
        seconds = measured
    clock = table.times.clock[kept]
    return _SortedTable(
        table.names, table.rows[kept], clock, instants[kept], table.values[kept], seconds
    )


def _estimate_interval(instants: Array) -> float:
    """Estimate the sampling interval in seconds from the most common step between sorted times.

    The result is NaN if there are fewer than two different times.
    """
    steps = np.diff(instants) / SECOND
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    if not lengths.size:
        return np.nan
    seconds = float(lengths[np.argmax(counts)])
    near = np.abs(lengths / seconds - 1) <= 2 * MAX_JITTER
    # The time stamps have jitter, so round the mean step to the interval that the logger was
    # probably set to.
    if near.sum() > 1:
        mean = np.average(lengths[near], weights=counts[near])
        nominal = [unit * round(mean / unit) for unit in (3600, 60, 1, 0.1, 0.001)]
        seconds = next((n for n in nominal if abs(n / mean - 1) < 0.02), seconds)
    return seconds


def _common_interval(tables: list[_SortedTable], origin: Array, notes: list[str]) -> float:
    """Return the longest step, in seconds, of an even time axis that holds every table's times."""
    timed = sorted(
        (table for table in tables if table.seconds > 0), key=lambda table: table.seconds
    )
    if not timed or all(table.instants[-1] == origin for table in tables):
        raise InputError(
            "it needs values at two different times or more. Check `time_column`. If a column "
            "numbers the hours or periods of the date, name it Hour or Period in a header."
        )
    fastest = timed[0]
    for seconds in fastest.seconds / np.arange(1, MAX_SUBDIVISION + 1):
        ratios = np.array([table.seconds / seconds for table in timed])
        starts = np.array([(table.instants[0] - origin) / SECOND / seconds for table in timed])
        tolerance = MAX_JITTER if seconds == fastest.seconds else 1e-6
        misaligned = (np.abs(ratios - ratios.round()) > 1e-6) | (
            np.abs(starts - starts.round()) > tolerance
        )
        if not misaligned.any():
            for table in (table for table in timed if table.seconds > seconds):
                notes.append(
                    f"{table.names[0]!r} has a value only every {table.seconds:g} s, so it has "
                    f"gaps at the common interval of {seconds:g} s; `columns` reads it at its own"
                )
            return float(seconds)
    other = next(
        table for table in [*np.array(timed, object)[misaligned], *timed] if table is not fastest
    )
    raise InputError(
        f"{fastest.names[0]!r} has a value every {fastest.seconds:g} s from "
        f"{format_time(fastest.clock[0])}, and {other.names[0]!r} every {other.seconds:g} s from "
        f"{format_time(other.clock[0])}, which fit no common rhythm. Choose one with `columns`."
    )


def _axis_positions(table: _SortedTable, origin: Array, seconds: float, notes: list[str]) -> Array:
    """Return each row's index on the axis that starts at `origin` and has steps of `seconds`."""
    exact = (table.instants - origin) / SECOND / seconds
    positions = exact.round().astype("int64")
    max_steps = min(MAX_ROWS, max(MAX_SPARSE_STEPS, 2 * positions.size))
    if positions[-1] >= max_steps:
        index = np.argmax(np.diff(exact, prepend=0))
        raise InputError(
            f"row {table.rows[index]}: with the jump to {format_time(table.clock[index])}, the "
            f"series has more than the limit of {max_steps:,} steps of {seconds:g} s. Correct the "
            "date."
        )
    jitter = np.abs(exact - positions)
    if jitter.max() > MAX_JITTER:
        index = np.argmax(jitter > MAX_JITTER)
        raise InputError(
            f"row {table.rows[index]}: {format_time(table.clock[index])} is off the file's "
            f"rhythm of one row every {seconds:g} s. Correct the row, or resample the file to one "
            "rate."
        )
    if jitter.max() * seconds > 1e-4:
        notes.append(
            f"times were up to {jitter.max() * seconds:.3g} s off an even rhythm; evened out"
        )
    return np.asarray(positions)


def _insert_table(
    table: _SortedTable, positions: Array, values: dict[str, Array], rows: Array, notes: list[str]
) -> None:
    """Write a table's samples into `values`, and its row numbers into `rows`, at `positions`.

    Rows with the same time may repeat each other or fill each other's gaps. Two different values
    for one time are an error.
    """
    for name, column in zip(table.names, table.values.T, strict=True):
        series, measured = values[name], np.flatnonzero(~np.isnan(column))
        new = measured[np.isnan(series[positions[measured]])][::-1]
        series[positions[new]], rows[positions[new]] = column[new], table.rows[new]
        if (conflicts := measured[series[positions[measured]] != column[measured]]).size:
            index = conflicts[0]
            remedy = "Remove one."
            if zones.is_autumn_repeat(np.unique(table.clock[conflicts]), table.clock):
                remedy = (
                    "Remove one, or give `timezone` if the clock went back for daylight saving."
                )
            elif conflicts.size > 2:
                remedy = (
                    f"So have {conflicts.size - 1} more. If the rows are of several series, add a "
                    "column that names the series; otherwise check `time_column`."
                )
            raise InputError(
                f"row {rows[positions[index]]:.0f} and row {table.rows[index]} have the same time, "
                f"{format_time(table.clock[index])}, but different values. {remedy}"
            )
    if (repeated := np.flatnonzero(np.diff(positions) == 0) + 1).size:
        notes.append(
            f"left out {repeated.size} repeated row(s), from row {table.rows[repeated[0]]}"
        )

"""Put the samples of all tables on one evenly spaced axis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array, stretches
from psimbo.errors import InputError
from psimbo.io.measurements import typical, zones
from psimbo.io.measurements.cells import MAX_CELLS, MAX_ROWS
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.times import shown, span
from psimbo.io.measurements.values import Samples

JITTER = 0.2  # of the interval: a logger's lateness, as opposed to another rate
FINEST = 12  # tables at different rates meet on an axis up to this much finer than the fastest
EXTRA = 0.2  # if a larger share of the rows is off the rhythm, those are no extra readings
OTHER_RATE = 4  # so many equal short steps in turn are a faster rate, and no extra readings
SPARSE = 2_000_000  # steps; a series that is mostly gaps and longer than this has a mistyped date
SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Timeline:
    values: pd.DataFrame  # by time; NaN in gaps
    rows: Array  # the file's row number at each time; NaN where there is none
    skipped: int  # empty samples before the first
    # The file's written clock less the time axis, from each time at which that changes.
    clock_offsets: pd.Series


@dataclass(frozen=True)
class _Run:
    """A table's rows that hold values, in the order of time."""

    names: list[str]
    rows: Array
    clock: Array
    instants: Array
    values: Array
    seconds: float  # its own interval; NaN with a single time


def join(tables: list[Samples], options: ReadOptions, notes: list[str]) -> Timeline:
    tables = [replace(table, times=typical.in_one_year(table.times, notes)) for table in tables]
    filled: list[Any] = [~np.isnan(table.values).all(axis=1) for table in tables]
    written = [(table.times, table.rows, own) for table, own in zip(tables, filled, strict=True)]
    instants, utc = zones.instants(written, options.timezone, notes)
    for at, table in enumerate(tables):
        if (extra := _extra(instants[at]) & filled[at]).any():
            notes.append(
                f"left out {extra.sum()} extra row(s) off the file's rhythm, from row "
                f"{table.rows[extra][0]}"
            )
            instants[at] = np.where(extra, np.datetime64("NaT"), instants[at])
            filled[at] &= ~extra
    runs = [_run(*each, notes) for each in zip(tables, instants, filled, strict=True)]
    origin = min(run.instants[0] for run in runs)
    seconds = _common_interval(runs, origin, notes)
    if options.interval and abs(options.interval / seconds - 1) > 1e-6:
        raise InputError(
            f"`interval` is {options.interval:g} s, but the file's own times are {seconds:g} s "
            "apart. Leave the option out."
        )

    places = [_places(run, origin, seconds, notes) for run in runs]
    names = list(dict.fromkeys(name for run in runs for name in run.names))
    length = max(own[-1] for own in places) + 1
    if length * len(names) > MAX_CELLS:
        raise InputError(
            f"its {len(names)} series over {length:,} times are more than the limit of "
            f"{MAX_CELLS:,} cells. Choose some with `columns`."
        )
    values = {name: np.full(length, np.nan) for name in names}
    rows = np.full(length, np.nan)
    for run, own in zip(runs, places, strict=True):
        _enter(run, own, values, rows, notes)

    axis = pd.DatetimeIndex(origin + np.arange(length) * span(seconds), name="time").as_unit("ns")
    every = np.concatenate(instants)
    before, after = (every < origin).sum(), (every > max(run.instants[-1] for run in runs)).sum()
    for count, end in ((before, "before the first"), (after, "after the last")):
        if count:
            notes.append(f"left out {count} empty row(s) {end} measurement")
    skipped = round((origin - every[every <= origin].min()) / SECOND / seconds)
    frame = pd.DataFrame(values, axis.tz_localize("UTC") if utc else axis)
    return Timeline(frame, rows, skipped, _clock_offsets(max(runs, key=lambda run: run.rows.size)))


def _clock_offsets(run: _Run) -> pd.Series:
    offsets = run.clock - run.instants
    changes = np.append(True, offsets[1:] != offsets[:-1])
    return pd.Series(offsets[changes], pd.DatetimeIndex(run.instants[changes]).as_unit("ns"))


def _extra(instants: Array) -> Array:
    """Which rows stand between two on an exact rhythm, or just outside it, and so replace none."""
    none = np.zeros(instants.size, bool)
    ticks = instants.astype("M8[us]").astype("int64")
    known = np.sort(ticks[~np.isnat(instants)])
    steps = np.diff(known)
    steps = steps[steps > 0]
    if not steps.size or not (steps % (step := pd.Series(steps).mode()[0])).any():
        return none
    same_short = stretches((steps[1:] == steps[:-1]) & (steps[1:] < step))
    slots, past = np.divmod(ticks - pd.Series(known % step).mode()[0], step)
    off = (past != 0) & ~np.isnat(instants)
    if off.mean() > EXTRA or (np.diff(same_short) + 1 >= OTHER_RATE).any():
        return none
    held = slots[(past == 0) & ~np.isnat(instants)]
    before, after = np.isin(slots, held), np.isin(slots + 1, held)
    leads = (slots + 1 == held.min()) & (past > JITTER * step)  # and is no late row of its own
    trails = (slots == held.max()) & (past < (1 - JITTER) * step)
    return np.asarray(off & (before & after | leads | trails))


def _run(table: Samples, instants: Array, filled: Array, notes: list[str]) -> _Run:
    known = instants[~np.isnat(instants)]
    if zones.is_newest_first(known):
        notes.append("the newest row came first; the order is reversed")
        known = known[::-1]
    if (known[1:] < known[:-1]).any():
        notes.append("the rows were out of order; they are sorted")
    kept = np.flatnonzero(filled)
    kept = kept[np.argsort(instants[kept], kind="stable")]
    # Empty rows show the rate too, unless they are what is off the rhythm.
    measured, seconds = _interval(instants[kept]), _interval(np.sort(known))
    if abs(measured / seconds - np.round(measured / seconds)) > JITTER:
        seconds = measured
    clock = table.times.clock[kept]
    return _Run(table.names, table.rows[kept], clock, instants[kept], table.values[kept], seconds)


def _interval(instants: Array) -> float:
    steps = np.diff(instants) / SECOND
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    if not lengths.size:
        return np.nan
    seconds = float(lengths[np.argmax(counts)])
    near = np.abs(lengths / seconds - 1) <= 2 * JITTER
    if near.sum() > 1:  # a logger that is a little early or late: take its nominal interval
        mean = np.average(lengths[near], weights=counts[near])
        nominal = [unit * round(mean / unit) for unit in (3600, 60, 1, 0.1, 0.001)]
        seconds = next((n for n in nominal if abs(n / mean - 1) < 0.02), seconds)
    return seconds


def _common_interval(runs: list[_Run], origin: Array, notes: list[str]) -> float:
    """The longest at which every table's rate and start fit."""
    timed = sorted((run for run in runs if run.seconds > 0), key=lambda run: run.seconds)
    if not timed or all(run.instants[-1] == origin for run in runs):
        raise InputError(
            "it needs values at two different times or more. Check `time_column`. If a column "
            "numbers the hours or periods of the date, name it Hour or Period in a header."
        )
    fastest = timed[0]
    for seconds in fastest.seconds / np.arange(1, FINEST + 1):
        rates = np.array([run.seconds / seconds for run in timed])
        starts = np.array([(run.instants[0] - origin) / SECOND / seconds for run in timed])
        slack = JITTER if seconds == fastest.seconds else 1e-6
        odd = (np.abs(rates - rates.round()) > 1e-6) | (np.abs(starts - starts.round()) > slack)
        if not odd.any():
            for run in (run for run in timed if run.seconds > seconds):
                notes.append(
                    f"{run.names[0]!r} has a value only every {run.seconds:g} s, so it has gaps "
                    f"at the common interval of {seconds:g} s; `columns` reads it at its own"
                )
            return float(seconds)
    other = next(run for run in [*np.array(timed, object)[odd], *timed] if run is not fastest)
    raise InputError(
        f"{fastest.names[0]!r} has a value every {fastest.seconds:g} s from "
        f"{shown(fastest.clock[0])}, and {other.names[0]!r} every {other.seconds:g} s from "
        f"{shown(other.clock[0])}, which fit no common rhythm. Choose one with `columns`."
    )


def _places(run: _Run, origin: Array, seconds: float, notes: list[str]) -> Array:
    exact = (run.instants - origin) / SECOND / seconds
    places = exact.round().astype("int64")
    most = min(MAX_ROWS, max(SPARSE, 2 * places.size))
    if places[-1] >= most:
        at = np.argmax(np.diff(exact, prepend=0))
        raise InputError(
            f"row {run.rows[at]}: with the jump to {shown(run.clock[at])}, the series has more "
            f"than the limit of {most:,} steps of {seconds:g} s. Correct the date."
        )
    lateness = np.abs(exact - places)
    if lateness.max() > JITTER:
        at = np.argmax(lateness > JITTER)
        raise InputError(
            f"row {run.rows[at]}: {shown(run.clock[at])} is off the file's rhythm of one row "
            f"every {seconds:g} s. Correct the row, or resample the file to one rate."
        )
    if lateness.max() * seconds > 1e-4:
        notes.append(
            f"times were up to {lateness.max() * seconds:.3g} s off an even rhythm; evened out"
        )
    return np.asarray(places)


def _enter(
    run: _Run, places: Array, values: dict[str, Array], rows: Array, notes: list[str]
) -> None:
    """Rows at one time may repeat or complete each other, but not differ."""
    for name, column in zip(run.names, run.values.T, strict=True):
        held, own = values[name], np.flatnonzero(~np.isnan(column))
        fresh = own[np.isnan(held[places[own]])][::-1]
        held[places[fresh]], rows[places[fresh]] = column[fresh], run.rows[fresh]
        if (clash := own[held[places[own]] != column[own]]).size:
            at = clash[0]
            cure = "Remove one."
            if zones.one_night_hour(np.unique(run.clock[clash]), run.clock):
                cure = "Remove one, or give `timezone` if the clock went back for daylight saving."
            elif clash.size > 2:
                cure = (
                    f"So have {clash.size - 1} more. If the rows are of several series, add a "
                    "column that names the series; otherwise check `time_column`."
                )
            raise InputError(
                f"row {rows[places[at]]:.0f} and row {run.rows[at]} have the same time, "
                f"{shown(run.clock[at])}, but different values. {cure}"
            )
    if (repeated := np.flatnonzero(np.diff(places) == 0) + 1).size:
        notes.append(f"left out {repeated.size} repeated row(s), from row {run.rows[repeated[0]]}")

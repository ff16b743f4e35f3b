"""A file's series on an even time axis, with every repair noted."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from psimbo.arrays import Array, stretches
from psimbo.errors import InputError
from psimbo.io.measurements import cells, layouts, marks, timeline, totals, turns, values
from psimbo.io.measurements.layouts.bare import ORIGIN
from psimbo.io.measurements.options import ReadOptions

ROUNDING = 0.005  # of its largest value, by which a sum may differ from its rounded parts
ZONE_RANGE = 15 * 3600  # seconds by which a time zone can move the first row of 1970


@dataclass(frozen=True)
class Series:
    values: pd.DataFrame  # by time, in the file's own units; NaN in gaps
    rows: Array  # the file's row number at each time; NaN where the row is missing
    notes: tuple[str, ...]
    skipped: int  # samples of the file before the first one here
    totals: dict[str, bool]  # the running totals, each with whether it only rises
    clock_offsets: pd.Series  # the written clock less the time axis, from each time on
    turns: dict[str, str] = field(default_factory=dict)  # series, each with one it alternates with

    @property
    def seconds(self) -> float:
        """The sampling interval."""
        return float((self.values.index[1] - self.values.index[0]).total_seconds())

    @property
    def is_dated(self) -> bool:
        """Whether the times are real ones, and do not just count the rows from 1970."""
        since_origin = self.values.index[0].tz_localize(None) - pd.Timestamp(ORIGIN)
        return bool(abs(since_origin.total_seconds() - self.skipped * self.seconds) > ZONE_RANGE)


def from_values(rows: Array, names: list[str], start: datetime | None, seconds: float) -> Series:
    """Return the series of a table that is in memory already, with a row every `seconds`."""
    first = pd.Timestamp(start or ORIGIN)
    times = pd.date_range(first, periods=len(rows), freq=pd.Timedelta(seconds=seconds), unit="ns")
    times = times.tz_convert("UTC") if times.tz else times
    offsets = pd.Series([first.utcoffset() or pd.Timedelta(0)], times[:1].tz_localize(None))
    table = pd.DataFrame(rows, times, names or None)
    return Series(table, np.arange(len(rows)), (), 0, {}, offsets)


def read(path: Path | str, options: ReadOptions, detect_totals: bool = True) -> Series:
    """Return the file as understood, with its gaps left open and its totals as they are.

    Without `detect_totals`, only the columns that the options name are running totals.
    """
    try:
        return _read(Path(path), options, detect_totals)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_filled(
    path: Path | str, options: ReadOptions, hold: bool = False, detect_totals: bool = True
) -> Series:
    """What a simulation gets: the time that all columns cover, with short gaps filled, and the
    differences of running totals. A long gap is an error. With `hold` a gap repeats the last
    value, since a line would tell of the next."""
    state = Path(path).stat() if Path(path).exists() else None
    version = state and (state.st_ino, state.st_mtime_ns, state.st_size)
    return _read_filled(str(path), options.model_dump_json(), hold, detect_totals, version)


@lru_cache(maxsize=16)
def _read_filled(
    path: str, settings: str, hold: bool, detect_totals: bool, version: object
) -> Series:
    options = ReadOptions.model_validate_json(settings)
    series = read(path, options, detect_totals)
    try:
        if series.totals:  # a total goes on rising through a gap
            series = _differenced(_filled(series, options.max_gap, hold=False))
        return _filled(series, options.max_gap, hold)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, options: ReadOptions, detect_totals: bool) -> Series:
    notes: list[str] = []
    source = cells.read(path, options, notes)
    found = layouts.tables(source, options, notes)
    columns = values.chosen(found, options)
    samples = values.read(found, columns, options, source.delimiter, notes)
    line = timeline.join(samples, options, notes)
    columns = [column for column in columns if column.name in line.values]
    table = line.values[list(dict.fromkeys(column.name for column in columns))]
    running = totals.find(table, columns, options.totals, detect_totals, notes)
    partners = turns.partners(found, list(table.columns[table.isna().any()]))
    notes += [f"{name!r} takes turns with {other!r}" for name, other in partners.items()]
    if not options.columns:
        notes += _constants(table) + _sums(table)
    once = tuple(dict.fromkeys(notes))
    return Series(table, line.rows, once, line.skipped, running, line.clock_offsets, partners)


def _constants(table: pd.DataFrame) -> list[str]:
    """Beside a series that moves, one that does not may be a label that was not recognised."""
    low, high = table.min(), table.max()
    return [
        f"{name!r} is always {high[name]:g}; if it is no measurement, choose others with `columns`"
        for name in table.columns[(low == high) & (high != 0) & (low < high).any()]
    ]


def _sums(table: pd.DataFrame) -> list[str]:
    """A series that is the sum of all others would count them twice."""
    probe = table.iloc[:: len(table) // cells.SAMPLE + 1].to_numpy()
    probe = probe[~np.isnan(probe).any(axis=1)]
    if min(probe.shape) < 3:
        return []
    misfit = np.abs(2 * probe - probe.sum(axis=1, keepdims=True)).max(axis=0)
    sums = table.columns[misfit < ROUNDING * np.abs(probe).max(axis=0)]
    if len(sums) != 1:
        return []
    return [f"{sums[0]!r} is the sum of the other series; choose it or them with `columns`"]


def _differenced(series: Series) -> Series:
    """Each difference stands at the start of its interval, so the last time has none."""
    table = series.values.iloc[:-1].copy()
    for name, rising in series.totals.items():
        table[name] = totals.differences(series.values[name].to_numpy(), rising)
    return replace(series, values=table, rows=series.rows[:-1])


def _filled(series: Series, max_gap: int, hold: bool) -> Series:
    """Nothing is made up before a column's first measurement, or after its last."""
    for name, other in series.turns.items():
        raise InputError(
            f"{name!r} has values only while {other!r} has none, as a tariff's registers do, so "
            "filling its gaps would invent load. Give the registers of one quantity the same "
            "name or column, or write 0 where nothing flowed."
        )
    notes = list(series.notes)
    kept = _shared(series.values, notes)
    for name, column in series.values.items():
        gaps = stretches(column.isna())
        gaps = gaps[(gaps[:, 1] > kept.start) & (gaps[:, 0] < kept.stop)]
        if not len(gaps):
            continue
        lengths = gaps[:, 1] - gaps[:, 0]
        start, longest = gaps[lengths.argmax(), 0], lengths.max()
        if longest > max_gap:
            cure = "Keep the rows on one side of it, or choose other columns with `columns`."
            if lengths.sum() <= column.count():  # else most of the series would be made up
                cure += (
                    f" Or, if the quantity went on unmeasured, give `max_gap: {longest}` to "
                    "fill the gap."
                )
            for note in series.notes:
                if f" in {name!r} {marks.MARKS_A_GAP}" in note:
                    cure += f" Note that {note}."
            raise InputError(
                f"{name!r} has a gap of {longest} samples {_place(series.rows, start)} "
                f"({column.index[start]}), and `max_gap` fills only {max_gap}. {cure}"
            )
        how = "with the value before" if hold else "by linear interpolation"
        notes.append(
            f"filled {column.iloc[kept].isna().sum()} missing sample(s) of {name!r} {how}, in "
            f"{len(gaps)} gap(s); the longest has {longest}, from {column.index[start]}"
        )
    table = (series.values.ffill() if hold else series.values.interpolate()).iloc[kept]
    skipped = series.skipped + kept.start
    return replace(
        series, values=table, rows=series.rows[kept], notes=tuple(notes), skipped=skipped
    )


def _shared(table: pd.DataFrame, notes: list[str]) -> slice:
    """From where the last column begins to where the first one ends."""
    measured, times = table.notna().to_numpy(), table.index
    firsts, ends = measured.argmax(axis=0), len(table) - measured[::-1].argmax(axis=0)
    start, stop = int(firsts.max()), int(ends.min())
    late, early = table.columns[[firsts.argmax(), ends.argmin()]]
    if stop - start < 2 or not measured.any(axis=0).all():
        raise InputError(
            f"{late!r} begins at {times[start]} and {early!r} ends at {times[stop - 1]}, so no "
            "stretch of time has values in all columns. Choose some with `columns`."
        )
    if start:
        notes.append(f"left out {start} sample(s) before {times[start]}, where {late!r} begins")
    if spare := len(table) - stop:
        notes.append(f"left out {spare} sample(s) after {times[stop - 1]}, where {early!r} ends")
    return slice(start, stop)


def _place(rows: Array, at: int) -> str:
    before, after = pd.Series(rows).ffill()[at], pd.Series(rows).bfill()[at]
    if before == after:
        return f"from row {after:.0f}"
    return f"between row {before:.0f} and row {after:.0f}"

"""A file's series on an even time axis, with every repair noted."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from psimbo.arrays import Array, stretches
from psimbo.errors import InputError
from psimbo.measurements import cells, layouts, timeline, totals, turns, values
from psimbo.measurements.options import ReadOptions

ROUNDING = 0.005  # of its largest value, by which a sum may differ from its rounded parts


@dataclass(frozen=True)
class Series:
    values: pd.DataFrame  # by time, in the file's own units; NaN in gaps
    rows: Array  # the file's row number at each time; NaN where the row is missing
    notes: tuple[str, ...]
    skipped: int  # samples of the file before the first one here
    totals: dict[str, bool]  # the running totals, each with whether it only rises
    turns: dict[str, str] = field(default_factory=dict)  # series, each with one it alternates with

    @property
    def seconds(self) -> float:
        """The sampling interval."""
        return float((self.values.index[1] - self.values.index[0]).total_seconds())


def read(path: Path | str, options: ReadOptions) -> Series:
    """The file as understood, with its gaps left open and its totals as they are."""
    try:
        return _read(Path(path), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_filled(path: Path | str, options: ReadOptions, hold: bool = False) -> Series:
    """What a simulation gets: the time that all columns cover, with short gaps filled, and the
    differences of running totals. A long gap is an error. With `hold` a gap repeats the last
    value, since a line would tell of the next."""
    state = Path(path).stat() if Path(path).exists() else None
    version = state and (state.st_ino, state.st_mtime_ns, state.st_size)
    return _read_filled(str(path), options.model_dump_json(), hold, version)


@lru_cache(maxsize=8)
def _read_filled(path: str, settings: str, hold: bool, version: object) -> Series:
    options = ReadOptions.model_validate_json(settings)
    series = read(path, options)
    try:
        filled = _filled(series, options.max_gap)
        filled = _filled(_differenced(filled), options.max_gap) if filled.totals else filled
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not hold:
        return filled
    return replace(filled, values=filled.values.where(series.values.notna()).ffill().bfill())


def _read(path: Path, options: ReadOptions) -> Series:
    notes: list[str] = []
    source = cells.read(path, options, notes)
    found = layouts.tables(source, options, notes)
    columns = values.chosen(found, options)
    samples = values.read(found, columns, options, source.delimiter, notes)
    line = timeline.join(samples, options, notes)
    columns = [column for column in columns if column.name in line.values]
    table = line.values[list(dict.fromkeys(column.name for column in columns))]
    running = totals.find(table, columns, options.totals, notes)
    partners = turns.partners(found, list(table.columns[table.isna().any()]))
    notes += [f"{name!r} takes turns with {other!r}" for name, other in partners.items()]
    if not options.columns:
        notes += _constants(table) + _sums(table)
    return Series(table, line.rows, tuple(dict.fromkeys(notes)), line.skipped, running, partners)


def _constants(table: pd.DataFrame) -> list[str]:
    """Beside a series that moves, one that does not may be a label that was not recognised."""
    low, high = table.min(), table.max()
    return [
        f"{name!r} is always {high[name]:g}; if it is no measurement, choose others with --column"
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
    return [f"{sums[0]!r} is the sum of the other series; choose it or them with --column"]


def _differenced(series: Series) -> Series:
    """Each difference stands at the start of its interval, so the last time has none."""
    table = series.values.iloc[:-1].copy()
    for name, rising in series.totals.items():
        table[name] = totals.differences(series.values[name].to_numpy(), rising)
    return replace(series, values=table, rows=series.rows[:-1])


def _filled(series: Series, max_gap: int) -> Series:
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
            cure = "Keep the rows on one side of it, or choose other columns with --column."
            if lengths.sum() <= column.count():  # else most of the series would be made up
                cure += (
                    f" Or, if the quantity went on unmeasured, give --max-gap {longest} to draw a "
                    "straight line through it."
                )
            raise InputError(
                f"{name!r} has a gap of {longest} samples {_place(series.rows, start)} "
                f"({column.index[start]}), and max_gap fills only {max_gap}. {cure}"
            )
        notes.append(
            f"filled {column.iloc[kept].isna().sum()} missing sample(s) of {name!r} by linear "
            f"interpolation, in {len(gaps)} gap(s); the longest has {longest}, from "
            f"{column.index[start]}"
        )
    table, skipped = series.values.interpolate().iloc[kept], series.skipped + kept.start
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
            "stretch of time has values in all columns. Choose some with --column."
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

"""Read a measurement file into evenly sampled series, with a note on every repair."""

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

# The tolerance for recognising a column as the sum of the other columns, as a fraction of that
# column's largest magnitude. It allows for rounding.
SUM_TOLERANCE = 0.005
# The times of a file without dates start at 1970-01-01. Applying a time zone can shift that start
# by up to this many seconds.
MAX_ZONE_SHIFT_S = 15 * 3600


@dataclass(frozen=True)
class Series:
    """The series of one file on a common, evenly spaced time axis."""

    # A column for each series, indexed by time, in the file's units. Gaps are NaN.
    values: pd.DataFrame
    # The file's row number for each time, or NaN where the file has no such row.
    rows: Array
    notes: tuple[str, ...]
    # The number of leading samples of the file that were dropped before the first row of `values`.
    skipped: int
    # The keys are the names of the running totals (cumulative meter readings). Each value says
    # whether that total is monotonic apart from resets.
    totals: dict[str, bool]
    # The offsets (time written in the file) - (time on the axis). Each offset is indexed by the
    # time from which it applies.
    clock_offsets: pd.Series
    # The series that alternate, as the day and night registers of a meter do. The name of each such
    # series maps to the name of its partner, which has values only during the series' gaps.
    turns: dict[str, str] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        """The sampling interval, in seconds."""
        return float((self.values.index[1] - self.values.index[0]).total_seconds())

    @property
    def is_dated(self) -> bool:
        """Whether the times are real dates, as opposed to a count of the rows from 1970-01-01."""
        since_origin = self.values.index[0].tz_localize(None) - pd.Timestamp(ORIGIN)
        return bool(
            abs(since_origin.total_seconds() - self.skipped * self.seconds) > MAX_ZONE_SHIFT_S
        )


def from_values(rows: Array, names: list[str], start: datetime | None, seconds: float) -> Series:
    """Return a `Series` for an array in memory whose rows are `seconds` apart.

    Without a `start`, the times count from 1970-01-01.
    """
    first = pd.Timestamp(start or ORIGIN)
    times = pd.date_range(first, periods=len(rows), freq=pd.Timedelta(seconds=seconds), unit="ns")
    times = times.tz_convert("UTC") if times.tz else times
    offsets = pd.Series([first.utcoffset() or pd.Timedelta(0)], times[:1].tz_localize(None))
    table = pd.DataFrame(rows, times, names or None)
    return Series(table, np.arange(len(rows)), (), 0, {}, offsets)


def read(path: Path | str, options: ReadOptions, detect_totals: bool = True) -> Series:
    """Return the series in a file, without filling gaps or differencing running totals.

    If `detect_totals` is false, only the columns named in `options.totals` count as running totals.
    """
    try:
        return _read(Path(path), options, detect_totals)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_filled(
    path: Path | str, options: ReadOptions, hold: bool = False, detect_totals: bool = True
) -> Series:
    """Return the series in a file as a simulation uses them.

    The result covers the period in which all columns have data. Running totals are replaced by
    their differences, and short gaps are filled by linear interpolation. A gap longer than
    `options.max_gap` samples is an error. With `hold`, a gap repeats the previous value instead
    (zero-order hold), because interpolation would reveal a future value to the controller.
    """
    status = Path(path).stat() if Path(path).exists() else None
    version = status and (status.st_ino, status.st_mtime_ns, status.st_size)
    return _read_filled(str(path), options.model_dump_json(), hold, detect_totals, version)


@lru_cache(maxsize=16)
def _read_filled(
    path: str, options_json: str, hold: bool, detect_totals: bool, version: object
) -> Series:
    """Do the work of `read_filled`, and cache the result.

    `version` changes whenever the file does, so an outdated result is never returned.
    """
    options = ReadOptions.model_validate_json(options_json)
    series = read(path, options, detect_totals)
    try:
        # A running total keeps rising during a gap, so totals are interpolated even with `hold`.
        if series.totals:
            series = _difference_totals(_fill_gaps(series, options.max_gap, hold=False))
        return _fill_gaps(series, options.max_gap, hold)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, options: ReadOptions, detect_totals: bool) -> Series:
    """Run the reader's stages in order, from the file's bytes to a common time axis."""
    notes: list[str] = []
    source = cells.read(path, options, notes)
    tables = layouts.tables(source, options, notes)
    columns = values.select_columns(tables, options)
    samples = values.read(tables, columns, options, source.delimiter, notes)
    joined = timeline.join(samples, options, notes)
    columns = [column for column in columns if column.name in joined.values]
    table = joined.values[list(dict.fromkeys(column.name for column in columns))]
    running_totals = totals.find(table, columns, options.totals, detect_totals, notes)
    partners = turns.find_partners(tables, list(table.columns[table.isna().any()]))
    notes += [f"{name!r} takes turns with {other!r}" for name, other in partners.items()]
    if not options.columns:
        notes += _notes_on_constants(table) + _notes_on_sums(table)
    unique_notes = tuple(dict.fromkeys(notes))
    return Series(
        table,
        joined.rows,
        unique_notes,
        joined.skipped,
        running_totals,
        joined.clock_offsets,
        partners,
    )


def _notes_on_constants(table: pd.DataFrame) -> list[str]:
    """Return a note for each nonzero constant column, provided that some other column varies.

    Such a column may not be a measurement at all, but an unrecognised label such as a meter number.
    """
    low, high = table.min(), table.max()
    return [
        f"{name!r} is always {high[name]:g}; if it is no measurement, choose others with `columns`"
        for name in table.columns[(low == high) & (high != 0) & (low < high).any()]
    ]


def _notes_on_sums(table: pd.DataFrame) -> list[str]:
    """Return a note if exactly one column is the sum of the others.

    A simulation that used all the columns would count that power twice.
    """
    sample = table.iloc[:: len(table) // cells.SAMPLE_ROWS + 1].to_numpy()
    sample = sample[~np.isnan(sample).any(axis=1)]
    if min(sample.shape) < 3:
        return []
    residual = np.abs(2 * sample - sample.sum(axis=1, keepdims=True)).max(axis=0)
    sums = table.columns[residual < SUM_TOLERANCE * np.abs(sample).max(axis=0)]
    if len(sums) != 1:
        return []
    return [f"{sums[0]!r} is the sum of the other series; choose it or them with `columns`"]


def _difference_totals(series: Series) -> Series:
    """Return the series with each running total replaced by its differences.

    A difference is stamped with the start of its interval, so the result is one sample shorter.
    """
    table = series.values.iloc[:-1].copy()
    for name, monotonic in series.totals.items():
        table[name] = totals.differences(series.values[name].to_numpy(), monotonic)
    return replace(series, values=table, rows=series.rows[:-1])


def _fill_gaps(series: Series, max_gap: int, hold: bool) -> Series:
    """Return the series with gaps of up to `max_gap` samples filled, and refuse longer gaps.

    The result is trimmed to the period that all columns cover, so nothing is extrapolated.
    """
    for name, other in series.turns.items():
        raise InputError(
            f"{name!r} has values only while {other!r} has none, as a tariff's registers do, so "
            "filling its gaps would invent load. Give the registers of one quantity the same "
            "name or column, or write 0 where nothing flowed."
        )
    notes = list(series.notes)
    kept = _common_period(series.values, notes)
    for name, column in series.values.items():
        gaps = stretches(column.isna())
        gaps = gaps[(gaps[:, 1] > kept.start) & (gaps[:, 0] < kept.stop)]
        if not len(gaps):
            continue
        lengths = gaps[:, 1] - gaps[:, 0]
        start, longest = gaps[lengths.argmax(), 0], lengths.max()
        if longest > max_gap:
            remedy = "Keep the rows on one side of it, or choose other columns with `columns`."
            # Suggest filling the gap only if at least half of the series was measured.
            if lengths.sum() <= column.count():
                remedy += (
                    f" Or, if the quantity went on unmeasured, give `max_gap: {longest}` to "
                    "fill the gap."
                )
            for note in series.notes:
                if f" in {name!r} {marks.MARKS_A_GAP}" in note:
                    remedy += f" Note that {note}."
            raise InputError(
                f"{name!r} has a gap of {longest} samples {_describe_rows(series.rows, start)} "
                f"({column.index[start]}), and `max_gap` fills only {max_gap}. {remedy}"
            )
        method = "with the value before" if hold else "by linear interpolation"
        notes.append(
            f"filled {column.iloc[kept].isna().sum()} missing sample(s) of {name!r} {method}, in "
            f"{len(gaps)} gap(s); the longest has {longest}, from {column.index[start]}"
        )
    table = (series.values.ffill() if hold else series.values.interpolate()).iloc[kept]
    skipped = series.skipped + kept.start
    return replace(
        series, values=table, rows=series.rows[kept], notes=tuple(notes), skipped=skipped
    )


def _common_period(table: pd.DataFrame, notes: list[str]) -> slice:
    """Return the slice of rows in which every column has started and none has yet ended."""
    measured, times = table.notna().to_numpy(), table.index
    firsts, ends = measured.argmax(axis=0), len(table) - measured[::-1].argmax(axis=0)
    start, stop = int(firsts.max()), int(ends.min())
    last_to_begin, first_to_end = table.columns[[firsts.argmax(), ends.argmin()]]
    if stop - start < 2 or not measured.any(axis=0).all():
        raise InputError(
            f"{last_to_begin!r} begins at {times[start]} and {first_to_end!r} ends at "
            f"{times[stop - 1]}, so no stretch of time has values in all columns. Choose some "
            "with `columns`."
        )
    if start:
        notes.append(
            f"left out {start} sample(s) before {times[start]}, where {last_to_begin!r} begins"
        )
    if trailing := len(table) - stop:
        notes.append(
            f"left out {trailing} sample(s) after {times[stop - 1]}, where {first_to_end!r} ends"
        )
    return slice(start, stop)


def _describe_rows(rows: Array, sample: int) -> str:
    """Return a phrase for an error message that locates a sample among the file's rows."""
    before, after = pd.Series(rows).ffill()[sample], pd.Series(rows).bfill()[sample]
    if before == after:
        return f"from row {after:.0f}"
    return f"between row {before:.0f} and row {after:.0f}"

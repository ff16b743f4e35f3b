"""Align a scenario's measured series in time, so that a step is the same moment in all of them.

Each series has a time axis on which its samples are evenly spaced. The series are compared on a
common clock, which can differ from a series' axis by a time zone, by daylight saving or by whole
days.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from psimbo.errors import InputError
from psimbo.problems.signals import Measured

SECOND = pd.Timedelta(seconds=1)
NO_SHIFT = pd.Timedelta(0)
# A start time, in steps, is rounded to this many decimals, so that a rounding error cannot make a
# whole number fractional.
START_DECIMALS = 6
IGNORE_TIMES_HINT = "`ignore_times: true` runs a file from its first row instead"


@dataclass
class _Timeline:
    """The period that a dated series covers, and the relation of its axis to the common clock."""

    signal: Measured
    offsets: pd.Series  # common time - axis time; each value holds from its index time onwards
    # The next three times are on the series' axis.
    first: pd.Timestamp  # the time of the first sample
    begin: pd.Timestamp  # the first time that is left after `skip`
    end: pd.Timestamp  # the time of the last sample
    # The whole days by which the series is moved to overlap the others.
    shift: pd.Timedelta = NO_SHIFT

    def to_common(self, axis_time: pd.Timestamp) -> pd.Timestamp:
        """Convert a time on the series' axis to the common clock."""
        return axis_time + self._offset(axis_time) + self.shift

    def to_axis(self, common_time: pd.Timestamp) -> pd.Timestamp:
        """Convert a time on the common clock to the series' axis."""
        unshifted = common_time - self.shift
        return unshifted - self._offset(unshifted - self._offset(self.begin))

    def common_begin(self) -> pd.Timestamp:
        """Return the first usable time of the series, on the common clock."""
        return self.to_common(self.begin)

    def common_end(self) -> pd.Timestamp:
        """Return the time of the last sample, on the common clock."""
        return self.to_common(self.end)

    def describe(self) -> str:
        """Return a clause for messages that names the series and the period that it covers."""
        return f"{self.signal.name} runs from {self.common_begin()} to {self.common_end()}"

    def _offset(self, axis_time: pd.Timestamp) -> pd.Timedelta:
        return self.offsets.iloc[max(self.offsets.index.searchsorted(axis_time, "right") - 1, 0)]


def align(signals: list[Measured], notes: list[str]) -> None:
    """Make all the signals start at the same time.

    Each signal begins after the steps that its key `skip` leaves out. The common start is the
    latest of these beginnings. Series without dates run row by row from their first rows. A
    sentence is appended to `notes` for everything that is left out or assumed.
    """
    dated = [signal for signal in signals if signal.is_dated()]
    undated = [signal for signal in signals if not signal.is_dated()]

    # A series without dates is matched to the others by row, so it must also skip the empty rows
    # with which any other series begins.
    empty_steps = max(signal.leading_empty_steps() for signal in signals)
    for signal in undated:
        signal.start_at(max(signal.skip, empty_steps) - signal.leading_empty_steps())
        if empty_steps > max(signal.skip, signal.leading_empty_steps()):
            notes.append(
                f"{signal.name}: its first {empty_steps} step(s) are left out, since another file "
                "begins with empty rows"
            )
        if dated and signal.seconds() and not signal.ignore_times:
            notes.append(
                f"{signal.name}: it has no dates, so it cannot be aligned with {dated[0].name} by "
                "time. It runs from its first row; `skip` leaves out steps at its start"
            )
    if dated:
        least_skip = max((signal.leading_empty_steps() for signal in undated), default=0)
        _start_together(_build_timelines(dated, least_skip, notes), notes)


def _build_timelines(signals: list[Measured], least_skip: int, notes: list[str]) -> list[_Timeline]:
    """Return a timeline for each dated signal, with at least `least_skip` steps left out.

    The common clock is UTC if every series has a time zone, and otherwise local time.
    """
    zoned = [signal for signal in signals if signal.series().values.index.tz]
    timelines = []
    for signal in signals:
        series = signal.series()
        offsets = (zoned[0].series() if series.values.index.tz else series).clock_offsets
        if len(zoned) == len(signals):
            offsets = offsets * 0
        elif zoned and not series.values.index.tz:
            hours = zoned[0].series().clock_offsets.iloc[0] / pd.Timedelta(hours=1)
            notes.append(
                f"{signal.name}: its times have no zone, so they are taken to be on the clock of "
                f"{zoned[0].name}, which starts at UTC{hours:+g}; `timezone` names a file's zone"
            )
        first, end = series.values.index[[0, -1]].tz_localize(None)
        left_out = max(max(signal.skip, least_skip) - signal.leading_empty_steps(), 0)
        if left_out > (signal.shape()[0] - 1) * signal.upsample:
            raise InputError(f"{signal.name}: `skip` leaves none of its samples. Lower it.")
        begin = first + left_out * _step_length(signal)
        timelines.append(_Timeline(signal, offsets, first, begin, end))
    return timelines


def _start_together(timelines: list[_Timeline], notes: list[str]) -> None:
    """Make the timelines overlap, and start each signal where the latest of them begins."""
    for index, timeline in enumerate(timelines[1:], 1):
        _shift_to_overlap(timeline, timelines[:index], notes)
    latest = max(timelines, key=_Timeline.common_begin)
    start = latest.common_begin()
    for timeline in timelines:
        signal, axis_start = timeline.signal, max(timeline.to_axis(start), timeline.begin)
        steps = round((axis_start - timeline.first) / _step_length(signal), START_DECIMALS)
        signal.start_at(steps)
        if axis_start > timeline.begin:
            seconds_left_out = (axis_start - timeline.begin) / SECOND
            notes.append(
                f"{signal.name}: its first {seconds_left_out:g} s are left out, since "
                f"files are aligned by their times and {latest.signal.name} starts at {start}; "
                f"{IGNORE_TIMES_HINT}"
            )
        if steps != np.floor(steps):
            how = "its latest sample" if signal.hold else "a linear interpolation"
            notes.append(f"{signal.name}: its times fall between the steps, so each gets {how}")


def _shift_to_overlap(timeline: _Timeline, others: list[_Timeline], notes: list[str]) -> None:
    """Move a series by whole days, if that is needed for it to overlap with the other series.

    A shift by whole days preserves the times of day. The first attempt changes only the year, which
    suits weather data for a typical meteorological year. The second attempt moves the series to the
    day on which the other series start.
    """
    last_to_begin = max(others, key=_Timeline.common_begin)
    first_to_end = min(others, key=_Timeline.common_end)
    start, stop = last_to_begin.common_begin(), first_to_end.common_end()
    begin, end = timeline.common_begin(), timeline.common_end()
    begin_in_same_year = begin + pd.DateOffset(years=start.year - begin.year)
    for shift in (NO_SHIFT, begin_in_same_year - begin, start.normalize() - begin.normalize()):
        if max(start, begin + shift) < min(stop, end + shift):
            if shift != NO_SHIFT:
                notes.append(
                    f"{timeline.describe()} and {last_to_begin.describe()}, so they share no time. "
                    f"The first is moved by {shift.days:+} day(s), and keeps its times of day; "
                    f"{IGNORE_TIMES_HINT}"
                )
            timeline.shift = shift
            return
    other = last_to_begin if end <= start else first_to_end
    raise InputError(
        f"{timeline.describe()}, but {other.describe()}, so they share no time. Give files of the "
        "same period, or check their `timezone`. Or, if their times do not matter, "
        f"{IGNORE_TIMES_HINT}."
    )


def _step_length(signal: Measured) -> pd.Timedelta:
    return pd.Timedelta(seconds=signal.series().seconds) / signal.upsample

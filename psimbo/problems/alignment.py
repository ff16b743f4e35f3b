"""Align a scenario's measured series by their times, so that each step is one moment in all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from psimbo.errors import InputError
from psimbo.problems.signals import Measured

SECOND = pd.Timedelta(seconds=1)
NO_SHIFT = pd.Timedelta(0)
DIGITS = 6  # to which a start is rounded, in steps
BY_ROWS = "`ignore_times: true` runs a file from its first row instead"


@dataclass
class _Track:
    """A series with dates, on the clock that the scenario's series have in common."""

    signal: Measured
    offsets: pd.Series  # the common clock less the series' own time axis, from each time on
    first: pd.Timestamp  # on its own axis: its first sample,
    begin: pd.Timestamp  # the first time that `skip` leaves,
    end: pd.Timestamp  # and its last sample
    shift: pd.Timedelta = NO_SHIFT  # whole days by which it is moved to meet the others

    def common(self, own: pd.Timestamp) -> pd.Timestamp:
        """Convert a time on the series' own axis to the common clock."""
        return own + self._offset(own) + self.shift

    def own(self, common: pd.Timestamp) -> pd.Timestamp:
        """Convert a time on the common clock to the series' own axis."""
        unshifted = common - self.shift
        return unshifted - self._offset(unshifted - self._offset(self.begin))

    def span(self) -> str:
        return f"{self.signal.name} runs from {self.common(self.begin)} to {self.common(self.end)}"

    def _offset(self, own: pd.Timestamp) -> pd.Timedelta:
        return self.offsets.iloc[max(self.offsets.index.searchsorted(own, "right") - 1, 0)]


def align(signals: list[Measured], notes: list[str]) -> None:
    """Make all the signals start at the same time.

    That is the latest time at which any of them begins, after its `skip`. Series without dates
    run in step from their first rows. `notes` gains all that was left out or assumed.
    """
    dated = [signal for signal in signals if signal.is_dated()]
    undated = [signal for signal in signals if not signal.is_dated()]

    # Where only the rows tell what belongs together, empty first rows delay the others too.
    empty_rows = max(signal.unmeasured() for signal in signals)
    for signal in undated:
        signal.start_at(max(signal.skip, empty_rows) - signal.unmeasured())
        if empty_rows > max(signal.skip, signal.unmeasured()):
            notes.append(
                f"{signal.name}: its first {empty_rows} step(s) are left out, since another file "
                "begins with empty rows"
            )
        if dated and signal.seconds() and not signal.ignore_times:
            notes.append(
                f"{signal.name}: it has no dates, so it cannot be aligned with {dated[0].name} by "
                "time. It runs from its first row; `skip` leaves out steps at its start"
            )
    if dated:
        least_skip = max((signal.unmeasured() for signal in undated), default=0)
        _start_together(_tracks(dated, least_skip, notes), notes)


def _tracks(signals: list[Measured], least_skip: int, notes: list[str]) -> list[_Track]:
    """The common clock is UTC if every series has a time zone, and otherwise the local one."""
    zoned = [signal for signal in signals if signal.series().values.index.tz]
    tracks = []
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
        left_out = max(max(signal.skip, least_skip) - signal.unmeasured(), 0)
        if left_out > (signal.shape()[0] - 1) * signal.upsample:
            raise InputError(f"{signal.name}: `skip` leaves none of its samples. Lower it.")
        tracks.append(_Track(signal, offsets, first, first + left_out * _step(signal), end))
    return tracks


def _start_together(tracks: list[_Track], notes: list[str]) -> None:
    for index, track in enumerate(tracks[1:], 1):
        _bring_to(tracks[:index], track, notes)
    latest = max(tracks, key=lambda track: track.common(track.begin))
    start = latest.common(latest.begin)
    for track in tracks:
        signal, own = track.signal, max(track.own(start), track.begin)
        signal.start_at(steps := round((own - track.first) / _step(signal), DIGITS))
        if own > track.begin:
            notes.append(
                f"{signal.name}: its first {(own - track.begin) / SECOND:g} s are left out, since "
                f"files are aligned by their times and {latest.signal.name} starts at {start}; "
                f"{BY_ROWS}"
            )
        if steps != np.floor(steps):
            how = "its latest sample" if signal.hold else "a linear interpolation"
            notes.append(f"{signal.name}: its times fall between the steps, so each gets {how}")


def _bring_to(others: list[_Track], track: _Track, notes: list[str]) -> None:
    """Move a series from other dates by whole days, so that its times of day still count.

    It keeps its place in the calendar if that is enough, as for a typical year's weather.
    """
    latest = max(others, key=lambda other: other.common(other.begin))
    earliest = min(others, key=lambda other: other.common(other.end))
    start, stop = latest.common(latest.begin), earliest.common(earliest.end)
    begin, end = track.common(track.begin), track.common(track.end)
    in_that_year = begin + pd.DateOffset(years=start.year - begin.year)
    for shift in (NO_SHIFT, in_that_year - begin, start.normalize() - begin.normalize()):
        if max(start, begin + shift) < min(stop, end + shift):
            if shift != NO_SHIFT:
                notes.append(
                    f"{track.span()} and {latest.span()}, so they share no time. The first is "
                    f"moved by {shift.days:+} day(s), and keeps its times of day; {BY_ROWS}"
                )
            track.shift = shift
            return
    other = latest if end <= start else earliest
    raise InputError(
        f"{track.span()}, but {other.span()}, so they share no time. Give files of the same "
        f"period, or check their `timezone`. Or, if their times do not matter, {BY_ROWS}."
    )


def _step(signal: Measured) -> pd.Timedelta:
    return pd.Timedelta(seconds=signal.series().seconds) / signal.upsample

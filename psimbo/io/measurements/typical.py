"""A typical year, whose months are taken from different years and keep their dates."""

from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.io.measurements.times import Times

DAY = np.timedelta64(1, "D")
JUMP = 300 * DAY  # a step to the next month of another year is longer than this
LEAP_CYCLE = 4  # among so many years, one has the February that the file has


def in_one_year(times: Times, notes: list[str]) -> Times:
    """The times as they are, unless they run on through the calendar while their years jump."""
    jumps = np.flatnonzero(np.abs(np.diff(times.clock)) > JUMP)
    if not jumps.size:
        return times
    # Where 24:00 closes a month, it belongs to that month.
    lags = (np.timedelta64(0, "us"), np.timedelta64(1, "us"))
    tried = (_moved(times.clock, jumps, back, lag) for back in range(LEAP_CYCLE) for lag in lags)
    readings = [clock for clock in tried if clock is not None]
    if not readings:
        return times
    clock = min(readings, key=lambda clock: clock[-1] - clock[0])
    notes.append(
        "its months are from different years, as in a typical year; they keep the file's order, "
        f"and are dated from {clock[0].astype('M8[D]')}"
    )
    return replace(times, clock=clock)


def _moved(clock: Array, jumps: Array, back: int, lag: np.timedelta64) -> Array | None:
    """The months in turn, from `back` years before the first, if they join up at their ends."""
    months = (clock - lag).astype("M8[M]")
    turns = np.diff(months, prepend=months[0]).astype(int) % 12
    moved = (months[0] + (np.cumsum(turns) - 12 * back)) + (clock - months)
    steps, seams = np.diff(moved), moved[jumps]
    forward = (steps[jumps] > 0).all() and (steps[turns[1:] > 0] > 0).all()
    at_ends = ((seams - DAY).astype("M8[M]") != (seams + DAY).astype("M8[M]")).all()
    return np.asarray(moved) if forward and at_ends and (steps[jumps] <= DAY).all() else None

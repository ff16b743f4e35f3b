"""Give consecutive dates to a typical meteorological year (TMY).

A typical year takes each month from a different calendar year, and keeps the original dates.
"""

from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.io.measurements.times import Times

DAY = np.timedelta64(1, "D")
# A step to the next month of a different year is longer than this.
MIN_YEAR_JUMP = 300 * DAY
# The number of starting years that are tried. One of them gives February as many days as it has in
# the file.
LEAP_CYCLE_YEARS = 4


def in_one_year(times: Times, notes: list[str]) -> Times:
    """Return a typical year's times with consecutive dates, and any other times unchanged.

    A typical year is recognised by months that follow the calendar while the years jump.
    """
    jumps = np.flatnonzero(np.abs(np.diff(times.clock)) > MIN_YEAR_JUMP)
    if not jumps.size:
        return times
    # A stamp of 24:00 on a month's last day belongs to that month, so also try assigning each stamp
    # to the month of one microsecond earlier.
    lags = (np.timedelta64(0, "us"), np.timedelta64(1, "us"))
    tried = (
        _redate_months(times.clock, jumps, years_back, lag)
        for years_back in range(LEAP_CYCLE_YEARS)
        for lag in lags
    )
    candidates = [clock for clock in tried if clock is not None]
    if not candidates:
        return times
    clock = min(candidates, key=lambda clock: clock[-1] - clock[0])
    notes.append(
        "its months are from different years, as in a typical year; they keep the file's order, "
        f"and are dated from {clock[0].astype('M8[D]')}"
    )
    return replace(times, clock=clock)


def _redate_months(
    clock: Array, jumps: Array, years_back: int, lag: np.timedelta64
) -> Array | None:
    """Return the times moved to consecutive months, with the first moved `years_back` years back.

    `jumps` are the indices at which the year jumps. The result is None unless every jump is at the
    end of a month, and becomes a forward step of at most a day.
    """
    months = (clock - lag).astype("M8[M]")
    month_steps = np.diff(months, prepend=months[0]).astype(int) % 12
    moved = (months[0] + (np.cumsum(month_steps) - 12 * years_back)) + (clock - months)
    steps, seams = np.diff(moved), moved[jumps]
    forward = (steps[jumps] > 0).all() and (steps[month_steps[1:] > 0] > 0).all()
    at_ends = ((seams - DAY).astype("M8[M]") != (seams + DAY).astype("M8[M]")).all()
    return np.asarray(moved) if forward and at_ends and (steps[jumps] <= DAY).all() else None

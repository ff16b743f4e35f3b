"""Give consecutive dates to a typical meteorological year (TMY).

A typical year takes each month from a different calendar year, and keeps the original dates.
"""

from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.io.measurements.times import Times

DAY = np.timedelta64(1, "D")
# The least time between two consecutive rows that counts as a jump to a different year.
MIN_YEAR_JUMP = 300 * DAY
# The number of starting years that are tried for the new dates. Four consecutive years include a
# leap year, so in one of them February has as many days as it has in the file.
LEAP_CYCLE_YEARS = 4


def in_one_year(times: Times, notes: list[str]) -> Times:
    """Return the times with consecutive dates if they are of a typical year, else unchanged.

    A typical year is recognised by months that are in calendar order while the years jump.
    """
    jumps = np.flatnonzero(np.abs(np.diff(times.clock)) > MIN_YEAR_JUMP)
    if not jumps.size:
        return times
    # A stamp of 24:00 on a month's last day belongs to that month, although it equals 00:00 of the
    # next month. So also try to determine each stamp's month from the time one microsecond earlier.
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
    """Return the times moved to consecutive months, starting `years_back` years before `clock`.

    `jumps` are the indices at which the year jumps. The result is None unless two conditions hold
    for every jump: it is at the end of a month, and the move turns it into a forward step of at
    most a day.
    """
    months = (clock - lag).astype("M8[M]")
    month_steps = np.diff(months, prepend=months[0]).astype(int) % 12
    moved = (months[0] + (np.cumsum(month_steps) - 12 * years_back)) + (clock - months)
    steps, seams = np.diff(moved), moved[jumps]
    forward = (steps[jumps] > 0).all() and (steps[month_steps[1:] > 0] > 0).all()
    at_ends = ((seams - DAY).astype("M8[M]") != (seams + DAY).astype("M8[M]")).all()
    return np.asarray(moved) if forward and at_ends and (steps[jumps] <= DAY).all() else None

"""Put clock times on one evenly spaced axis, across offsets and daylight-saving changes."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from psimbo.errors import InputError
from psimbo.measurements.cells import MAX_ROWS

# One zone for each widespread rule of daylight saving. They are tried on times with no offset.
RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
JITTER = 0.2  # of the interval: a logger's lateness, as opposed to another rate


def instants(clock: pd.Series, offsets: pd.Series, zone: str | None, notes: list[str]) -> pd.Series:
    """The times, ascending: in UTC where the zone is known, else on the first row's clock."""
    written = offsets.notna()
    if np.sign(clock.diff().dt.total_seconds()).sum() < 0:
        clock = clock[::-1]
        notes.append("the newest row came first; the order is reversed")
    if zone and not written.all():
        try:
            ZoneInfo(zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"--timezone {zone} is unknown. Name one like Europe/Berlin."
            ) from None
        local = _in_zone(clock[~written], zone)
        if local.isna().any():
            row = local.isna().idxmax()
            raise InputError(f"row {row}: {clock[row]} does not exist in {zone}. Check --timezone.")
        times = (clock - offsets[clock.index]).fillna(local).dt.tz_localize("UTC")
    elif written.all():
        times = (clock - offsets[clock.index]).dt.tz_localize("UTC")
    elif written.any():
        raise InputError(
            f"row {written.idxmin()} has no UTC offset, but row {written.idxmax()} has. "
            "Give --timezone for the rows without."
        )
    else:
        times = _without_daylight_saving(clock, notes)
    if not times.is_monotonic_increasing:
        notes.append("the rows were out of order; they are sorted")
    return times.sort_values(kind="stable")


def _in_zone(clock: pd.Series, zone: str) -> pd.Series:
    """UTC for a zone's clock. Of a repeated time, the first in the file is the summer one."""
    summer = (~(clock <= clock.cummax().shift())).to_numpy()
    # A meter that stamps the end of each interval changes its clock just after the hour.
    readings = []
    for lag in (pd.Timedelta(0), pd.Timedelta(1, "us")):
        local = (clock - lag).dt.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
        readings.append(local.dt.tz_convert(None) + lag)
    return min(readings, key=_irregularities)


def _without_daylight_saving(clock: pd.Series, notes: list[str]) -> pd.Series:
    """Undo a hole or a repeat of one hour that falls exactly where a common rule puts it."""
    before = _irregularities(clock)
    if not before:
        return clock
    zone, times = min(((z, _in_zone(clock, z)) for z in RULES), key=lambda r: _irregularities(r[1]))
    if _irregularities(times) >= before:
        return clock
    times += clock.iloc[0] - times.iloc[0]
    notes.append(
        f"row {(times != clock).idxmax()}: the clock changes for daylight saving, as in {zone}. "
        "Times go on by the first row's clock; --timezone names the zone, and UTC turns this off"
    )
    return times


def _irregularities(times: pd.Series) -> float:
    steps = times.sort_values().diff().dropna()
    return np.inf if times.isna().any() else float((steps != steps.median()).sum())


def positions(times: pd.Series, notes: list[str]) -> tuple[pd.Series, pd.DatetimeIndex]:
    """An evenly spaced axis, and each row's place on it."""
    steps = times.diff().dt.total_seconds()
    forward = steps[steps > 0]
    if forward.empty:
        raise InputError("it needs rows at two different times or more. Check --time-column.")
    seconds = float(forward.mode().iloc[0])
    near = forward[(forward / seconds - 1).abs() <= 2 * JITTER]
    if near.nunique() > 1:  # a logger that is a little early or late: take its nominal interval
        nominal = [unit * round(near.mean() / unit) for unit in (3600, 60, 1, 0.1, 0.001)]
        seconds = next((n for n in nominal if abs(n / near.mean() - 1) < 0.02), seconds)
    exact = (times - times.iloc[0]).dt.total_seconds() / seconds
    places = exact.round().astype("int64")
    if places.iloc[-1] >= MAX_ROWS:
        raise InputError(
            f"row {steps.idxmax()}: with the jump to {times[steps.idxmax()]}, the series has more "
            f"than the limit of {MAX_ROWS:,} steps of {seconds:g} s. Correct the date."
        )
    lateness = (exact - places).abs()
    if lateness.max() > JITTER:
        row = (lateness > JITTER).idxmax()
        raise InputError(
            f"row {row}: {times[row]} is off the file's rhythm of one row every {seconds:g} s. "
            "Correct the row, or resample the file to one rate."
        )
    if lateness.max() * seconds > 1e-4:
        notes.append(
            f"times were up to {lateness.max() * seconds:.3g} s off an even rhythm; evened out"
        )
    interval = pd.Timedelta(round(seconds * 1e6), "us")
    return places, pd.date_range(
        times.iloc[0], periods=places.iloc[-1] + 1, freq=interval, name="time"
    )

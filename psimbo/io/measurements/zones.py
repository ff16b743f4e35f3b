"""From clock times to instants, across offsets and daylight-saving changes."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements.times import Times, shown

# One zone for each widespread rule of daylight saving. They are tried on times with no offset.
# A note names the rule, since the file's own zone may be any that follows it.
RULES = {
    "Europe/Berlin": "Europe",
    "Europe/London": "Europe",
    "Europe/Helsinki": "Europe",
    "America/New_York": "North America",
    "Australia/Sydney": "Australia",
    "Pacific/Auckland": "New Zealand",
}
HOUR = np.timedelta64(1, "h")

Written = tuple[Times, Array, Array]  # a table's times, its row numbers, and which rows hold values


def instants(
    tables: Sequence[Written], zone: str | None, notes: list[str]
) -> tuple[list[Array], bool]:
    """Each table's times, and whether they are in UTC. If not, they go by the earliest row's clock.
    An empty row at a time that does not exist gets NaT."""
    if zone:
        try:
            ZoneInfo(zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"`timezone` {zone} is unknown. Name one like Europe/Berlin."
            ) from None
        return [_in_given_zone(table, zone) for table in tables], True
    bare = np.concatenate([np.isnat(times.offset)[filled] for times, _, filled in tables])
    if not bare.any():
        return [times.clock - times.offset for times, _, _ in tables], True
    if not bare.all():
        rows = np.concatenate([rows[filled] for _, rows, filled in tables])
        raise InputError(
            f"row {rows[np.argmax(bare)]} has no UTC offset, but row {rows[np.argmin(bare)]} has. "
            "Give `timezone` for the rows without."
        )
    return _without_daylight_saving(tables, notes), False


def one_night_hour(repeated: Array, every: Array) -> bool:
    """Whether the times that repeat are those that would when the clocks go back."""
    if not repeated.size or repeated.size == np.unique(every).size:
        return False
    days = repeated.astype("M8[D]")
    hours = (repeated - days) / HOUR
    once_a_year = np.unique(days).size == np.unique(days.astype("M8[Y]")).size
    return bool(once_a_year and np.ptp(hours) <= 1 and (hours.max() <= 4 or hours.min() >= 23))


def is_newest_first(clock: Array) -> bool:
    return bool(np.sign(np.diff(clock).astype("int64")).sum() < 0)


def _in_given_zone(table: Written, zone: str) -> Array:
    times, rows, filled = table
    result, bare = times.clock - times.offset, np.isnat(times.offset)
    if bare.any():
        result[bare] = _in_zone(times[bare], filled[bare], zone)
    for at in np.flatnonzero(np.isnat(result) & filled):
        raise InputError(
            f"row {rows[at]}: {shown(times.clock[at])} does not exist in {zone}. Check `timezone`."
        )
    return np.asarray(result)


def _in_zone(times: Times, filled: Array, zone: str) -> Array:
    """UTC for a zone's clock. Of a repeated time, the earlier row is the summer one."""
    order = slice(None, None, -1 if is_newest_first(times.clock) else 1)
    clock = times.clock[order]
    summer = np.append(True, clock[1:] > np.maximum.accumulate(clock)[:-1])[order]
    # A meter that stamps the end of each interval changes its clock just after the hour. One that
    # counts periods does so at the next midnight.
    lags = [np.timedelta64(0, "us"), np.timedelta64(1, "us")]
    readings = []
    for lag in lags if times.counted is None else [*lags, times.counted]:
        local = pd.DatetimeIndex(times.clock - lag).tz_localize(zone, summer, "NaT")
        readings.append(local.tz_convert(None).to_numpy() + lag)
    return min(readings, key=lambda reading: _irregularities(reading[filled]))


def _without_daylight_saving(tables: Sequence[Written], notes: list[str]) -> list[Array]:
    """Undo a hole or a repeat of one hour that falls exactly where a common rule puts it."""
    clocks = [times.clock for times, _, _ in tables]

    def misfit(readings: list[Array]) -> float:
        pairs = zip(readings, tables, strict=True)
        return sum(_irregularities(reading[filled]) for reading, (_, _, filled) in pairs)

    best, least, chosen = clocks, misfit(clocks), ""
    for zone in RULES:
        if least:
            readings = [_in_zone(times, filled, zone) for times, _, filled in tables]
            if (count := misfit(readings)) < least:
                best, least, chosen = readings, count, zone
    if not chosen:
        return clocks
    clock, moved = np.concatenate(clocks), np.concatenate(best)
    order = np.argsort(moved, kind="stable")  # NaT comes last
    shift = clock[order[0]] - moved[order[0]]
    changed = order[np.argmax((moved + shift != clock)[order])]
    notes.append(
        f"row {np.concatenate([rows for _, rows, _ in tables])[changed]}: the clock changes for "
        f"daylight saving, on the day that it does in {RULES[chosen]}. Times go on by the first "
        "row's clock; `timezone` names the file's own zone, and `timezone: UTC` turns this off"
    )
    return [reading + shift for reading in best]


def _irregularities(times: Array) -> float:
    if np.isnat(times).any():
        return np.inf
    steps = np.diff(np.sort(times)).astype("int64")
    return float((steps != np.median(steps)).sum()) if steps.size else 0.0

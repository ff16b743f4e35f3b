"""Convert clock times to a uniform time scale, allowing for UTC offsets and daylight saving."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements.times import Times, format_time

# Maps one representative time zone for each widespread daylight-saving rule to the rule's region.
# These zones are tried on times that have no UTC offset. Notes for the user name the region and not
# the zone, because the file may come from any zone with the same rule.
DAYLIGHT_SAVING_RULES = {
    "Europe/Berlin": "Europe",
    "Europe/London": "Europe",
    "Europe/Helsinki": "Europe",
    "America/New_York": "North America",
    "Australia/Sydney": "Australia",
    "Pacific/Auckland": "New Zealand",
}
HOUR = np.timedelta64(1, "h")

# A table's times, its row numbers, and a mask of the rows that hold values.
TableTimes = tuple[Times, Array, Array]


def instants(
    tables: Sequence[TableTimes], zone: str | None, notes: list[str]
) -> tuple[list[Array], bool]:
    """Return each table's times on a uniform time scale, and whether that scale is UTC.

    The scale is UTC if `zone` is given or the stamps have offsets. Otherwise the scale is the local
    time of the earliest row, continued without daylight-saving changes. A row without values gets
    NaT (not a time) if its time is skipped when the clocks go forward.
    """
    if zone:
        try:
            ZoneInfo(zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"`timezone` {zone} is unknown. Name one like Europe/Berlin."
            ) from None
        return [_in_given_zone(table, zone) for table in tables], True
    lacks_offset = np.concatenate(
        [np.isnat(times.offset)[has_values] for times, _, has_values in tables]
    )
    if not lacks_offset.any():
        return [times.clock - times.offset for times, _, _ in tables], True
    if not lacks_offset.all():
        rows = np.concatenate([rows[has_values] for _, rows, has_values in tables])
        raise InputError(
            f"row {rows[np.argmax(lacks_offset)]} has no UTC offset, but row "
            f"{rows[np.argmin(lacks_offset)]} has. Give `timezone` for the rows without."
        )
    return _without_daylight_saving(tables, notes), False


def is_autumn_repeat(repeated: Array, all_times: Array) -> bool:
    """Return whether the `repeated` times can be explained by the end of daylight saving.

    The repeats must fall within one hour of the night, on at most one day in each year.
    """
    if not repeated.size or repeated.size == np.unique(all_times).size:
        return False
    days = repeated.astype("M8[D]")
    hours = (repeated - days) / HOUR
    once_a_year = np.unique(days).size == np.unique(days.astype("M8[Y]")).size
    return bool(once_a_year and np.ptp(hours) <= 1 and (hours.max() <= 4 or hours.min() >= 23))


def is_newest_first(clock: Array) -> bool:
    """Return whether the times fall from row to row more often than they rise."""
    return bool(np.sign(np.diff(clock).astype("int64")).sum() < 0)


def _in_given_zone(table: TableTimes, zone: str) -> Array:
    """Return a table's times in UTC, applying `zone` to the stamps that have no offset."""
    times, rows, has_values = table
    result, lacks_offset = times.clock - times.offset, np.isnat(times.offset)
    if lacks_offset.any():
        result[lacks_offset] = _local_to_utc(times[lacks_offset], has_values[lacks_offset], zone)
    for index in np.flatnonzero(np.isnat(result) & has_values):
        raise InputError(
            f"row {rows[index]}: {format_time(times.clock[index])} does not exist in {zone}. "
            "Check `timezone`."
        )
    return np.asarray(result)


def _local_to_utc(times: Times, has_values: Array, zone: str) -> Array:
    """Convert the clock times of `zone` to UTC.

    Where a clock time occurs twice, the earlier row is taken to be in summer time.
    """
    order = slice(None, None, -1 if is_newest_first(times.clock) else 1)
    clock = times.clock[order]
    is_summer_time = np.append(True, clock[1:] > np.maximum.accumulate(clock)[:-1])[order]
    # Files differ in when they apply a daylight-saving change. Most do so on the hour. A meter that
    # stamps the end of each interval does so just after the hour, and a meter that numbers the
    # day's periods does so at the next midnight. Try each convention, and keep the one that gives
    # the most even spacing.
    lags = [np.timedelta64(0, "us"), np.timedelta64(1, "us")]
    candidates = []
    for lag in lags if times.counted is None else [*lags, times.counted]:
        local = pd.DatetimeIndex(times.clock - lag).tz_localize(zone, is_summer_time, "NaT")
        candidates.append(local.tz_convert(None).to_numpy() + lag)
    return min(candidates, key=lambda candidate: _count_irregular_steps(candidate[has_values]))


def _without_daylight_saving(tables: Sequence[TableTimes], notes: list[str]) -> list[Array]:
    """Return the tables' times with any daylight-saving changes removed.

    A missing or repeated hour is corrected only if it falls exactly where one of the
    DAYLIGHT_SAVING_RULES changes the clocks. All the resulting times keep the UTC offset of the
    earliest row.
    """
    clocks = [times.clock for times, _, _ in tables]

    def irregularity(candidates: list[Array]) -> float:
        pairs = zip(candidates, tables, strict=True)
        return sum(
            _count_irregular_steps(candidate[has_values]) for candidate, (_, _, has_values) in pairs
        )

    best, fewest, best_zone = clocks, irregularity(clocks), ""
    for zone in DAYLIGHT_SAVING_RULES:
        if fewest:
            candidates = [_local_to_utc(times, has_values, zone) for times, _, has_values in tables]
            if (count := irregularity(candidates)) < fewest:
                best, fewest, best_zone = candidates, count, zone
    if not best_zone:
        return clocks
    clock, utc = np.concatenate(clocks), np.concatenate(best)
    order = np.argsort(utc, kind="stable")  # NaT comes last
    shift = clock[order[0]] - utc[order[0]]
    changed = order[np.argmax((utc + shift != clock)[order])]
    notes.append(
        f"row {np.concatenate([rows for _, rows, _ in tables])[changed]}: the clock changes for "
        f"daylight saving, on the day that it does in {DAYLIGHT_SAVING_RULES[best_zone]}. Times "
        "go on by the first row's clock; `timezone` names the file's own zone, and "
        "`timezone: UTC` turns this off"
    )
    return [candidate + shift for candidate in best]


def _count_irregular_steps(times: Array) -> float:
    """Return how many steps differ from the median step, or infinity if any time is NaT."""
    if np.isnat(times).any():
        return np.inf
    steps = np.diff(np.sort(times)).astype("int64")
    return float((steps != np.median(steps)).sum()) if steps.size else 0.0

"""Detect running totals, such as an energy meter's cumulative reading, and take differences.

A running total is not a power. Its differences, the energy in each interval, are proportional to
the mean power.
"""

import json
import re

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.io.measurements import tables
from psimbo.io.measurements.tables import Column

# A running total must rise in at least this many steps, even if its name suggests energy.
MIN_RISES = 5
# If a column's name does not suggest energy, the column must rise in at least this many steps to
# count as a running total.
MIN_RISES_UNNAMED = 24
# The largest ratio (falling steps) / (rising steps) in a total that does not reset. A total can
# fall when a meter is replaced or a reading is corrected.
MAX_FALLS_PER_RISE = 0.01
# When a total is reset each day, it falls to at most this fraction of its previous value.
RESET_SHARE = 0.1
# A daily total rises in at least this many steps for each reset.
MIN_RISES_PER_RESET = 4
# If more than this fraction of the steps are equal, the series may be either a power ramp or a
# running total at constant load. Only its name and its first value can then show which it is.
RAMP_SHARE = 0.9
# A series looks like a long-running meter if its first value exceeds MIN_START_RATIO · (its total
# rise within the file).
MIN_START_RATIO = 10.0
# The longest time for which a power can keep rising, given that power follows a daily cycle.
MAX_POWER_RISE_TIME = pd.Timedelta(days=2)

# The next three patterns find header words that suggest, respectively, a cumulative reading, an
# energy, and an instantaneous quantity such as power.
_TOTAL_WORDS = re.compile(
    r"yield|cumul|kumul|reading|register|counter|stand\b|index|lifetime|1\.8\.|2\.8\.", re.I
)
_ENERGY_WORDS = re.compile(r"(?<![a-z])[kmg]?(wh|varh|vah)(?![a-z])|energ|total|ertrag|today", re.I)
_INSTANTANEOUS_WORDS = re.compile(
    r"(?<![a-z])([kmg]?(w|var|va)|v|a|hz|pv|load)(?![a-z])|power|leistung|irrad|temp|°", re.I
)


def find(
    table: pd.DataFrame,
    columns: list[Column],
    given: list[str] | None,
    detect: bool,
    notes: list[str],
) -> dict[str, bool]:
    """Map the name of each running total to whether that total is monotonic apart from resets.

    If `given` is a list, the totals are the columns that it names. If `given` is None and `detect`
    is true, totals are detected from their values and headers. Otherwise there are no totals, and a
    column that looks like one only gets a note.
    """
    named = [
        column.name
        for name in given or ()
        for column in tables.find_columns(name, columns, "`totals`")
    ]
    is_long = table.index[-1] - table.index[0] > MAX_POWER_RISE_TIME
    totals = {}
    for column in columns:
        name, header = column.name, " ".join([column.name, *column.aliases])
        monotonic, is_total = _classify(table[name].dropna().to_numpy(), header, is_long)
        if name in named or (is_total and given is None and detect):
            totals[name] = monotonic
            notes.append(
                f"{name!r} is a running total, so a simulation gets its differences, in its unit "
                "per sample"
                if name in named
                else f"{name!r} is a running total, by its values and its name, so as a load it is "
                "replaced by its differences, in its unit per sample; `totals: []` turns this off"
            )
        elif given is None and (
            is_total or (monotonic and detect and not _is_instantaneous(header))
        ):
            notes.append(
                f"{name!r} only rises, and is used as it stands; if it is a meter's reading, "
                f"`totals: [{json.dumps(name, ensure_ascii=False)}]` takes its differences"
            )
    return totals


def _is_instantaneous(header: str) -> bool:
    """Return whether a header names an instantaneous quantity, such as power or voltage."""
    return bool(_INSTANTANEOUS_WORDS.search(header)) and not re.search("wh", header, re.IGNORECASE)


def _classify(values: Array, header: str, is_long: bool) -> tuple[bool, bool]:
    """Return whether a series is monotonic apart from resets, and whether it is a running total.

    `header` is all the text above the column. `is_long` says whether the file covers more than
    `MAX_POWER_RISE_TIME`.
    """
    values = -values if values.max() <= 0 else values
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if rises.size < MIN_RISES:
        return False, False
    named_total, instantaneous = bool(_TOTAL_WORDS.search(header)), _is_instantaneous(header)
    named_energy = named_total or bool(_ENERGY_WORDS.search(header))
    if falls.size > MAX_FALLS_PER_RISE * rises.size:
        resets = (values[falls + 1] <= RESET_SHARE * values[falls]).all()
        if instantaneous or not (
            named_energy and resets and rises.size >= MIN_RISES_PER_RESET * falls.size
        ):
            return False, False
    if np.isclose(steps[steps >= 0], np.median(rises), rtol=1e-6, atol=0.0).mean() > RAMP_SHARE:
        # The series is either a power ramp or a running total at constant load. A running total
        # would start at a high level.
        return True, not instantaneous and (
            named_total or (named_energy and values[0] > MIN_START_RATIO * rises.sum())
        )
    many_rises = rises.size >= MIN_RISES_UNNAMED
    # Power that rises through a morning starts low, whereas a meter's reading starts high.
    starts_high = many_rises and values[0] > MIN_START_RATIO * rises.sum()
    return True, (is_long and many_rises) or (not instantaneous and (named_energy or starts_high))


def differences(values: Array, monotonic: bool) -> Array:
    """Return the change of a running total from each sample to the next.

    For a `monotonic` total, the true change is unknown in a step where the total falls, so that
    step becomes NaN. If the next change takes the total back to at least its earlier level, the
    meter only gave false low readings for a while. All the steps up to and including that recovery
    then become NaN too.
    """
    steps = np.diff(values)
    if monotonic:
        level = -values if values.max() <= 0 else values
        falls = np.flatnonzero(np.diff(level) < 0)
        steps[falls] = np.nan
        for fall in falls:
            next_change = np.flatnonzero(level[fall + 1 :] != level[fall + 1])[:1] + fall + 1
            if next_change.size and level[next_change[0]] >= level[fall]:
                steps[fall : next_change[0]] = np.nan
    return steps

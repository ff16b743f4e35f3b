"""A meter's running total, which is not power: its differences are."""

import json
import re

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.io.measurements import tables
from psimbo.io.measurements.tables import Column

FEWEST_RISES = 5  # with a name that speaks of energy
UNNAMED_RISES = 24  # with a name that says nothing
SLIPS = 0.01  # falls for each rise, as when a meter is exchanged or a reading is corrected
RESET = 0.1  # a daily total falls to less than this share of itself, after RISES_A_DAY or more
RISES_A_DAY = 4
EVEN = 0.9  # with this share of equal steps, only the name and the level can tell
BEFORE = 10.0  # times its rise in the file, which such a total has reached at its start
LASTING = pd.Timedelta(days=2)  # power has a daily round, so it does not rise for this long

_TOTAL = re.compile(
    r"yield|cumul|kumul|reading|register|counter|stand\b|index|lifetime|1\.8\.|2\.8\.", re.I
)
_ENERGY = re.compile(r"(?<![a-z])[kmg]?(wh|varh|vah)(?![a-z])|energ|total|ertrag|today", re.I)
_RATE = re.compile(
    r"(?<![a-z])([kmg]?(w|var|va)|v|a|hz|pv|load)(?![a-z])|power|leistung|irrad|temp|°", re.I
)


def find(
    table: pd.DataFrame,
    columns: list[Column],
    given: list[str] | None,
    detect: bool,
    notes: list[str],
) -> dict[str, bool]:
    """Return the names of the running totals, each with whether it runs one way.

    They are those that the user has `given`. If the user has said nothing, they are found from
    their values and names with `detect`. Without it there are none, and a likely one gets a note.
    """
    named = [
        column.name for name in given or () for column in tables.named(name, columns, "`totals`")
    ]
    lasting = table.index[-1] - table.index[0] > LASTING
    found = {}
    for column in columns:
        name, about = column.name, " ".join([column.name, *column.aliases])
        one_way, is_total = _judge(table[name].dropna().to_numpy(), about, lasting)
        if name in named or (is_total and given is None and detect):
            found[name] = one_way
            notes.append(
                f"{name!r} is a running total, so a simulation gets its differences, in its unit "
                "per sample"
                if name in named
                else f"{name!r} is a running total, by its values and its name, so as a load it is "
                "replaced by its differences, in its unit per sample; `totals: []` turns this off"
            )
        elif given is None and (is_total or (one_way and detect and not _is_rate(about))):
            notes.append(
                f"{name!r} only rises, and is used as it stands; if it is a meter's reading, "
                f"`totals: [{json.dumps(name, ensure_ascii=False)}]` takes its differences"
            )
    return found


def _is_rate(about: str) -> bool:
    return bool(_RATE.search(about)) and not re.search("wh", about, re.IGNORECASE)


def _judge(values: Array, about: str, lasting: bool) -> tuple[bool, bool]:
    """Whether a series runs one way as a total does, and whether it is one. `about` is all that
    the header says of it."""
    values = -values if values.max() <= 0 else values
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if rises.size < FEWEST_RISES:
        return False, False
    named, rate = bool(_TOTAL.search(about)), _is_rate(about)
    energy = named or bool(_ENERGY.search(about))
    if falls.size > SLIPS * rises.size:
        resets = (values[falls + 1] <= RESET * values[falls]).all()
        if rate or not (energy and resets and rises.size >= RISES_A_DAY * falls.size):
            return False, False
    if np.isclose(steps[steps >= 0], np.median(rises), rtol=1e-6, atol=0.0).mean() > EVEN:
        # A ramp, or a meter at constant load, which has been counting for long before.
        return True, not rate and (named or (energy and values[0] > BEFORE * rises.sum()))
    many = rises.size >= UNNAMED_RISES
    # A morning's rise in power starts low, but a meter has been counting for long before.
    counting = many and values[0] > BEFORE * rises.sum()
    return True, (lasting and many) or (not rate and (energy or counting))


def differences(values: Array, one_way: bool) -> Array:
    """From each sample to the next. If the total runs `one_way`, nothing is known of a step in
    which it falls, nor of the one in which it comes back from a dropout."""
    steps = np.diff(values)
    if one_way:
        level = -values if values.max() <= 0 else values
        falls = np.flatnonzero(np.diff(level) < 0)
        steps[falls] = np.nan
        for fall in falls:
            moved = np.flatnonzero(level[fall + 1 :] != level[fall + 1])[:1] + fall + 1
            if moved.size and level[moved[0]] >= level[fall]:
                steps[fall : moved[0]] = np.nan
    return steps

"""Check the signals whose values are fractions, such as an availability from 0 to 1.

Measured values far outside the allowed range are evidently in another unit, such as kW. They are
refused, and the error message names the configuration keys that convert them. Any other value
outside the range is clipped, with a note.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.problems.signals import Clouds, Measured, Noise, Regulation, Signal

ROUNDING = 1e-9  # a value that leaves its range by less than this is clipped without a note
# The largest measured availability that is accepted. A real plant can exceed its rating a little,
# but a value above this limit is evidently in another unit.
MOST_AVAILABLE = 2.0


def clip_availability(signal: Signal, values: Array, notes: list[str]) -> Array:
    """Return the `values` of an availability `signal`, clipped to the range from 0 to 1.

    Raise InputError if the signal is measured, and its values are evidently not fractions.
    """
    low, high = values.min(), values.max()
    if (measured := signal.measured()) and (high > MOST_AVAILABLE or low < -max(high, 0.1)):
        sign = "-" if raw_values(measured[0]).max() < -raw_values(measured[0]).min() else ""
        raise InputError(
            f"{measured[0].name}: `availability` is a share of each unit's rating, from 0 to 1, "
            f"but it goes from {low:g} to {high:g}. Give it a `scale`: {sign}0.001 for an "
            f"irradiance in W/m², {sign}0.01 for a percentage, or {sign}1 over the measured "
            "plant's rating for a power. Or, if the plant reaches its rating in these data, give "
            f"it `peak: 1`{' and `scale: -1`' if sign else ''}."
        )
    return clip_with_note("availability", signal, values, 0.0, notes)


def clip_with_note(
    key: str, signal: Signal, values: Array, least: float, notes: list[str]
) -> Array:
    """Return a signal's `values` clipped to the range from `least` to 1.

    If clipping changes a value, a sentence that names the signal's `key` is added to `notes`.
    """
    low, high = values.min(), values.max()
    if low < least - ROUNDING or high > 1.0 + ROUNDING:
        # The note on a random signal omits the extreme values, so that it is the same for all
        # seeds.
        is_random = any(isinstance(part, Noise | Clouds | Regulation) for part in signal.walk())
        extent = "leaves its range" if is_random else f"goes from {low:.6g} to {high:.6g}"
        note = f"`{key}` {extent}, and is clipped to the range from {least:g} to 1"
        if note not in notes:
            notes.append(note)
    return np.clip(values, least, 1.0)


def raw_values(source: Measured) -> Array:
    """Return a measured signal's samples before `subtract`, `peak` and `scale` are applied."""
    return np.asarray(source.series().values.to_numpy())

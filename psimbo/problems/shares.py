"""Check the signals that are shares, such as an availability from 0 to 1.

Measured values far outside that range are in another unit, and are refused with the keys that
convert them. Any other value outside it is clipped, with a note.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.problems.signals import Clouds, Measured, Noise, Regulation, Signal

ROUNDING = 1e-9  # clipping by less than this changes no value
MOST_AVAILABLE = 2.0  # a measured availability may pass the rating a little, but not this


def availability(signal: Signal, values: Array, notes: list[str]) -> Array:
    """Return the `values` of an availability `signal`, clipped to the range from 0 to 1."""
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
    low, high = values.min(), values.max()
    if low < least - ROUNDING or high > 1.0 + ROUNDING:
        # The note has the same words for every seed, so that it is shown once.
        drawn = any(isinstance(part, Noise | Clouds | Regulation) for part in signal.walk())
        extent = "leaves its range" if drawn else f"goes from {low:.6g} to {high:.6g}"
        note = f"`{key}` {extent}, and is clipped to the range from {least:g} to 1"
        if note not in notes:
            notes.append(note)
    return np.clip(values, least, 1.0)


def raw_values(source: Measured) -> Array:
    return np.asarray(source.series().values.to_numpy())

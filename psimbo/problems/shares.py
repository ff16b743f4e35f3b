"""Signals that are shares: an availability from 0 to 1, and a dispatch signal from -1 to 1.

Measured values far outside that range are in another unit, and are refused with the keys that
convert them. Any other value outside it is clipped, with a note.
"""

import re

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.problems.signals import Clouds, Measured, Noise, Regulation, Signal

ROUNDING = 1e-9  # clipping by less than this changes no value
MOST_AVAILABLE = 2.0  # a measured availability may pass the rating a little, but not this
MOST_ASKED = 1.001  # a dispatch signal may pass ±1 by the rounding in a file
FREQUENCIES = {50.0: "Hz", 60.0: "Hz", 50_000.0: "mHz", 60_000.0: "mHz"}  # nominal values
FREQUENCY_BAND = 0.05  # a grid's frequency stays within this share of its nominal value
FULL_POWER_HZ = 0.2  # the deviation at which frequency containment reserve is fully active
_FREQUENCY = re.compile(r"(?<![a-z])m?hz(?![a-z])|freq", re.IGNORECASE)  # in a heading


def availability(signal: Signal, values: Array, notes: list[str]) -> Array:
    """Return the `values` of an availability `signal`, clipped to the range from 0 to 1."""
    low, high = values.min(), values.max()
    if (measured := signal.measured()) and (high > MOST_AVAILABLE or low < -max(high, 0.1)):
        sign = "-" if _raw(measured[0]).max() < -_raw(measured[0]).min() else ""
        raise InputError(
            f"{measured[0].name}: `availability` is a share of each unit's rating, from 0 to 1, "
            f"but it goes from {low:g} to {high:g}. Give it a `scale`: {sign}0.001 for an "
            f"irradiance in W/m², {sign}0.01 for a percentage, or {sign}1 over the measured "
            "plant's rating for a power. Or, if the plant reaches its rating in these data, give "
            f"it `peak: 1`{' and `scale: -1`' if sign else ''}."
        )
    return _clipped("availability", signal, values, 0.0, notes)


def dispatch_signal(signal: Signal, values: Array, capacity: float, notes: list[str]) -> Array:
    """Return the `values` of a dispatch `signal`, clipped to ±1. `capacity` is in kW."""
    low, high, measured = values.min(), values.max(), signal.measured()
    beyond = max(-low, high) > MOST_ASKED
    for source in measured:
        _check_frequency(source, beyond, source is signal, notes)
    if beyond:
        place, cure = "", "Scale it, or put it in a signal of the kind `clip` with `low: -1`."
        if measured:
            place = f"{measured[0].name}: "
            cure = (
                f"Give it `scale: {1.0 / (capacity or 1.0):.6g}` if it is in kW, or `scale: 0.01` "
                "if it is a percentage. If its largest value asks for the whole capacity, give it "
                "`peak: 1`. If a value other than 0 asks for nothing, name that with `subtract`. A "
                "positive signal asks for less import; a negative `scale` turns that round."
            )
        raise InputError(
            f"{place}`dispatch.signal` is a share of the capacity, from -1 to 1, but it goes from "
            f"{low:g} to {high:g}. {cure}"
        )
    return _clipped("dispatch.signal", signal, values, -1.0, notes)


def _check_frequency(source: Measured, beyond: bool, alone: bool, notes: list[str]) -> None:
    """A frequency needs its nominal value taken off and its sign turned, and not just a scale.

    `beyond` says that the whole signal passes ±1, and `alone` that `source` is the whole signal.
    """
    raw = _raw(source)
    for nominal, unit in FREQUENCIES.items():
        if np.abs(raw / nominal - 1.0).max() >= FREQUENCY_BAND:
            continue
        full = FULL_POWER_HZ * (1000.0 if unit == "mHz" else 1.0)
        keys = f"`subtract: {nominal:g}` and `scale: {-1.0 / full:g}`"
        if beyond or (alone and not any(source.subtract)):
            cure = f"Give it {keys}" + (", and no `peak`" if source.peak else "")
            if np.abs(raw - nominal).max() > MOST_ASKED * full:
                cure += (
                    ", and put it in `{kind: clip, low: -1, high: 1, signal: ...}` for the larger "
                    "deviations"
                )
            raise InputError(
                f"{source.name}: `dispatch.signal` is a share of the capacity, from -1 to 1, but "
                f"this looks like a frequency, from {raw.min():g} to {raw.max():g} {unit}. {cure}. "
                f"The site then lowers its import by the whole capacity at {nominal - full:g} "
                f"{unit}, and raises it as much at {nominal + full:g} {unit}."
            )
    if alone and _FREQUENCY.search(heading := source.headings()[0]) and source.scale[0] > 0.0:
        notes.append(
            f"`dispatch.signal`: {heading!r} is read as a share of the capacity, so a high value "
            "asks for less import. If it is a frequency's deviation, give it "
            f"`scale: {-1.0 / FULL_POWER_HZ:g}` in Hz, or `scale: {-0.001 / FULL_POWER_HZ:g}` in "
            f"mHz, for full power at {FULL_POWER_HZ:g} Hz"
        )


def _clipped(key: str, signal: Signal, values: Array, least: float, notes: list[str]) -> Array:
    low, high = values.min(), values.max()
    if low < least - ROUNDING or high > 1.0 + ROUNDING:
        # The note has the same words for every seed, so that it is shown once.
        drawn = any(isinstance(part, Noise | Clouds | Regulation) for part in signal.walk())
        extent = "leaves its range" if drawn else f"goes from {low:.6g} to {high:.6g}"
        note = f"`{key}` {extent}, and is clipped to the range from {least:g} to 1"
        if note not in notes:
            notes.append(note)
    return np.clip(values, least, 1.0)


def _raw(source: Measured) -> Array:
    return np.asarray(source.series().values.to_numpy())

"""A regulation signal like PJM's RegD: within ±1, with a new value every 2 s.

It is the sum of a slow swing, a quick one and a small wander, cut off at ±1. The last two come in
bursts. The numbers are a least-squares fit to the figures that docs/dispatch.md lists.
"""

import numpy as np

from psimbo.arrays import Array

SECONDS = 2  # from one value to the next
# Each swing's standard deviation, and in seconds its period and the time in which it dies away.
SLOW, QUICK = (0.6, 1250.0, 281.0), (0.127, 209.0, 46.8)
SMOOTHING = 9.7  # seconds: the memory of what drives the quick swing
WANDER = (0.025, 30.0)  # its standard deviation, and its memory in seconds
BURSTS = (0.57, 120.0)  # likewise, of the logarithm of the factor on those two
LEAD = 2000  # values that are dropped, in which the filters forget that they began at rest


def signal(rng: np.random.Generator, steps: int) -> Array:
    """At one step a second, so each value stands twice. A longer horizon begins with the same."""
    draws = rng.standard_normal((LEAD + -(-steps // SECONDS), 4)).T
    bursts = np.exp(BURSTS[0] * _lagged(draws[3], BURSTS[1]) - BURSTS[0] ** 2)
    values = (
        _swing(draws[0], *SLOW)
        + _swing(_lagged(bursts * draws[1], SMOOTHING), *QUICK)
        + WANDER[0] * _lagged(bursts * draws[2], WANDER[1])
    )
    return np.repeat(np.clip(values[LEAD:], -1.0, 1.0), SECONDS)[:steps]


def _lagged(white: Array, memory: float) -> Array:
    """Through a first-order lag that keeps the variance of white noise."""
    pole = np.exp(-SECONDS / memory)
    return _filtered(white, np.sqrt(1.0 - pole**2), [-pole])


def _swing(drive: Array, size: float, period: float, decay: float) -> Array:
    """Through a damped oscillator, which gives white noise the standard deviation `size`."""
    radius = np.exp(-SECONDS / decay)
    first, second = 2.0 * radius * np.cos(2.0 * np.pi * SECONDS / period), radius**2
    gain = np.sqrt((1.0 - second) * ((1.0 + second) ** 2 - first**2) / (1.0 + second))
    return _filtered(drive, size * gain, [-first, second])


def _filtered(values: Array, gain: float, feedback: list[float]) -> Array:
    from scipy.signal import lfilter  # slow to import

    return np.asarray(lfilter([gain], [1.0, *feedback], values))

"""A stochastic model of a frequency-regulation signal like PJM's RegD, with a value every 2 s.

The signal is the sum of a slow oscillation, a quick oscillation and a small low-pass noise (the
wander). The sum is clipped to ±1. The quick oscillation and the wander come in bursts. The
parameters are a least-squares fit to statistics of one measured day, such as its standard deviation
and its autocorrelation.
"""

import numpy as np

from psimbo.arrays import Array

SAMPLE_SECONDS = 2  # the time from one value to the next
# The parameters of each oscillation: (standard deviation, period in s, decay time in s).
SLOW, QUICK = (0.6, 1250.0, 281.0), (0.127, 209.0, 46.8)
QUICK_DRIVE_SECONDS = 9.7  # the time constant of the noise that drives the quick oscillation
WANDER_STD, WANDER_SECONDS = 0.025, 30.0  # the wander's standard deviation and time constant
# The standard deviation and the time constant of log(b), where b is a log-normal factor. The bursts
# arise because b multiplies the noise that drives the quick oscillation and the wander.
BURST_STD, BURST_SECONDS = 0.57, 120.0
WARM_UP_SAMPLES = 2000  # these first values are dropped, so that the filters' transients die away


def signal(rng: np.random.Generator, steps: int) -> Array:
    """Draw the regulation signal for `steps` seconds, with each value held for two steps.

    With the same random stream, a longer horizon begins with the same values.
    """
    samples = -(-steps // SAMPLE_SECONDS)  # rounded up
    draws = rng.standard_normal((WARM_UP_SAMPLES + samples, 4)).T
    bursts = np.exp(BURST_STD * _low_pass(draws[3], BURST_SECONDS) - BURST_STD**2)
    values = (
        _oscillator(draws[0], *SLOW)
        + _oscillator(_low_pass(bursts * draws[1], QUICK_DRIVE_SECONDS), *QUICK)
        + WANDER_STD * _low_pass(bursts * draws[2], WANDER_SECONDS)
    )
    return np.repeat(np.clip(values[WARM_UP_SAMPLES:], -1.0, 1.0), SAMPLE_SECONDS)[:steps]


def _low_pass(white: Array, time_constant: float) -> Array:
    """Filter white noise through a first-order lag, with a gain that keeps its variance."""
    pole = np.exp(-SAMPLE_SECONDS / time_constant)
    return _all_pole_filter(white, np.sqrt(1.0 - pole**2), [-pole])


def _oscillator(drive: Array, std: float, period: float, decay: float) -> Array:
    """Filter `drive` through a damped oscillator, whose `period` and `decay` are in seconds.

    If the drive is white noise of variance 1, the result has the standard deviation `std`.
    """
    radius = np.exp(-SAMPLE_SECONDS / decay)
    a1, a2 = 2.0 * radius * np.cos(2.0 * np.pi * SAMPLE_SECONDS / period), radius**2
    gain = np.sqrt((1.0 - a2) * ((1.0 + a2) ** 2 - a1**2) / (1.0 + a2))
    return _all_pole_filter(drive, std * gain, [-a1, a2])


def _all_pole_filter(values: Array, gain: float, feedback: list[float]) -> Array:
    """Apply the transfer function gain / (1 + feedback[0] z⁻¹ + feedback[1] z⁻² + ...)."""
    from scipy.signal import lfilter  # slow to import

    return np.asarray(lfilter([gain], [1.0, *feedback], values))

"""A stochastic model of solar power under broken clouds, at one sample a second.

The thickness of the cloud in front of the sun is the sum of three Gaussian processes: a slow, a
middle and a quick one. The solar plant's power is a logistic function of that thickness, with a
transition from full sun to shade. While the slow process keeps the thickness far from the
transition, the power is calm. Near the transition, the two faster processes make the power
fluctuate.
"""

from dataclasses import dataclass, replace

import numpy as np

from psimbo.arrays import Array

WARM_UP_STEPS = 4000  # these first samples are dropped, so that the filters' transients die away


@dataclass(frozen=True)
class Sky:
    """The parameters of the cloud model.

    The cloud's thickness has no unit. It is scaled so that the power falls from full sun to shade
    as 1 / (1 + exp(thickness - clearness)).

    The defaults are the initial guess from which benchmarks/clouds.py fits the model.
    """

    clearness: float = 2.0  # how far the mean thickness lies below the middle of the transition
    # The standard deviations of the three processes.
    slow: float = 5.0
    middle: float = 2.0
    quick: float = 0.5
    # The time constants of the three processes, in seconds.
    slow_time: float = 200.0
    middle_time: float = 12.0
    quick_time: float = 2.0
    shade: float = 0.3  # the power under thick cloud, as a fraction of the peak power
    ripple: float = 0.001  # the standard deviation of white noise, as a fraction of the power


# The parameters fitted to measured solar power with one sample a second. EPRI publishes that series
# with OpenDSS's examples.
FITTED = Sky(
    clearness=2.61,
    slow=7.7,
    middle=2.68,
    quick=0.174,
    slow_time=499.0,
    middle_time=14.4,
    quick_time=5.67,
    shade=0.313,
    ripple=0.000616,
)
# The sets of parameters by name. Only "fitted" comes from measurements. The others are made up, to
# test controllers more widely.
SKIES = {
    "fitted": FITTED,
    "quick": replace(FITTED, slow_time=100.0, middle_time=7.0, quick_time=3.0),
    "deep_shade": replace(FITTED, clearness=1.0, slow=4.0, middle=2.0, shade=0.1),
    "jittery": Sky(slow_time=100.0, middle_time=6.0, quick_time=1.0),
    "rough": Sky(clearness=1.0, slow=2.0, quick=1.0, shade=0.1, ripple=0.003),
}


def power(rng: np.random.Generator, steps: int, sky: Sky = FITTED) -> Array:
    """Draw a plant's power for `steps` seconds, as a fraction of its peak from 0 to 1.

    With the same random stream, a longer horizon begins with the same values.
    """
    draws = rng.standard_normal((WARM_UP_STEPS + steps, 4)).T
    parts = ((sky.slow, sky.slow_time), (sky.middle, sky.middle_time), (sky.quick, sky.quick_time))
    thickness = sum(std * _low_pass(draws[i], seconds) for i, (std, seconds) in enumerate(parts))
    sun = (1.0 - np.tanh((thickness - sky.clearness) / 2.0)) / 2.0
    # The noise factor has its mean three standard deviations below 1, so that the power in full sun
    # rarely exceeds 1 and is rarely clipped.
    level = (sky.shade + (1.0 - sky.shade) * sun) * (1.0 + sky.ripple * (draws[3] - 3.0))
    return np.asarray(np.clip(level, 0.0, 1.0)[WARM_UP_STEPS:])


def _low_pass(white: Array, time_constant: float) -> Array:
    """Filter white noise through two equal first-order lags, with a gain that keeps its variance.

    The time constant of each lag is in seconds.
    """
    from scipy.signal import lfilter  # slow to import

    pole = np.exp(-1.0 / time_constant)
    gain = np.sqrt((1.0 - pole**2) ** 3 / (1.0 + pole**2))
    return np.asarray(lfilter([gain], [1.0, -2.0 * pole, pole**2], white))

"""Solar power under broken clouds, at one sample a second.

The thickness of the cloud before the sun is the sum of a slow, a middle and a quick random
process. The plant's power is a smooth step of it, from full sun to shade. While the slow process is
far from that step the power is calm, and while it is near, the others make it rough.
"""

from dataclasses import dataclass, replace

import numpy as np

from psimbo.arrays import Array


@dataclass(frozen=True)
class Sky:
    """Times are in seconds. The defaults are the guess that benchmarks/clouds.py fits from."""

    clearness: float = 2.0  # how far the mean thickness lies below the step
    slow: float = 5.0  # the standard deviation of each process, in widths of the step
    middle: float = 2.0
    quick: float = 0.5
    slow_time: float = 200.0  # the time constant of each
    middle_time: float = 12.0
    quick_time: float = 2.0
    shade: float = 0.3  # the power under thick cloud, over the peak
    ripple: float = 0.001  # the standard deviation of white noise on the power, as a share of it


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
# Only the first is fitted to measurements. The others are made up, to try controllers beyond it.
SKIES = {
    "fitted": FITTED,
    "quick": replace(FITTED, slow_time=100.0, middle_time=7.0, quick_time=3.0),
    "deep_shade": replace(FITTED, clearness=1.0, slow=4.0, middle=2.0, shade=0.1),
    "jittery": Sky(slow_time=100.0, middle_time=6.0, quick_time=1.0),
    "rough": Sky(clearness=1.0, slow=2.0, quick=1.0, shade=0.1, ripple=0.003),
}


def power(rng: np.random.Generator, steps: int, sky: Sky = FITTED) -> Array:
    """Over the peak, so within [0, 1]. A longer horizon begins with the same values."""
    lead = 4000  # steps that are dropped, in which the filters forget that they began at rest
    draws = rng.standard_normal((lead + steps, 4)).T
    parts = ((sky.slow, sky.slow_time), (sky.middle, sky.middle_time), (sky.quick, sky.quick_time))
    thickness = sum(size * _smooth(draws[i], time) for i, (size, time) in enumerate(parts))
    sun = (1.0 - np.tanh((thickness - sky.clearness) / 2.0)) / 2.0
    level = (sky.shade + (1.0 - sky.shade) * sun) * (1.0 + sky.ripple * (draws[3] - 3.0))
    return np.asarray(np.clip(level, 0.0, 1.0)[lead:])


def _smooth(white: Array, time: float) -> Array:
    """Through two equal first-order lags, scaled to a variance of 1."""
    from scipy.signal import lfilter  # slow to import

    pole = np.exp(-1.0 / time)
    gain = np.sqrt((1.0 - pole**2) ** 3 / (1.0 + pole**2))
    return np.asarray(lfilter([gain], [1.0, -2.0 * pole, pole**2], white))

"""Random streams that depend only on the seed and on their purpose, and not on the order of use.

A purpose is a name for what is drawn, such as "noise". That name is part of the stream's seed, so
renaming a purpose changes results.
"""

import hashlib

import numpy as np

from psimbo.arrays import Array


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """Return the random generator for one purpose, such as "J" or "load/noise0"."""
    key = int.from_bytes(hashlib.sha256(purpose.encode()).digest()[:8], "little")
    return np.random.default_rng([seed, key])


def measurement_noise(seed: int, deviation: float, shape: tuple[int, ...]) -> Array:
    """Draw the meters' white noise, with the standard deviation `deviation`.

    For a given seed, every `deviation` uses the same random numbers, and only scales them.
    """
    if not deviation:
        return np.zeros(shape)
    return deviation * random_stream(seed, "noise").standard_normal(shape)


def draw_inexact_model(seed: int, error: float, J: Array) -> Array | None:
    """Draw the controller's inexact copy Ĵ of the sensitivity J, or return None if `error` is 0.

    Each entry is Ĵᵢⱼ = Jᵢⱼ (1 ± error), with a random sign.
    """
    return (
        J * (1.0 + error * random_stream(seed, "model").choice([-1.0, 1.0], J.shape))
        if error
        else None
    )


def draw_lost_steps(seed: int, share: float, steps: int) -> Array:
    """Draw a mask of the steps whose measurement is lost, each with the probability `share`.

    For a given seed, a measurement that is lost at one `share` is also lost at every larger
    `share`.
    """
    return random_stream(seed, "loss").random(steps) < share


def draw_extra_delays(seed: int, most: int, steps: int) -> Array:
    """Draw the extra delay of each step's measurement, uniformly from 0 to `most` steps."""
    return random_stream(seed, "jitter").integers(0, most, steps, endpoint=True)

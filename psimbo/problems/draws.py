"""Random streams that depend on the seed and on their purpose, never on the order of drawing."""

import hashlib

import numpy as np

from psimbo.arrays import Array


def stream(seed: int, purpose: str) -> np.random.Generator:
    """The generator for one purpose, such as "J" or "load/noise0"."""
    key = int.from_bytes(hashlib.sha256(purpose.encode()).digest()[:8], "little")
    return np.random.default_rng([seed, key])


def measurement_noise(seed: int, deviation: float, shape: tuple[int, ...]) -> Array:
    """White noise on the meters. Every level of it is the same draw, scaled."""
    if not deviation:
        return np.zeros(shape)
    return deviation * stream(seed, "noise").standard_normal(shape)


def wrong_model(seed: int, error: float, J: Array) -> Array | None:
    """Ĵ: each entry of J too large or too small by the share `error`. None if that is 0."""
    return J * (1.0 + error * stream(seed, "model").choice([-1.0, 1.0], J.shape)) if error else None


def losses(seed: int, share: float, steps: int) -> Array:
    """At which steps no measurement arrives. A larger share loses the same ones and more."""
    return stream(seed, "loss").random(steps) < share


def jitters(seed: int, most: int, steps: int) -> Array:
    """By how many steps each measurement is later than it is due."""
    return stream(seed, "jitter").integers(0, most, steps, endpoint=True)

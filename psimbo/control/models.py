"""Internal models: the monic polynomial B_D(z) that annihilates a signal, highest power first.

Frequencies are in radians per step.
"""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array


def constant() -> Array:
    """z - 1."""
    return np.array([1.0, -1.0])


def ramp() -> Array:
    """(z - 1)², which covers a constant too."""
    return product(constant(), constant())


def sine(frequency: float) -> Array:
    """z² - 2 cos(ω) z + 1, for sin(ωk + φ) around zero."""
    return np.array([1.0, -2.0 * np.cos(frequency), 1.0])


def sine_squared(frequency: float) -> Array:
    """(z - 1)(z² - 2 cos(2ω₀) z + 1), for sin²(ω₀k): the paper's model for PCBW."""
    return product(constant(), sine(2.0 * frequency))


def product(*models: ArrayLike) -> Array:
    """The model of a sum of signals."""
    return reduce(np.convolve, [checked(model) for model in models])


def checked(model: ArrayLike) -> Array:
    """Return `model` as an array, or raise ValueError if it is not a monic polynomial."""
    try:
        coefficients = np.array(model, dtype=float)
    except (TypeError, ValueError):
        coefficients = np.empty(0)
    if (
        coefficients.ndim != 1
        or coefficients.size < 2
        or coefficients[0] != 1.0
        or not np.isfinite(coefficients).all()
    ):
        raise ValueError(
            "model must be the finite coefficients of a monic polynomial of degree 1 or more, "
            f"highest power first, such as [1, -2, 1]; got {model!r}"
        )
    return coefficients

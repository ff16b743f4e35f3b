"""Internal models of the signals that a controller is to track.

The internal model of a signal is the denominator B_D(z) of the signal's Z-transform, as in equation
(5) of the paper. Used as a filter, B_D(z) turns the signal into zero. By the internal model
principle, a stable loop whose controller has B_D(z) in its denominator tracks the signal with no
steady-state error.

Each model is an array of the coefficients of a monic polynomial, highest power first. Frequencies
are in radians per step.

References
----------
B. A. Francis and W. M. Wonham, "The internal model principle of control theory", Automatica, 1976.
"""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array


def constant() -> Array:
    """Return the internal model of a constant signal, which is an integrator.

    Returns
    -------
    numpy.ndarray
        The coefficients of ``z - 1``, highest power first.

    Examples
    --------
    >>> constant().tolist()
    [1.0, -1.0]
    """
    return np.array([1.0, -1.0])


def ramp() -> Array:
    """Return the internal model of a ramp with any slope and offset, including a constant.

    Returns
    -------
    numpy.ndarray
        The coefficients of ``(z - 1)²``, highest power first.

    Examples
    --------
    >>> ramp().tolist()
    [1.0, -2.0, 1.0]
    """
    return product(constant(), constant())


def sine(frequency: float) -> Array:
    """Return the internal model of a sinusoid ``sin(ωk + φ)`` with zero mean.

    The model covers any amplitude and phase. For a sinusoid with an offset, use
    ``product(constant(), sine(frequency))``.

    Parameters
    ----------
    frequency : float
        The angular frequency ω, in radians per step.

    Returns
    -------
    numpy.ndarray
        The coefficients of ``z² - 2 cos(ω) z + 1``, highest power first.

    Examples
    --------
    A sinusoid with a period of six steps:

    >>> import math
    >>> sine(2 * math.pi / 6).round(6).tolist()
    [1.0, -1.0, 1.0]
    """
    return np.array([1.0, -2.0 * np.cos(frequency), 1.0])


def sine_squared(frequency: float) -> Array:
    """Return the internal model of ``sin²(ω₀k)``, which the paper's PCBW algorithm uses.

    The signal is the sum of a constant and a sinusoid of frequency 2ω₀.

    Parameters
    ----------
    frequency : float
        The angular frequency ω₀ of the sinusoid before squaring, in radians per step.

    Returns
    -------
    numpy.ndarray
        The coefficients of ``(z - 1)(z² - 2 cos(2ω₀) z + 1)``, highest power first.

    Examples
    --------
    >>> import math
    >>> sine_squared(math.pi / 6).round(6).tolist()
    [1.0, -2.0, 2.0, -1.0]
    """
    return product(constant(), sine(2.0 * frequency))


def product(*models: ArrayLike) -> Array:
    """Return the internal model of a sum of signals, which is the product of their models.

    Parameters
    ----------
    *models : array_like
        One or more monic polynomials, each with its highest power first.

    Returns
    -------
    numpy.ndarray
        The coefficients of the product, highest power first. Common factors are not cancelled, so
        the product of two constant models is the model of a ramp.

    Raises
    ------
    ValueError
        If a model is not a monic polynomial of degree 1 or more with finite coefficients.

    Examples
    --------
    A ramp plus a sinusoid with a period of six steps:

    >>> import math
    >>> product(ramp(), sine(2 * math.pi / 6)).round(6).tolist()
    [1.0, -3.0, 4.0, -3.0, 1.0]
    """
    return reduce(np.convolve, [checked(model) for model in models])


def checked(model: ArrayLike) -> Array:
    """Validate an internal model, and return its coefficients as an array of floats.

    Parameters
    ----------
    model : array_like
        The coefficients of a polynomial, highest power first. The first coefficient must be 1.

    Returns
    -------
    numpy.ndarray
        A copy of the coefficients.

    Raises
    ------
    ValueError
        If the model is not a monic polynomial of degree 1 or more with finite coefficients.

    Examples
    --------
    >>> checked([1, -2, 1]).tolist()
    [1.0, -2.0, 1.0]
    """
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

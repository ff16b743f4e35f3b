"""Design the gains K so that F + λGK is Schur for every λ in the spectrum."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import models

METHODS = ("closed_form", "lmi")
# On a wider spectrum even the best radius can be 1 to within rounding. The design then covers
# this much of it from the top, and directions below that hardly move.
WIDEST = 1e5


class DesignError(ValueError):
    """No controller was found that is stable across the spectrum."""


@dataclass(frozen=True)
class TransferFunction:
    """The transfer function C_N(z) / B_D(z). Both arrays are ordered highest power first."""

    model: Array  # B_D: 1, d_{m-1}, ..., d_0
    gains: Array  # C_N: c_{m-1}, ..., c_0, which is the paper's K reversed
    radius: float  # worst closed-loop spectral radius over the spectrum


def design(
    model: ArrayLike, spectrum: tuple[float, float], method: str = "closed_form"
) -> TransferFunction:
    """Return a controller whose stability was checked, or raise DesignError."""
    polynomial = models.checked(model)
    low, high = spectrum
    solve = _closed_form if checked_method(method) == "closed_form" else _lmi
    gains = solve(polynomial, high / low) / low  # normalised, so that units do not matter
    radius = spectral_radius(polynomial, gains, spectrum)
    if not radius < 1.0 and low < high / WIDEST:
        return design(polynomial, (high / WIDEST, high), method)
    if not radius < 1.0:
        raise DesignError(
            f"model {polynomial.tolist()} cannot be stabilised on the spectrum [{low:g}, {high:g}] "
            f"(spectral radius {radius:.6g}); use a lower order or poles in the unit disc"
        )
    return TransferFunction(polynomial, gains, radius)


def checked_method(method: str) -> str:
    """Return `method`, or raise ValueError if there is no such design."""
    if method not in METHODS:
        raise ValueError(f"design must be one of {METHODS}, not {method!r}")
    return method


def spectral_radius(
    model: Array, gains: Array, spectrum: tuple[float, float], points: int = 17
) -> float:
    """The largest root of B_D - λ C_N over a grid of λ that includes both ends."""
    order = gains.size
    companions = np.tile(np.eye(order, k=-1), (points, 1, 1))
    companions[:, 0, :] = np.outer(np.geomspace(*spectrum, points), gains) - model[1:]
    return float(np.abs(np.linalg.eigvals(companions)).max())


def _closed_form(model: Array, condition: float) -> Array:
    """Mirror the poles outside radius r into it, for the least r that the gain margin allows."""
    poles = np.roots(model)
    sizes = np.append(np.sort(np.abs(poles))[::-1], 0.0)
    margin = (condition - 1.0) / (condition + 1.0)
    for count in range(1, poles.size + 1):  # r solves prod(min(1, r / |p|)) = margin
        rate = (margin * sizes[:count].prod()) ** (1.0 / count)
        if rate >= sizes[count]:
            break
    outside = np.abs(poles) > rate
    poles[outside] = rate**2 / np.conj(poles[outside])
    mirrored = np.real(np.poly(poles))
    return np.asarray((model - mirrored)[1:] * (1.0 + condition) / (2.0 * condition))


def _lmi(model: Array, condition: float, bisections: int = 12) -> Array:
    """Bisect on the rate of a robust-stability LMI with one Lyapunov matrix per end."""
    import cvxpy as cp  # a second to import, and the default design does without

    order = model.size - 1
    dynamics = np.eye(order, k=-1)
    dynamics[0] = -model[1:]
    entry = np.eye(order, 1)
    slack, row = cp.Variable((order, order)), cp.Variable((1, order))
    inverse_rate = cp.Parameter(nonneg=True)
    constraints = []
    for eigenvalue in (1.0, condition):
        lyapunov = cp.Variable((order, order), symmetric=True)
        loop = inverse_rate * (dynamics @ slack + eigenvalue * entry @ row)
        block = cp.bmat([[lyapunov, loop], [loop.T, slack + slack.T - lyapunov]])
        constraints.append(block >> np.eye(2 * order))
    problem = cp.Problem(cp.Minimize(0), constraints)

    best, least = None, 1.0
    too_fast, rate, feasible = 0.0, 1.0, 1.0
    for _ in range(bisections):
        inverse_rate.value = 1.0 / rate
        radius = np.inf
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the radius judges the answer, not the status
                problem.solve(solver=cp.CLARABEL)
            if slack.value is not None and row.value is not None:
                gains = np.linalg.solve(slack.value.T, row.value.ravel())
                radius = spectral_radius(model, gains, (1.0, condition))
        except (cp.SolverError, np.linalg.LinAlgError):
            pass
        if radius < least:
            best, least = gains, radius
        too_fast, feasible = (too_fast, rate) if radius <= rate else (rate, feasible)
        if too_fast >= feasible:
            break
        rate = (too_fast + feasible) / 2.0
    if best is None:
        raise DesignError(f"the LMI found no controller of order {order}; use design='closed_form'")
    return best

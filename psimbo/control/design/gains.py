"""Design the gains of an internal-model controller that is robust to the unknown Hessian.

The controller is that of equations (6) and (7) of the paper. The closed loop is stable if F + λGK
has all its eigenvalues inside the unit circle for every eigenvalue λ of the cost's Hessian. Only
bounds on those eigenvalues are known. The pair of bounds (μ, L) is called the spectrum.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import models

METHODS = ("closed_form", "lmi")
# The largest condition number L/μ that a design always tries to cover. At a larger L/μ, even the
# best closed-loop spectral radius is so near 1 that it can round to 1. If that happens, the design
# covers only the eigenvalues from L / MAX_CONDITION to L, and the set-points hardly move in
# directions of lower curvature.
MAX_CONDITION = 1e5


class DesignError(ValueError):
    """The design found no controller that is stable for every eigenvalue in the spectrum."""


@dataclass(frozen=True)
class TransferFunction:
    """A controller C_N(z) / B_D(z), with both polynomials stored highest power first."""

    model: Array  # the internal model B_D: 1, d_{m-1}, ..., d_0
    gains: Array  # the numerator C_N: c_{m-1}, ..., c_0, which is the paper's K reversed
    radius: float  # the largest closed-loop spectral radius over the spectrum


def design(
    model: ArrayLike, spectrum: tuple[float, float], method: str = "closed_form"
) -> TransferFunction:
    """Return a stabilising controller for the internal `model`, or raise DesignError.

    Stability is verified on a grid of Hessian eigenvalues across `spectrum`.
    """
    polynomial = models.checked(model)
    low, high = spectrum
    find_gains = _closed_form_gains if checked_method(method) == "closed_form" else _lmi_gains
    # The gains are designed for the normalised spectrum [1, L/μ], so that units do not matter.
    gains = find_gains(polynomial, high / low) / low
    radius = spectral_radius(polynomial, gains, spectrum)
    if not radius < 1.0 and low < high / MAX_CONDITION:
        return design(polynomial, (high / MAX_CONDITION, high), method)
    if not radius < 1.0:
        raise DesignError(
            f"model {polynomial.tolist()} cannot be stabilised on the spectrum [{low:g}, {high:g}] "
            f"(spectral radius {radius:.6g}); use a lower order or poles in the unit disc"
        )
    return TransferFunction(polynomial, gains, radius)


def checked_method(method: str) -> str:
    """Return `method` if it names a design method, and raise ValueError otherwise."""
    if method not in METHODS:
        raise ValueError(f"design must be one of {METHODS}, not {method!r}")
    return method


def spectral_radius(
    model: Array, gains: Array, spectrum: tuple[float, float], points: int = 17
) -> float:
    """Return the largest magnitude of a closed-loop pole, which is a root of B_D - λ C_N.

    The eigenvalue λ takes `points` geometrically spaced values, including both ends of `spectrum`.
    """
    order = gains.size
    companions = np.tile(np.eye(order, k=-1), (points, 1, 1))
    companions[:, 0, :] = np.outer(np.geomspace(*spectrum, points), gains) - model[1:]
    return float(np.abs(np.linalg.eigvals(companions)).max())


def _closed_form_gains(model: Array, condition: float) -> Array:
    """Return the gains with the fastest worst-case convergence on the spectrum [1, `condition`].

    This is a gain-margin problem. The poles of the model that lie outside a circle of radius r are
    mirrored into the circle: p becomes r² / conj(p). The convergence rate is r, so r is chosen as
    small as the required gain margin allows. See Khargonekar and Tannenbaum, "Non-Euclidian metrics
    and the robust stabilization of systems with parameter uncertainty", IEEE Transactions on
    Automatic Control, 1985.
    """
    poles = np.roots(model)
    magnitudes = np.append(np.sort(np.abs(poles))[::-1], 0.0)
    margin = (condition - 1.0) / (condition + 1.0)
    # The convergence rate r solves prod(min(1, r / |pole|)) = margin.
    for count in range(1, poles.size + 1):
        rate = (margin * magnitudes[:count].prod()) ** (1.0 / count)
        if rate >= magnitudes[count]:
            break
    outside = np.abs(poles) > rate
    poles[outside] = rate**2 / np.conj(poles[outside])
    mirrored = np.real(np.poly(poles))
    return np.asarray((model - mirrored)[1:] * (1.0 + condition) / (2.0 * condition))


def _lmi_gains(model: Array, condition: float, bisections: int = 12) -> Array:
    """Return gains for the spectrum [1, `condition`] from a linear matrix inequality (LMI).

    The LMI has one Lyapunov matrix for each end of the spectrum, and bisection finds the fastest
    convergence rate at which the LMI is feasible. See de Oliveira, Bernussou and Geromel, "A new
    discrete-time robust stability condition", Systems & Control Letters, 1999.
    """
    import cvxpy as cp  # the import takes a second, and the default design does not need cvxpy

    order = model.size - 1
    dynamics = np.eye(order, k=-1)
    dynamics[0] = -model[1:]
    input_matrix = np.eye(order, 1)
    slack, gains_times_slack = cp.Variable((order, order)), cp.Variable((1, order))
    inverse_rate = cp.Parameter(nonneg=True)
    constraints = []
    for eigenvalue in (1.0, condition):
        lyapunov = cp.Variable((order, order), symmetric=True)
        closed_loop = inverse_rate * (
            dynamics @ slack + eigenvalue * input_matrix @ gains_times_slack
        )
        block = cp.bmat([[lyapunov, closed_loop], [closed_loop.T, slack + slack.T - lyapunov]])
        constraints.append(block >> np.eye(2 * order))
    problem = cp.Problem(cp.Minimize(0), constraints)

    best_gains, best_radius = None, 1.0
    infeasible_rate, rate, feasible_rate = 0.0, 1.0, 1.0
    for _ in range(bisections):
        inverse_rate.value = 1.0 / rate
        radius = np.inf
        try:
            with warnings.catch_warnings():
                # The gains are judged by their spectral radius, not by the solver's status.
                warnings.simplefilter("ignore")
                problem.solve(solver=cp.CLARABEL)
            if slack.value is not None and gains_times_slack.value is not None:
                gains = np.linalg.solve(slack.value.T, gains_times_slack.value.ravel())
                radius = spectral_radius(model, gains, (1.0, condition))
        except (cp.SolverError, np.linalg.LinAlgError):
            pass
        if radius < best_radius:
            best_gains, best_radius = gains, radius
        infeasible_rate, feasible_rate = (
            (infeasible_rate, rate) if radius <= rate else (rate, feasible_rate)
        )
        if infeasible_rate >= feasible_rate:
            break
        rate = (infeasible_rate + feasible_rate) / 2.0
    if best_gains is None:
        raise DesignError(f"the LMI found no controller of order {order}; use design='closed_form'")
    return best_gains

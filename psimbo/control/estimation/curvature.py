"""Hold an estimate Â of the cost's Hessian A, take Newton steps with Â, and update Â.

The cost is f(x) = ½ xᵀAx + bᵀx, where the linear term b drifts over time. A spectrum is a pair of
lower and upper bounds on the eigenvalues of a Hessian. A move is a change of the set-points x. A
direction is probed if test moves along it were used to estimate A.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import qp

# Newton steps converge if the relative uncertainty of Â is below 1. This limit leaves a margin.
MAX_TRUSTED_UNCERTAINTY = 0.5
# The factor by which `is_consistent_secant` relaxes its test. A move along the eigenvector of the
# largest or smallest eigenvalue only just passes the exact test, so a little drift of b would make
# that move fail.
SECANT_TOLERANCE = 1.02


@dataclass(frozen=True)
class Curvature:
    """An estimate Â of the cost's Hessian, with its inverse and its uncertainty."""

    hessian: Array
    inverse: Array
    spectrum: tuple[float, float]  # the smallest and the largest eigenvalue of Â
    uncertainty: float  # the estimated relative error ‖Â^-½ (A - Â) Â^-½‖ in the probed directions
    probed: Array  # orthonormal columns that span the probed directions
    # The relative error over all directions that were probed, including the directions in which
    # noise prevented an estimate of the curvature.
    overall_uncertainty: float

    @classmethod
    def from_matrix(cls, hessian: Array, uncertainty: float, probed: Array) -> "Curvature":
        """Build an estimate from a symmetric positive definite matrix, which is not checked."""
        eigenvalues = np.linalg.eigvalsh(hessian)
        bounds = (float(eigenvalues[0]), float(eigenvalues[-1]))
        return cls(hessian, np.linalg.inv(hessian), bounds, uncertainty, probed, uncertainty)

    @classmethod
    def unknown(cls, size: int, spectrum: tuple[float, float]) -> "Curvature":
        """Return the prior estimate Â = (low + high) / 2 · I, for the spectrum (low, high).

        A Newton step with this estimate is a step of projected online gradient descent (POGD).
        """
        return cls.from_matrix(np.eye(size) * sum(spectrum) / 2.0, math.inf, np.empty((size, 0)))

    @classmethod
    def given(cls, hessian: ArrayLike, size: int) -> "Curvature":
        """Build an estimate from a user's Hessian, or raise ValueError if the matrix is invalid.

        As in any quadratic form, only the symmetric part of the matrix counts.
        """
        try:
            matrix = np.array(hessian, float, ndmin=2)
        except TypeError as error:
            raise ValueError(f"hessian must hold real numbers: {error}") from None
        if matrix.shape != (size, size) or not np.isfinite(matrix).all():
            raise ValueError(f"hessian must be a finite matrix of shape ({size}, {size})")
        matrix = (matrix + matrix.T) / 2.0
        if not np.linalg.eigvalsh(matrix)[0] > 0.0:
            raise ValueError("hessian must be positive definite")
        return cls.from_matrix(matrix, 0.0, np.eye(size))

    @cached_property
    def trusted(self) -> bool:
        """Whether the estimate is accurate enough for Newton steps."""
        return self.uncertainty <= MAX_TRUSTED_UNCERTAINTY

    def centre(self, x: Array, gradient: Array) -> Array:
        """Return the unconstrained optimum u = x - Â⁻¹∇f that the `gradient` at `x` implies."""
        result = np.empty(x.size)
        vectors.affine(x, -1.0, self.inverse, gradient, result)
        return result

    def gradient_at(self, point: Array, x: Array, gradient: Array) -> Array:
        """Return the predicted gradient at `point`, given the `gradient` at `x`."""
        result = np.empty(x.size)
        vectors.shift(gradient, self.hessian, x, point, result)
        return result

    def nearest(self, centre: Array, start: Array, limits: Any) -> Array:
        """Return the optimum within `limits` of the cost whose unconstrained optimum is `centre`.

        `start` is a warm start for the quadratic program.
        """
        return qp.nearest(self.hessian, self.spectrum, centre, start, limits, self._scratch)

    @cached_property
    def _scratch(self) -> qp.Scratch:
        return qp.scratch(len(self.hessian))


def bfgs_update(
    model: Curvature, move: Array, change: Array, spectrum: tuple[float, float]
) -> Curvature | None:
    """Return `model` after a BFGS update with a `move` and the resulting `change` of the gradient.

    Return None if no Hessian within the spectrum maps `move` to `change`. In that case the change
    is mostly due to the drift of b, and says little about A. See Nocedal and Wright, Numerical
    Optimization, Springer, 2006, chapter 6.
    """
    if not is_consistent_secant(move, change, spectrum):
        return None
    expected = model.hessian @ move
    hessian = model.hessian + np.outer(change, change) / (change @ move)
    hessian -= np.outer(expected, expected) / (expected @ move)
    return Curvature.from_matrix(
        clip_eigenvalues(hessian, spectrum), model.uncertainty, model.probed
    )


def is_consistent_secant(move: Array, change: Array, spectrum: tuple[float, float]) -> bool:
    """Return whether a Hessian within the spectrum maps `move` to this `change` of the gradient."""
    low, high = spectrum
    middle, radius = (low + high) / 2.0, (high - low) / 2.0
    off_middle = np.linalg.norm(change - middle * move)
    return bool(
        off_middle < SECANT_TOLERANCE * radius * np.linalg.norm(move) and change @ move > 0.0
    )


def clip_eigenvalues(matrix: Array, spectrum: tuple[float, float]) -> Array:
    """Return the nearest symmetric matrix whose eigenvalues lie within the spectrum."""
    eigenvalues, eigenvectors = np.linalg.eigh((matrix + matrix.T) / 2.0)
    return np.asarray((eigenvectors * np.clip(eigenvalues, *spectrum)) @ eigenvectors.T)

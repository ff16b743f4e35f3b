"""A model Â of the cost's Hessian A, and what a solver can do with one."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import qp

TRUSTED = 0.5  # the most uncertainty for Newton steps, which converge below 1
SECANT_SLACK = 1.02  # keeps a move along an extreme eigenvector from failing by a little drift


@dataclass(frozen=True)
class Curvature:
    """An estimate Â."""

    hessian: Array
    inverse: Array
    spectrum: tuple[float, float]
    uncertainty: float  # estimated ‖Â^-½ (A - Â) Â^-½‖ in the directions that were probed
    probed: Array  # orthonormal columns that span those directions
    overall: float  # the same, counting directions that were probed but too loud to be measured

    @classmethod
    def of(cls, hessian: Array, uncertainty: float, probed: Array) -> "Curvature":
        values = np.linalg.eigvalsh(hessian)
        bounds = (float(values[0]), float(values[-1]))
        return cls(hessian, np.linalg.inv(hessian), bounds, uncertainty, probed, uncertainty)

    @classmethod
    def unknown(cls, size: int, spectrum: tuple[float, float]) -> "Curvature":
        """The middle of the spectrum. A Newton step with it is POGD's step."""
        return cls.of(np.eye(size) * sum(spectrum) / 2.0, math.inf, np.empty((size, 0)))

    @classmethod
    def given(cls, hessian: ArrayLike, size: int) -> "Curvature":
        """A user's model, or ValueError. As in any quadratic form, its symmetric part counts."""
        try:
            matrix = np.array(hessian, float, ndmin=2)
        except TypeError as error:
            raise ValueError(f"hessian must hold real numbers: {error}") from None
        if matrix.shape != (size, size) or not np.isfinite(matrix).all():
            raise ValueError(f"hessian must be a finite matrix of shape ({size}, {size})")
        matrix = (matrix + matrix.T) / 2.0
        if not np.linalg.eigvalsh(matrix)[0] > 0.0:
            raise ValueError("hessian must be positive definite")
        return cls.of(matrix, 0.0, np.eye(size))

    @cached_property
    def trusted(self) -> bool:
        """Whether it is sure enough for Newton steps."""
        return self.uncertainty <= TRUSTED

    def centre(self, x: Array, gradient: Array) -> Array:
        """u = x - Â⁻¹∇f, the unconstrained optimum that a gradient at `x` points to."""
        result = np.empty(x.size)
        vectors.affine(x, -1.0, self.inverse, gradient, result)
        return result

    def gradient_at(self, point: Array, x: Array, gradient: Array) -> Array:
        """The gradient at `point`, given that at `x`."""
        result = np.empty(x.size)
        vectors.shift(gradient, self.hessian, x, point, result)
        return result

    def nearest(self, centre: Array, start: Array, limits: Any) -> Array:
        """The constrained optimum that goes with an unconstrained one."""
        return qp.nearest(self.hessian, self.spectrum, centre, start, limits, self._scratch)

    @cached_property
    def _scratch(self) -> qp.Scratch:
        return qp.scratch(len(self.hessian))


def secant(
    model: Curvature, move: Array, change: Array, spectrum: tuple[float, float]
) -> Curvature | None:
    """Correct `model` by one move and the gradient's change over it (BFGS update).

    None when no matrix within the spectrum explains the pair, so that the drift of b dominates.
    """
    if not explicable(move, change, spectrum):
        return None
    expected = model.hessian @ move
    hessian = model.hessian + np.outer(change, change) / (change @ move)
    hessian -= np.outer(expected, expected) / (expected @ move)
    return Curvature.of(clipped(hessian, spectrum), model.uncertainty, model.probed)


def explicable(move: Array, change: Array, spectrum: tuple[float, float]) -> bool:
    """Whether some matrix within the spectrum turns `move` into this `change` of the gradient."""
    low, high = spectrum
    middle, radius = (low + high) / 2.0, (high - low) / 2.0
    off_middle = np.linalg.norm(change - middle * move)
    return bool(off_middle < SECANT_SLACK * radius * np.linalg.norm(move) and change @ move > 0.0)


def clipped(matrix: Array, spectrum: tuple[float, float]) -> Array:
    """The nearest symmetric matrix whose eigenvalues lie within the spectrum."""
    values, axes = np.linalg.eigh((matrix + matrix.T) / 2.0)
    return np.asarray((axes * np.clip(values, *spectrum)) @ axes.T)

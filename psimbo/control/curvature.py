"""Estimate the Hessian A from a short record of set-points, gradients and probes.

∇f_k = A x_k + b_k, so a filter that removes the drift of b leaves a linear regression for A.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control import qp, vectors

REWEIGHTINGS = 4  # rounds that play down the rows around a jump of b
QUIET = 30.0  # directions with residuals this many times smaller than the rest are quiet
RESAMPLES = 4  # sign flips of the residuals behind the uncertainty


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

    @property
    def trusted(self) -> bool:
        """Whether it is sure enough for Newton steps, which converge below an uncertainty of 1."""
        return self.uncertainty <= 0.5

    def centre(self, x: Array, gradient: Array) -> Array:
        """The unconstrained optimum that a gradient at `x` points to."""
        return vectors.affine(x, -1.0, self.inverse, gradient)

    def nearest(self, centre: Array, start: Array, limits: Any) -> Array:
        """The constrained optimum that goes with an unconstrained one."""
        return qp.nearest(self.hessian, self.spectrum, centre, start, limits)

    def distance(self, other: "Curvature") -> float:
        """The relative difference from `other`, in the directions that this estimate probed."""
        basis = self.probed
        root = _inverse_root(basis.T @ self.hessian @ basis)
        return _norm(root @ basis.T @ (other.hessian - self.hessian) @ basis @ root)


def secant(
    model: Curvature, move: Array, change: Array, spectrum: tuple[float, float]
) -> Curvature | None:
    """Correct `model` by one move and the gradient's change over it (BFGS update).

    None when no matrix within the spectrum explains the pair, so that the drift of b dominates.
    """
    low, high = spectrum
    off_centre = np.linalg.norm(change - (low + high) / 2.0 * move)
    if not off_centre < 1.02 * (high - low) / 2.0 * np.linalg.norm(move):
        return None
    if not change @ move > 0.0:
        return None
    expected = model.hessian @ move
    hessian = model.hessian + np.outer(change, change) / (change @ move)
    hessian -= np.outer(expected, expected) / (expected @ move)
    return Curvature.of(_clipped(hessian, spectrum), model.uncertainty, model.probed)


def estimate(
    record: Array,
    filters: list[Array],
    prior: Curvature,
    spectrum: tuple[float, float],
    rng: np.random.Generator,
) -> Curvature | None:
    """Fit `record` (steps × [x, gradient, probe] × n) through each filter; keep the best fit."""
    signs = rng.choice([-1.0, 1.0], size=(RESAMPLES, len(record), 1))
    fits = [fit for taps in filters for fit in _fits(record, taps, prior.hessian, spectrum, signs)]

    # Not by a partial fit's own uncertainty: that is mere rounding, and differs between machines.
    def rank(fit: Curvature) -> tuple[bool, int, float]:
        return (not fit.trusted, -fit.probed.shape[1], fit.overall)

    return min(fits, key=rank, default=None)


def misfit(record: Array, filters: list[Array], model: Curvature) -> float:
    """How much of the gradients in `record` is left unexplained by `model` and the best filter."""
    drift = record[:, 1:2] - record[:, :1] @ model.hessian
    return min(float(np.linalg.norm(_filtered(drift, taps))) for taps in filters)


def _filtered(record: Array, taps: Array) -> Array:
    windows = np.lib.stride_tricks.sliding_window_view(record, taps.size, axis=0)
    return np.moveaxis(windows @ taps[::-1], 1, 0)


def _fits(
    record: Array, taps: Array, prior: Array, spectrum: tuple[float, float], signs: Array
) -> Iterator[Curvature]:
    """The fit in all probed directions and, if that is unsure, the fit in the quiet ones."""
    moves, changes, probes = _filtered(record, taps)
    _, strengths, axes = np.linalg.svd(probes, full_matrices=False)
    rank = int(np.sum(strengths > 1e-2 * strengths[0]))
    if rank == 0:
        return

    fitted = prior
    surprise = changes - moves @ prior
    for _ in range(REWEIGHTINGS):
        misses = np.linalg.norm(changes - moves @ fitted, axis=1, keepdims=True)
        usual = 3.0 * np.median(misses)
        weights = (usual / np.maximum(misses, usual) if usual > 0 else 1.0 * (misses == 0)) ** 2
        # With no symmetry imposed, a disturbance stays in the directions that it acts in.
        unsymmetric = prior + np.linalg.lstsq(weights * moves, weights * surprise, rcond=1e-11)[0]
        disturbance = weights * (changes - moves @ unsymmetric)
        fitted = prior + _symmetric(weights * moves, weights * surprise, _colour(disturbance))
    spare = float(np.sum(weights**2)) - (rank + 1) / 2.0
    if spare < 4.0:
        return
    inflation = math.sqrt(len(probes) / spare * (1.0 + taps.size / 4.0))  # filtered rows overlap

    def within(matrix: Array, seen: Array, unseen: Array) -> Curvature:
        hessian = _completed(matrix, seen, unseen, prior, spectrum)
        # The solver's own moves answer the disturbance and can fit it falsely. The probes cannot,
        # so the uncertainty is what the residuals would make of A through the probes alone.
        residuals = weights * (changes - moves @ hessian) @ seen
        root, colour = _inverse_root(seen.T @ hessian @ seen), _colour(residuals)
        sizes = [
            _norm(root @ _symmetric(weights * probes @ seen, flips * residuals, colour) @ root)
            for flips in (1.0, *signs[:, : len(probes)])
        ]
        return Curvature.of(hessian, inflation * max(sizes[0], float(np.mean(sizes[1:]))), seen)

    whole = within(fitted, axes[:rank].T, axes[rank:].T)
    yield whole
    if not whole.trusted and rank > 1:
        _, loudness, turn = np.linalg.svd(disturbance @ axes[:rank].T, full_matrices=False)
        gaps = loudness[:-1] / np.maximum(loudness[1:], 1e-12 * loudness[0] + 1e-300)
        if gaps.max() > QUIET:
            loud, turned = int(np.argmax(gaps > QUIET)) + 1, turn @ axes[:rank]
            part = within(unsymmetric, turned[loud:].T, np.vstack([turned[:loud], axes[rank:]]).T)
            yield replace(part, overall=whole.uncertainty)


def _completed(
    fitted: Array, seen: Array, unseen: Array, prior: Array, spectrum: tuple[float, float]
) -> Array:
    """Clip what was seen to the spectrum, and keep the prior's Schur complement in the rest.

    That keeps the whole positive definite without disturbing what was measured. With the middle
    of the spectrum as the prior, Newton steps contract in the rest as POGD's steps do.
    """
    known = _clipped(seen.T @ fitted @ seen, spectrum)
    cross = unseen.T @ fitted @ seen
    rest = np.linalg.inv(unseen.T @ np.linalg.solve(prior, unseen))
    rest += cross @ np.linalg.solve(known, cross.T)
    axes = np.hstack([seen, unseen])
    hessian = axes @ np.block([[known, cross.T], [cross, rest]]) @ axes.T
    return np.asarray((hessian + hessian.T) / 2.0)


def _colour(residuals: Array) -> Array:
    """A square root of the residuals' covariance, up to scale.

    Disturbances reach the gradient through a few PCCs. The other directions are quiet, and by
    symmetry they fix most of A, so weighting by this saves most of the probing.
    """
    values, axes = np.linalg.eigh(residuals.T @ residuals)
    if not values[-1] > 0.0:
        return np.eye(len(values))
    return np.asarray((axes * np.sqrt(values / values[-1] + 1e-6)) @ axes.T)


def _symmetric(inputs: Array, outputs: Array, colour: Array) -> Array:
    """A symmetric E that minimises ‖(inputs · E - outputs) colour⁻¹‖."""
    outputs = outputs @ np.linalg.inv(colour)
    left, strengths, axes = np.linalg.svd(inputs @ colour, full_matrices=False)
    moment = strengths[:, None] * (left.T @ outputs @ axes.T)
    energy = strengths[:, None] ** 2 + strengths**2
    usable = energy > 1e-22 * energy[0, 0]
    solution = np.divide(moment + moment.T, energy, out=np.zeros_like(energy), where=usable)
    return np.asarray(colour @ axes.T @ solution @ axes @ colour)


def _clipped(matrix: Array, spectrum: tuple[float, float]) -> Array:
    values, axes = np.linalg.eigh((matrix + matrix.T) / 2.0)
    return np.asarray((axes * np.clip(values, *spectrum)) @ axes.T)


def _inverse_root(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray((axes / np.sqrt(values)) @ axes.T)


def _norm(symmetric: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(symmetric)).max())

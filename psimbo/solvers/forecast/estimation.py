"""Estimate the Hessian A from a short record of set-points, gradients and probes.

∇f_k = A x_k + b_k, so a filter that removes the drift of b leaves a linear regression for A.
"""

import math
import statistics
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.curvature import Curvature, clipped

EXCITED = 1e-2  # a direction counts as probed from this share of the strongest one
REWEIGHTINGS = 4  # rounds that play down the rows around a jump of b
OUTLIER = 3.0  # rows that miss by more than this many medians are played down
SPARE_ROWS = 4.0  # the fewest rows beyond the unknowns from which a fit's error can be judged
QUIET = 30.0  # directions with residuals this many times smaller than the rest are quiet
RESAMPLES = 4  # sign flips of the residuals behind the uncertainty
BEYOND = 10.0  # a completed Â may leave the spectrum by this factor, which keeps it invertible
SINGULAR = 1e-11  # singular values below this share of the largest are rounding
EPSILON = float(np.finfo(float).eps)
TINY = 1e-140  # the squares of smaller numbers underflow
COLOUR_FLOOR = 1e-6  # no direction's variance counts as less than this share of the loudest


def estimate(
    record: Array,
    filters: list[Array],
    prior: Curvature,
    spectrum: tuple[float, float],
    rng: np.random.Generator,
) -> Curvature | None:
    """Fit `record` (steps × [x, gradient, probe] × n) through each filter; keep the best fit.

    The gradient of a lost measurement is NaN.
    """
    signs = rng.choice([-1.0, 1.0], size=(RESAMPLES, len(record), 1))
    regressions = (_Regression(record, taps, prior.hessian, spectrum, signs) for taps in filters)
    fits = [fit for regression in regressions for fit in regression.fits()]

    # Not by a partial fit's own uncertainty: that is mere rounding, and differs between machines.
    def rank(fit: Curvature) -> tuple[bool, int, float]:
        return (not fit.trusted, -fit.probed.shape[1], fit.overall)

    return min(fits, key=rank, default=None)


def misfit(record: Array, filters: list[Array], model: Curvature) -> float:
    """How much of the gradients in `record` is left unexplained by `model` and the best filter."""
    drift = record[:, 1:2] - record[:, :1] @ model.hessian
    left = [_filtered(drift, taps) for taps in filters]
    return min((float(np.linalg.norm(rows)) for rows in left if rows.size), default=0.0)


def difference(model: Curvature, other: Curvature) -> float:
    """The relative difference between two estimates, in the directions that `model` probed."""
    basis = model.probed
    root = _inverse_root(basis.T @ model.hessian @ basis)
    return _norm(root @ basis.T @ (other.hessian - model.hessian) @ basis @ root)


class _Regression:
    """changes ≈ moves · A, where both have been through one filter."""

    def __init__(
        self, record: Array, taps: Array, prior: Array, spectrum: tuple[float, float], signs: Array
    ) -> None:
        self._moves, self._changes, self._probes = _filtered(record, taps)
        self._prior, self._spectrum = prior, spectrum
        self._signs = signs[:, : len(self._probes)]
        self._overlap = 1.0 + taps.size / 4.0  # filtered rows share samples, so they count for less

    def fits(self) -> Iterator[Curvature]:
        """The fit in all probed directions and, if that is unsure, the fit in the quiet ones."""
        if len(self._probes) <= len(self._prior):
            return
        _, strengths, axes = np.linalg.svd(self._probes, full_matrices=False)
        rank = int(np.sum(strengths > EXCITED * strengths[0]))
        if rank == 0:
            return
        probed, unprobed = axes[:rank], axes[rank:]

        if (fitted := self._robust_fit()) is None:
            return
        symmetric, unsymmetric, weights = fitted
        spare_rows = float(np.sum(weights**2)) - (rank + 1) / 2.0
        if spare_rows < SPARE_ROWS:
            return
        inflation = math.sqrt(len(weights) / spare_rows * self._overlap)

        def within(fitted: Array, seen: Array, unseen: Array) -> Curvature:
            hessian = _completed(fitted, seen, unseen, self._prior, self._spectrum)
            return Curvature.of(hessian, inflation * self._error(hessian, seen, weights), seen)

        whole = within(symmetric, probed.T, unprobed.T)
        yield whole
        if whole.trusted or rank == 1:
            return
        loud, quiet = _by_loudness(weights * self._residuals(unsymmetric), probed)
        if len(quiet):
            part = within(unsymmetric, quiet.T, np.vstack([loud, unprobed]).T)
            yield replace(part, overall=whole.uncertainty)

    def _residuals(self, hessian: Array) -> Array:
        return np.asarray(self._changes - self._moves @ hessian)

    def _robust_fit(self) -> tuple[Array, Array, Array] | None:
        """Reweighted least squares: the symmetric fit, the unsymmetric one, and the weights.

        None if the answer to the moves is lost in the rounding of the gradient's changes.
        """
        symmetric, surprise = self._prior, self._residuals(self._prior)
        for _ in range(REWEIGHTINGS):
            weights = _weights(self._residuals(symmetric))
            inputs, outputs = weights * self._moves, weights * surprise
            excitation = np.abs(inputs).max()
            if (
                excitation < TINY
                or excitation * self._spectrum[1] < EPSILON * np.abs(outputs).max()
            ):
                return None
            # With no symmetry imposed, a disturbance stays in the directions that it acts in.
            unsymmetric = self._prior + np.linalg.lstsq(inputs, outputs, rcond=SINGULAR)[0]
            colour = _colour(weights * self._residuals(unsymmetric))
            symmetric = self._prior + _symmetric(inputs, outputs, colour)
        return symmetric, unsymmetric, weights

    def _error(self, hessian: Array, seen: Array, weights: Array) -> float:
        """What the residuals would make of A through the probes alone, relative to `hessian`.

        The solver's own moves answer the disturbance and can fit it falsely. The probes cannot.
        """
        probes = weights * self._probes @ seen
        residuals = weights * self._residuals(hessian) @ seen
        root, colour = _inverse_root(seen.T @ hessian @ seen), _colour(residuals)
        samples = np.concatenate([residuals[None], self._signs * residuals])
        errors = root @ _symmetric(probes, samples, colour) @ root
        sizes = np.abs(np.linalg.eigvalsh(errors)).max(axis=1)
        return float(max(sizes[0], sizes[1:].mean()))


def _filtered(record: Array, taps: Array) -> Array:
    windows = np.lib.stride_tricks.sliding_window_view(record, taps.size, axis=0)
    rows = windows @ taps[::-1]
    return np.moveaxis(rows[~np.isnan(rows).any(axis=(1, 2))], 1, 0)


def _weights(residuals: Array) -> Array:
    """1 for a usual row, and falling with the square of its miss for an outlier."""
    misses = np.linalg.norm(residuals, axis=1, keepdims=True)
    usual = OUTLIER * statistics.median(misses[:, 0].tolist())  # numpy's is slow on so few
    if not usual > 0.0:
        return np.where(misses == 0.0, 1.0, 0.0)
    return np.asarray((usual / np.maximum(misses, usual)) ** 2)


def _by_loudness(disturbance: Array, directions: Array) -> tuple[Array, Array]:
    """Split the rows' span at the first wide gap in the disturbance: loud, then quiet."""
    _, loudness, turn = np.linalg.svd(disturbance @ directions.T, full_matrices=False)
    rounding = 1e-12 * loudness[0] + 1e-300
    wide_gaps = np.flatnonzero(loudness[:-1] / np.maximum(loudness[1:], rounding) > QUIET)
    loud = wide_gaps[0] + 1 if wide_gaps.size else len(directions)
    turned = turn @ directions
    return turned[:loud], turned[loud:]


def _completed(
    fitted: Array, seen: Array, unseen: Array, prior: Array, spectrum: tuple[float, float]
) -> Array:
    """Clip what was seen to the spectrum, and keep the prior's Schur complement in the rest.

    That keeps the whole positive definite without disturbing what was measured. With the middle
    of the spectrum as the prior, Newton steps contract in the rest as POGD's steps do.
    """
    known = clipped(seen.T @ fitted @ seen, spectrum)
    cross = _bounded(unseen.T @ fitted @ seen, (spectrum[1] - spectrum[0]) / 2.0)
    rest = np.linalg.inv(unseen.T @ np.linalg.solve(prior, unseen))
    rest += cross @ np.linalg.solve(known, cross.T)
    axes = np.hstack([seen, unseen])
    hessian = axes @ np.block([[known, cross.T], [cross, rest]]) @ axes.T
    return clipped(hessian, (spectrum[0] / BEYOND, spectrum[1] * BEYOND))


def _bounded(cross: Array, limit: float) -> Array:
    """No off-diagonal block of a matrix is larger than half the width of its spectrum.

    Moves that barely excite a direction can fit any size there, and the square of it would drown
    the Schur complement in rounding.
    """
    if np.linalg.norm(cross) <= limit:
        return cross
    left, sizes, right = np.linalg.svd(cross, full_matrices=False)
    return np.asarray((left * np.minimum(sizes, limit)) @ right)


def _colour(residuals: Array) -> Array:
    """A square root of the residuals' covariance, up to scale.

    Disturbances reach the gradient through a few PCCs. The other directions are quiet, and by
    symmetry they fix most of A, so weighting by this saves most of the probing.
    """
    values, axes = np.linalg.eigh(residuals.T @ residuals)
    if not values[-1] > 0.0:
        return np.eye(len(values))
    return np.asarray((axes * np.sqrt(values / values[-1] + COLOUR_FLOOR)) @ axes.T)


def _symmetric(inputs: Array, outputs: Array, colour: Array) -> Array:
    """A symmetric E that minimises ‖(inputs · E - outputs) colour⁻¹‖, or one for each of a stack.

    In the singular vectors of the coloured inputs, the normal equations hold entry by entry.
    """
    outputs = outputs @ np.linalg.inv(colour)
    left, strengths, axes = np.linalg.svd(inputs @ colour, full_matrices=False)
    moment = strengths[:, None] * (left.T @ outputs @ axes.T)
    energy = strengths[:, None] ** 2 + strengths**2
    usable = energy > SINGULAR**2 * energy[0, 0]
    solution = np.divide(moment + moment.mT, energy, out=np.zeros_like(moment), where=usable)
    return np.asarray(colour @ axes.T @ solution @ axes @ colour)


def _inverse_root(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray((axes / np.sqrt(values)) @ axes.T)


def _norm(symmetric: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(symmetric)).max())

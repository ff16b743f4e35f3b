"""Estimate the Hessian A from a short record of set-points, gradients and probes.

The gradient is  ∇f_k = A x_k + b_k,  where the disturbance b_k drifts over time. A filter that
removes this drift from the record leaves a linear regression for A.

A record has the shape (steps, 3, n). Each step holds the set-point, the gradient and the probe, in
that order. The gradient of a lost measurement is NaN. A filter is an array of FIR coefficients.
"""

import math
import statistics
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.curvature import Curvature, clip_eigenvalues

# A direction counts as probed if its excitation exceeds this fraction of the strongest excitation.
MIN_EXCITATION = 1e-2
# The number of reweighting rounds. They give less weight to the samples around a jump of b.
REWEIGHTINGS = 4
# A row gets less weight if its residual exceeds this multiple of the median residual.
OUTLIER_THRESHOLD = 3.0
# A fit's error can be estimated only if the rows outnumber the unknowns by at least this many.
MIN_SPARE_ROWS = 4.0
# Directions are "quiet" if their residuals are this many times smaller than those of the other
# directions.
QUIET_RATIO = 30.0
RESAMPLES = 4  # The uncertainty is estimated from this many random sign flips of the residuals.
# The factor by which the eigenvalues of the estimate Â may lie outside the given bounds on the
# eigenvalues of A. Eigenvalues further out are clipped, so that Â stays invertible.
SPECTRUM_SLACK = 10.0
RANK_TOLERANCE = 1e-11  # Singular values below this fraction of the largest are rounding errors.
EPSILON = float(np.finfo(float).eps)
TINY = 1e-140  # The squares of smaller numbers come close to underflow.
# The residual variance in any direction is taken to be at least this fraction of the largest one.
VARIANCE_FLOOR = 1e-6


def estimate_hessian(
    record: Array,
    filters: list[Array],
    prior: Curvature,
    spectrum: tuple[float, float],
    rng: np.random.Generator,
) -> Curvature | None:
    """Fit A to the record once for each filter. Return the best fit, or None if all fail.

    A trusted fit (one whose uncertainty is low enough for use) is preferred. Ties go to the fit
    that covers more directions, and then to the one with the lower uncertainty.
    """
    signs = rng.choice([-1.0, 1.0], size=(RESAMPLES, len(record), 1))
    regressions = (_Regression(record, taps, prior.hessian, spectrum, signs) for taps in filters)
    fits = [fit for regression in regressions for fit in regression.fits()]

    # Ties are broken by `overall_uncertainty` and not by `uncertainty`. For a fit in the quiet
    # directions, `uncertainty` is mere rounding error, so it differs between machines.
    def rank(fit: Curvature) -> tuple[bool, int, float]:
        return (not fit.trusted, -fit.probed.shape[1], fit.overall_uncertainty)

    return min(fits, key=rank, default=None)


def residual_norm(record: Array, filters: list[Array], model: Curvature) -> float:
    """Return the norm of the filtered residuals  ∇f - Â x,  with the filter that fits best."""
    drift = record[:, 1:2] - record[:, :1] @ model.hessian
    residuals = [_apply_filter(drift, taps) for taps in filters]
    return min((float(np.linalg.norm(rows)) for rows in residuals if rows.size), default=0.0)


def relative_difference(model: Curvature, other: Curvature) -> float:
    """Return the relative difference of two estimates, in the directions that `model` probed."""
    basis = model.probed
    root = _inverse_root(basis.T @ model.hessian @ basis)
    return _spectral_norm(root @ basis.T @ (other.hessian - model.hessian) @ basis @ root)


class _Regression:
    """Fits A in  changes ≈ moves · A.

    `changes` holds the filtered gradients, and `moves` holds the filtered set-points.
    """

    def __init__(
        self, record: Array, taps: Array, prior: Array, spectrum: tuple[float, float], signs: Array
    ) -> None:
        self._moves, self._changes, self._probes = _apply_filter(record, taps)
        self._prior, self._spectrum = prior, spectrum
        self._signs = signs[:, : len(self._probes)]
        # Filtered rows share samples, so about `_overlap` of them are worth one independent row.
        self._overlap = 1.0 + taps.size / 4.0

    def fits(self) -> Iterator[Curvature]:
        """Yield a fit in all probed directions and, if it is untrusted, one in the quiet ones.

        Yield nothing if the record has too few rows or too little excitation.
        """
        if len(self._probes) <= len(self._prior):
            return
        _, excitations, axes = np.linalg.svd(self._probes, full_matrices=False)
        rank = int(np.sum(excitations > MIN_EXCITATION * excitations[0]))
        if rank == 0:
            return
        probed, unprobed = axes[:rank], axes[rank:]

        if (fitted := self._robust_fit()) is None:
            return
        symmetric, unsymmetric, weights = fitted
        spare_rows = float(np.sum(weights**2)) - (rank + 1) / 2.0
        if spare_rows < MIN_SPARE_ROWS:
            return
        inflation = math.sqrt(len(weights) / spare_rows * self._overlap)

        def restricted_fit(fitted: Array, measured: Array, unmeasured: Array) -> Curvature:
            hessian = _complete_hessian(fitted, measured, unmeasured, self._prior, self._spectrum)
            uncertainty = inflation * self._relative_error(hessian, measured, weights)
            return Curvature.from_matrix(hessian, uncertainty, measured)

        full_fit = restricted_fit(symmetric, probed.T, unprobed.T)
        yield full_fit
        if full_fit.trusted or rank == 1:
            return
        noisy, quiet = _split_by_noise(weights * self._residuals(unsymmetric), probed)
        if len(quiet):
            quiet_fit = restricted_fit(unsymmetric, quiet.T, np.vstack([noisy, unprobed]).T)
            yield replace(quiet_fit, overall_uncertainty=full_fit.uncertainty)

    def _residuals(self, hessian: Array) -> Array:
        return np.asarray(self._changes - self._moves @ hessian)

    def _robust_fit(self) -> tuple[Array, Array, Array] | None:
        """Fit A by iteratively reweighted least squares.

        Return the symmetric fit, the fit without that constraint, and the weights of the rows.
        Return None if the response to the moves is lost in the rounding errors of the gradients.
        """
        symmetric, prior_residuals = self._prior, self._residuals(self._prior)
        for _ in range(REWEIGHTINGS):
            weights = _robust_weights(self._residuals(symmetric))
            inputs, outputs = weights * self._moves, weights * prior_residuals
            excitation = np.abs(inputs).max()
            if (
                excitation < TINY
                or excitation * self._spectrum[1] < EPSILON * np.abs(outputs).max()
            ):
                return None
            # Estimate the noise from a fit with no symmetry imposed, because symmetry would spread
            # a disturbance into directions in which it does not act.
            unsymmetric = self._prior + np.linalg.lstsq(inputs, outputs, rcond=RANK_TOLERANCE)[0]
            noise_root = _covariance_root(weights * self._residuals(unsymmetric))
            symmetric = self._prior + _symmetric_least_squares(inputs, outputs, noise_root)
        return symmetric, unsymmetric, weights

    def _relative_error(self, hessian: Array, measured: Array, weights: Array) -> float:
        """Estimate the relative error of `hessian` in the directions that `measured` spans.

        The residuals are regressed on the probes, both as they are and with random signs (a wild
        bootstrap). Only the probes are used, since they are independent of the disturbance. The
        solver's other moves respond to the disturbance, so they correlate with it and would bias
        the estimate.
        """
        probes = weights * self._probes @ measured
        residuals = weights * self._residuals(hessian) @ measured
        root = _inverse_root(measured.T @ hessian @ measured)
        noise_root = _covariance_root(residuals)
        samples = np.concatenate([residuals[None], self._signs * residuals])
        errors = root @ _symmetric_least_squares(probes, samples, noise_root) @ root
        norms = np.abs(np.linalg.eigvalsh(errors)).max(axis=1)
        return float(max(norms[0], norms[1:].mean()))


def _apply_filter(record: Array, taps: Array) -> Array:
    """Filter the record over time, and drop the rows that depend on a lost measurement.

    The first two axes are swapped in the result, so that it unpacks into one array for each signal.
    """
    windows = np.lib.stride_tricks.sliding_window_view(record, taps.size, axis=0)
    rows = windows @ taps[::-1]
    return np.moveaxis(rows[~np.isnan(rows).any(axis=(1, 2))], 1, 0)


def _robust_weights(residuals: Array) -> Array:
    """Return each row's weight: 1, or (threshold / residual)² if the row is an outlier."""
    norms = np.linalg.norm(residuals, axis=1, keepdims=True)
    # numpy's median is slow on so few values.
    threshold = OUTLIER_THRESHOLD * statistics.median(norms[:, 0].tolist())
    if not threshold > 0.0:
        return np.where(norms == 0.0, 1.0, 0.0)
    return np.asarray((threshold / np.maximum(norms, threshold)) ** 2)


def _split_by_noise(disturbance: Array, directions: Array) -> tuple[Array, Array]:
    """Split the span of the rows of `directions`. Return bases of its noisy and its quiet part.

    The split is at the first singular value of the disturbance that exceeds the next one by the
    factor QUIET_RATIO.
    """
    _, levels, rotation = np.linalg.svd(disturbance @ directions.T, full_matrices=False)
    rounding = 1e-12 * levels[0] + 1e-300
    wide_gaps = np.flatnonzero(levels[:-1] / np.maximum(levels[1:], rounding) > QUIET_RATIO)
    noisy_count = wide_gaps[0] + 1 if wide_gaps.size else len(directions)
    rotated = rotation @ directions
    return rotated[:noisy_count], rotated[noisy_count:]


def _complete_hessian(
    fitted: Array, measured: Array, unmeasured: Array, prior: Array, spectrum: tuple[float, float]
) -> Array:
    """Return a Hessian taken from `fitted` in the measured directions, and `prior` in the rest.

    The columns of `measured` and `unmeasured` are the directions. The measured block's eigenvalues
    are clipped to the bounds `spectrum`, and the unmeasured block keeps the prior's Schur
    complement. That makes the whole matrix positive definite without disturbing what was measured.
    If the prior is (λmin + λmax) / 2 times the identity, Newton steps contract in the unmeasured
    directions as POGD's steps do.
    """
    known = clip_eigenvalues(measured.T @ fitted @ measured, spectrum)
    cross = _clip_cross_block(unmeasured.T @ fitted @ measured, (spectrum[1] - spectrum[0]) / 2.0)
    rest = np.linalg.inv(unmeasured.T @ np.linalg.solve(prior, unmeasured))
    rest += cross @ np.linalg.solve(known, cross.T)
    axes = np.hstack([measured, unmeasured])
    hessian = axes @ np.block([[known, cross.T], [cross, rest]]) @ axes.T
    return clip_eigenvalues(hessian, (spectrum[0] / SPECTRUM_SLACK, spectrum[1] * SPECTRUM_SLACK))


def _clip_cross_block(cross: Array, limit: float) -> Array:
    """Clip the singular values of an off-diagonal block of the Hessian to `limit`.

    No such block of a symmetric matrix has a norm above half the width of the matrix's spectrum.
    But if the moves barely excite a direction, the fitted block can have any size, and its square
    would be so large that the Schur complement is lost in rounding errors.
    """
    if np.linalg.norm(cross) <= limit:
        return cross
    left, singular_values, right = np.linalg.svd(cross, full_matrices=False)
    return np.asarray((left * np.minimum(singular_values, limit)) @ right)


def _covariance_root(residuals: Array) -> Array:
    """Return a square root of the residuals' covariance matrix, up to a scale factor.

    Disturbances reach the gradient through only a few points of common coupling, so they act in
    only a few directions. Because A is symmetric, the other, quiet directions determine most of A.
    So a fit that is weighted by this covariance needs far less probing.
    """
    values, axes = np.linalg.eigh(residuals.T @ residuals)
    if not values[-1] > 0.0:
        return np.eye(len(values))
    return np.asarray((axes * np.sqrt(values / values[-1] + VARIANCE_FLOOR)) @ axes.T)


def _symmetric_least_squares(inputs: Array, outputs: Array, noise_root: Array) -> Array:
    """Return a symmetric matrix E that minimises ‖(inputs · E - outputs) · noise_root⁻¹‖.

    If `outputs` is a stack of matrices, the result is a stack too. The normal equations decouple
    into one equation per entry in the basis of the singular vectors of  inputs · noise_root.
    """
    outputs = outputs @ np.linalg.inv(noise_root)
    left, singular_values, axes = np.linalg.svd(inputs @ noise_root, full_matrices=False)
    moment = singular_values[:, None] * (left.T @ outputs @ axes.T)
    energy = singular_values[:, None] ** 2 + singular_values**2
    usable = energy > RANK_TOLERANCE**2 * energy[0, 0]
    solution = np.divide(moment + moment.mT, energy, out=np.zeros_like(moment), where=usable)
    return np.asarray(noise_root @ axes.T @ solution @ axes @ noise_root)


def _inverse_root(matrix: Array) -> Array:
    """Return the inverse square root of a symmetric positive definite matrix."""
    values, axes = np.linalg.eigh(matrix)
    return np.asarray((axes / np.sqrt(values)) @ axes.T)


def _spectral_norm(symmetric: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(symmetric)).max())

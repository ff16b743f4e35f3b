"""Bayesian linear regression of the changes in meter readings on the changes in units' powers."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from psimbo.arrays import Array

# This is added to each row's scale to prevent a division by zero. It is large enough that its
# square does not underflow.
TINY = 1e-150
# A candidate for the prior's error is skipped if its posterior probability is below this value.
MIN_PROBABILITY = 1e-12
# To save time, at most this many meters are used to estimate quantities common to all meters.
MAX_METERS = 400


@cache
def meter_subset(meter_count: int) -> slice | Array:
    """Return an index that selects all meters, or MAX_METERS of them if there are more.

    The subset is random, because a regular one (such as every third meter) could cover only one
    phase.
    """
    if meter_count <= MAX_METERS:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(meter_count, MAX_METERS, replace=False))


@dataclass(frozen=True)
class SensitivityPosterior:
    """The posterior distribution of the matrix M in the model  change = M @ move + noise.

    Before any data, each entry of row i has the mean given by `prior`, and the standard deviation
    error · scale_i. For a known relative error, the estimate is that of ridge regression:

        M_i = prior_i + B_i (A + noise_i / (error · scale_i)² · I)⁻¹

    where A and B are sums over all weighted samples. The true error is unknown, so the estimate is
    averaged over the candidates in `errors`, weighted by their marginal likelihoods (Bayesian model
    averaging). So if the data agree with the prior, the estimate stays near the prior.
    """

    prior: Array
    scales: Array  # The root mean square of each row of the prior.
    errors: Array  # The candidates for the relative error of the prior.
    information: Array  # A = Σ weight · move moveᵀ
    correlation: Array  # B = Σ weight · (change - prior @ move) moveᵀ
    matrix: Array  # The estimate of M.
    axes: Array  # The eigenvectors of A, as columns.
    variances: Array  # The variance of each row of M along each of the axes.

    @classmethod
    def from_prior(cls, prior: Array, errors: Array) -> "SensitivityPosterior":
        """Return the distribution before any data."""
        scales, size = np.sqrt(np.mean(prior**2, axis=1)) + TINY, prior.shape[1]
        variances, axes = np.outer(np.mean(errors**2) * scales**2, np.ones(size)), np.eye(size)
        return cls(prior, scales, errors, 0.0 * axes, 0.0 * prior, prior, axes, variances)

    def standard_deviations(self, weights: Array) -> Array:
        """Return the standard deviation of each entry of  weights @ matrix."""
        return np.asarray(np.sqrt(self.axes**2 @ (weights**2 @ self.variances)))

    def covariance(self, noise: Array) -> Array:
        """Return the mean, over the rows i of M, of  covariance(M_i) / noise_i."""
        return np.asarray(self.axes * (1.0 / noise @ self.variances / noise.size) @ self.axes.T)

    def updated(self, moves: Array, changes: Array, noise: Array) -> "SensitivityPosterior":
        """Return the posterior after further samples, which are the rows of `moves` and `changes`.

        The samples' errors must be independent. `noise` holds their variance for each meter.
        """
        information = self.information + moves.T @ moves
        correlation = self.correlation + (changes - moves @ self.prior.T).T @ moves
        eigenvalues, axes = np.linalg.eigh(information)
        eigenvalues, projected = np.maximum(eigenvalues, 0.0), correlation @ axes

        # The ratios of prior variance to noise variance are indexed by candidate, row and axis.
        ratios = (np.outer(self.errors, self.scales) ** 2 / noise)[:, :, None]
        rows = meter_subset(noise.size)
        signal_to_noise = eigenvalues * ratios[:, rows]
        mismatch = projected[rows] ** 2 / noise[rows, None]
        terms = ratios[:, rows] * mismatch / (1.0 + signal_to_noise) - np.log1p(signal_to_noise)
        log_likelihoods = terms.sum(axis=(1, 2)) / 2.0
        likelihoods = np.exp(log_likelihoods - log_likelihoods.max())
        gain = np.zeros_like(projected)
        for probability, ratio in zip(likelihoods / likelihoods.sum(), ratios, strict=True):
            if probability > MIN_PROBABILITY:
                gain += probability * ratio / (1.0 + eigenvalues * ratio)

        return replace(
            self,
            information=information,
            correlation=correlation,
            matrix=self.prior + (gain * projected) @ axes.T,
            axes=axes,
            variances=gain * noise[:, None],
        )

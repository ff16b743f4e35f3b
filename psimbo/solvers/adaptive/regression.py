"""Bayesian regression of many meters on the same moves."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from psimbo.arrays import Array

TINY = 1e-150  # keeps a row of zeros from dividing by zero, and its square is still a number
NEGLIGIBLE = 1e-12  # an error that is less likely counts for nothing
ENOUGH = 400  # meters: what all of them have in common is taken from no more than these


@cache
def some(meters: int) -> slice | Array:
    """All, or ENOUGH of them. They are drawn, since every third could be on the same phase."""
    if meters <= ENOUGH:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(meters, ENOUGH, replace=False))


@dataclass(frozen=True)
class Belief:
    """About the matrix M in  change = M @ move + noise.

    Before any data, each entry of row i is its `prior` ± error · scale_i. The error is one of
    `errors`, and the data say which: so a prior that proves right is kept. With the sums A and B
    over all weighted samples,

        M_i = prior_i + B_i (A + noise_i / (error · scale_i)² · I)⁻¹

    averaged over the errors by their likelihood.
    """

    prior: Array
    scales: Array  # the root mean square of each row of the prior
    errors: Array
    information: Array  # A = Σ weight · move moveᵀ
    evidence: Array  # B = Σ weight · (change - prior @ move) moveᵀ
    matrix: Array  # the estimate
    axes: Array  # the eigenvectors of A, as columns
    spreads: Array  # each row's variance along each of those

    @classmethod
    def around(cls, prior: Array, errors: Array) -> "Belief":
        scales, size = np.sqrt(np.mean(prior**2, axis=1)) + TINY, prior.shape[1]
        spreads, axes = np.outer(np.mean(errors**2) * scales**2, np.ones(size)), np.eye(size)
        return cls(prior, scales, errors, 0.0 * axes, 0.0 * prior, prior, axes, spreads)

    def deviations(self, weights: Array) -> Array:
        """The standard deviation of each entry of weights @ matrix."""
        return np.asarray(np.sqrt(self.axes**2 @ (weights**2 @ self.spreads)))

    def covariance(self, noise: Array) -> Array:
        """That of a row over its meter's `noise`, as the mean over the rows."""
        return np.asarray(self.axes * (1.0 / noise @ self.spreads / noise.size) @ self.axes.T)

    def after(self, moves: Array, changes: Array, noise: Array) -> "Belief":
        """With further samples, each a row, with independent errors of the variance `noise`."""
        information = self.information + moves.T @ moves
        evidence = self.evidence + (changes - moves @ self.prior.T).T @ moves
        strengths, axes = np.linalg.eigh(information)
        strengths, pulls = np.maximum(strengths, 0.0), evidence @ axes

        # By error, row and axis.
        ratios = (np.outer(self.errors, self.scales) ** 2 / noise)[:, :, None]
        rows = some(noise.size)
        sure, surprise = strengths * ratios[:, rows], pulls[rows] ** 2 / noise[rows, None]
        fits = (ratios[:, rows] * surprise / (1.0 + sure) - np.log1p(sure)).sum(axis=(1, 2)) / 2.0
        chances = np.exp(fits - fits.max())
        gain = np.zeros_like(pulls)
        for chance, ratio in zip(chances / chances.sum(), ratios, strict=True):
            if chance > NEGLIGIBLE:
                gain += chance * ratio / (1.0 + strengths * ratio)

        return replace(
            self,
            information=information,
            evidence=evidence,
            matrix=self.prior + (gain * pulls) @ axes.T,
            axes=axes,
            spreads=gain * noise[:, None],
        )

"""Bayesian regression of many meters on the same moves."""

from dataclasses import dataclass, replace

import numpy as np

from psimbo.arrays import Array

TINY = 1e-150  # keeps a row of zeros from dividing by zero, and its square is still a number
SUREST = 0.95  # the most leverage that is granted to one sample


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
    variances: Array  # of its entries

    @classmethod
    def around(cls, prior: Array, errors: Array) -> "Belief":
        scales, size = np.sqrt(np.mean(prior**2, axis=1)) + TINY, prior.shape[1]
        variances = np.outer(np.mean(errors**2) * scales**2, np.ones(size))
        return cls(prior, scales, errors, np.zeros((size, size)), 0.0 * prior, prior, variances)

    def after(
        self, moves: Array, changes: Array, weights: Array, noise: Array
    ) -> tuple["Belief", Array]:
        """With further samples, each a row, whose noise has the variance `noise` / weight.

        It also returns the factors that turn each one's miss into that of a fit without it.
        """
        information = self.information + (weights * moves.T) @ moves
        evidence = self.evidence + (weights * (changes - moves @ self.prior.T).T) @ moves
        strengths, axes = np.linalg.eigh(information)
        strengths, pulls = np.maximum(strengths, 0.0), evidence @ axes

        # By error, row and axis.
        ratios = (np.outer(self.errors, self.scales) ** 2 / noise)[:, :, None]
        gains = ratios / (1.0 + strengths * ratios)
        fits = gains * pulls**2 / noise[:, None] - np.log1p(strengths * ratios)
        fits = fits.sum(axis=(1, 2)) / 2.0
        likelihoods = np.exp(fits - fits.max())
        gain = np.tensordot(likelihoods / likelihoods.sum(), gains, 1)

        belief = replace(
            self,
            information=information,
            evidence=evidence,
            matrix=self.prior + (gain * pulls) @ axes.T,
            variances=(gain * noise[:, None]) @ (axes**2).T,
        )
        leverages = weights[:, None] * ((moves @ axes) ** 2 @ gain.T)
        return belief, 1.0 / (1.0 - np.minimum(leverages, SUREST))

"""Estimate the sensitivity of the meters' readings to the units' powers while the loop runs."""

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.adaptive.disturbances import DisturbanceCovariance
from psimbo.solvers.adaptive.regression import TINY, SensitivityPosterior, meter_subset
from psimbo.solvers.adaptive.samples import BLOCK_SIZE, SHIFTS, SampleBlock, SampleBuffer

# Candidates for the relative error of a prior sensitivity matrix. The fit weights each candidate by
# how well it explains the data.
PCC_ERRORS = np.geomspace(0.003, 0.3, 7)  # For a model of the points of common coupling.
# A model of the outputs may be further off, because it may ignore the differences between phases.
OUTPUT_ERRORS = np.append(PCC_ERRORS, [1.0, 3.0])
GUESS_ERRORS = np.array([0.7, 2.0, 6.0])  # For a guess that stands in for a model.
CHANGE_ERRORS = np.array([0.03, 0.1, 0.3, 1.0])  # For the last estimate, after the grid changed.

# The number of rounds in which the disturbances and the skew are fitted alternately. The skew is
# the timing offset between the meters' readings and the units' reports.
SKEW_ITERATIONS = 3
# Every meter is assumed to have noise of at least this fraction of the change that one unit causes
# over its full range. The units respond smoothly to smooth loads, so without this floor the fit
# would credit the loads' effect to the units.
NOISE_FLOOR = 1e-3
# A block of samples without probes (test signals) is used only if the fit reduces the block's mean
# square by at least this factor.
MIN_FIT_RATIO = 3.0
# A block without probes is not even fitted if the uncertainty of the matrix could explain less than
# this fraction of the block's squared residuals.
MIN_EXCITATION = 0.05
NOISE_GAIN = 0.2  # The weight of the newest block in the estimate of the meters' noise.
# The fraction of the information on the skew that is forgotten at each block.
SKEW_FORGETTING = 0.1
# The inverse covariance of the skew before any data. It corresponds to a standard deviation of half
# a step.
SKEW_PRIOR_PRECISION = np.eye(len(SHIFTS)) / 0.5**2


class SensitivityLearner:
    """Fits the model below to each block of samples, by generalised least squares:

        reading_k = matrix @ (x_k + Σ_s skew_s · (x_{k-s} - x_k)) + disturbances_k

    Here x_k holds the powers that the units report at step k, and s runs over SHIFTS.

    Attributes:
        skew: the fractions of a reading that stem from the step before and the step after. They
            allow for meters that average over time, or that sample earlier or later than the units
            report.
        probed: whether the block that is being filled contains probes. The planner sets this.
    """

    def __init__(self, matrix: Array, ranges: Array, errors: Array) -> None:
        """Start from the prior `matrix`, whose relative error is one of `errors`."""
        # Each unit's power is divided by a base value, chosen so that all entries in a row of the
        # matrix are about equally uncertain.
        effects = (matrix * ranges) ** 2
        effects = np.mean(effects / (effects.mean(axis=1, keepdims=True) + TINY), axis=0)
        self._base_powers = ranges / np.sqrt((2.0 * effects + 1.0) / 3.0)
        self._posterior = SensitivityPosterior.from_prior(matrix * self._base_powers, errors)
        self._samples, self._disturbances = SampleBuffer(), DisturbanceCovariance()
        self._noise = np.zeros(len(matrix))  # The meters' variances, up to a common factor.
        self.skew, self._skew_precision = np.zeros(len(SHIFTS)), SKEW_PRIOR_PRECISION
        self.probed = False

    @property
    def matrix(self) -> Array:
        """The estimated sensitivities, with a row for each meter and a column for each unit."""
        return self._posterior.matrix / self._base_powers

    @property
    def scales(self) -> Array:
        """The typical change in each reading when one unit moves through its whole range."""
        return self._posterior.scales

    def gradient_std(self, prices: Array) -> Array:
        """Return the standard deviation of each entry of the gradient  prices @ matrix."""
        return self._posterior.standard_deviations(prices) / self._base_powers

    def restart(self) -> None:
        """Make the present estimate an uncertain prior, because the grid may have changed."""
        self._posterior = SensitivityPosterior.from_prior(self._posterior.matrix, CHANGE_ERRORS)
        self._samples = SampleBuffer()

    def add(self, applied: Array, reading: Array, missed: int) -> bool:
        """Add a sample that came after `missed` lost ones. Return whether the matrix changed."""
        if (block := self._samples.add(applied / self._base_powers, reading, missed)) is None:
            return False
        probed, self.probed = self.probed, False
        return self._fit_block(block, probed)

    def _fit_block(self, block: SampleBlock, probed: bool) -> bool:
        """Update the estimates from a block if it is informative, and return whether it was."""
        posterior, moves = self._posterior, block.aligned_moves(self.skew)
        noise_floor = (NOISE_FLOOR * self.scales) ** 2
        residuals = block.changes - moves @ posterior.matrix.T
        if not self._noise.any():
            self._noise = np.mean(residuals**2, axis=0) + noise_floor
        # `norm` is chosen so that, over the meters,
        # Σ (reading / norm)² = mean(reading² / noise variance).
        rows = meter_subset(self._noise.size)
        norm = np.sqrt(self._noise[rows] * self._noise[rows].size)
        matrix, covariance = posterior.matrix[rows].T / norm, posterior.covariance(self._noise)
        square_sum = np.sum((residuals[:, rows] / norm) ** 2)
        if not probed and np.vdot(moves @ covariance, moves) < MIN_EXCITATION * square_sum:
            return False

        second_moment = matrix @ matrix.T + covariance
        step_effects = (block.steps @ second_moment * block.steps).sum(axis=(0, 2)) / len(SHIFTS)
        mean_floor = float(noise_floor[rows] @ norm**-2.0)
        self._disturbances.start_block(block, square_sum / BLOCK_SIZE, step_effects, mean_floor)
        skew, precision = self._fit_skew(block, block.changes[:, rows] / norm, matrix, covariance)
        whiten, white_gain = self._disturbances.whitening()
        moves, changes = whiten @ block.aligned_moves(skew), whiten @ block.changes
        posterior = posterior.updated(moves, changes, self._noise)
        residuals = changes - moves @ posterior.matrix.T
        noise = np.mean(residuals**2, axis=0) + white_gain * noise_floor

        # Without probes, the units may only be responding to the loads. The fit would then mistake
        # the loads' effect for the units' effect, so the block is used only if the fit explains the
        # readings very well.
        unexplained = max(np.mean(noise / self._noise), 1.0)
        required = MIN_FIT_RATIO * unexplained
        if not probed and np.sum((changes[:, rows] / norm) ** 2) / BLOCK_SIZE < required:
            return False
        self._posterior, self.skew = posterior, skew
        self._skew_precision = precision + SKEW_FORGETTING * (SKEW_PRIOR_PRECISION - precision)
        rescaled = noise / np.mean(noise / self._noise)
        self._noise = self._noise + NOISE_GAIN * (rescaled - self._noise)
        return True

    def _fit_skew(
        self, block: SampleBlock, changes: Array, matrix: Array, covariance: Array
    ) -> tuple[Array, Array]:
        """Estimate the skew by Gauss-Newton steps, and return it with its inverse covariance.

        `matrix` has a column for each meter, and each column has the given `covariance`. The
        residuals that this uncertainty could explain count as one more disturbance.
        """
        skew = self.skew
        for _ in range(SKEW_ITERATIONS):
            moves = block.aligned_moves(skew)
            residuals, cross_covariance = changes - moves @ matrix, moves @ covariance
            weighting = self._disturbances.fit(residuals, cross_covariance @ moves.T)
            jacobian = block.skew_terms @ (matrix + cross_covariance.T @ weighting @ residuals)
            weighted = (weighting @ jacobian).reshape(len(SHIFTS), -1)
            precision = self._skew_precision + weighted @ jacobian.reshape(len(SHIFTS), -1).T
            score = weighted @ residuals.ravel() + self._skew_precision @ (self.skew - skew)
            skew = skew + np.linalg.solve(precision, score)
        return skew, precision

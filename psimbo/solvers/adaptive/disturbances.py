"""Estimate the covariance of the disturbances in a block of meter readings.

A disturbance is anything that changes the readings other than the units' powers. The covariance
determines the weights of the samples when the sensitivities are fitted.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.adaptive.samples import (
    BLOCK_SIZE,
    BLOCK_SPAN,
    SECOND_DIFFERENCE,
    SampleBlock,
    difference_matrix,
)

# Each kind of disturbance is a series of independent random components, one for each sample. A
# block holds the readings after they are differenced twice in time. This table maps each kind to
# the number of times that its series has been differenced in the block. The code below relies on
# the order of the kinds.
DIFFERENCE_ORDERS = {
    "timing error": 2,  # The reading and the units' report are out of step, as under jitter.
    "timing error beside a lost message": 2,
    "meter noise": 2,
    "step in the load": 1,
    "change in the load's slope": 0,
}
# Column j shows how component j enters the block's second differences.
SHAPES = np.hstack([difference_matrix(order) for order in DIFFERENCE_ORDERS.values()])
# Entry (i, j) is 1 if component j is of kind i, and 0 otherwise.
KINDS = np.repeat(
    np.eye(len(DIFFERENCE_ORDERS)),
    [BLOCK_SIZE + order for order in DIFFERENCE_ORDERS.values()],
    axis=1,
)
# For each of the last three kinds: the variance of a second difference, if the kind has variance 1.
VARIANCE_GAINS = np.array([6.0, 2.0, 1.0])
# The covariance of the second differences of white noise with a variance of 1.
WHITE_NOISE_COVARIANCE = SECOND_DIFFERENCE @ SECOND_DIFFERENCE.T

ITERATIONS = 2  # The number of MacKay's fixed-point updates in each call of `fit`.
# Each component has Student's t distribution. With so few degrees of freedom its tails are heavy,
# and an outlier soon gets little weight.
DEGREES_OF_FREEDOM = 2.0
# The first guess at the variance of a timing error, as a fraction of (Δ reading)². Here Δ reading
# is the change that the units cause in one step.
TIMING_ERROR_GUESS = 0.05
# At every block, this fraction of the first guess is added to each kind's "level", which is the
# factor common to the variances of all its components. The updates are multiplicative, so a level
# of 0 would otherwise stay 0.
LEVEL_REFRESH = 0.02
# The factor by which the fitted covariance is enlarged. Variances that are fitted to a block tend
# to be too small for that block, so its samples would otherwise get too much weight.
COVARIANCE_INFLATION = 1.5
# The variance of a lost and interpolated sample, as a multiple of the mean squared residual.
LOST_SAMPLE_VARIANCE = 1e3
NEGLIGIBLE = 1e-12  # This prevents a division by zero for a kind that occurs in no sample.


class DisturbanceCovariance:
    """Learns the covariance  C = SHAPES · diag(v) · SHAPESᵀ  of the disturbances in a block.

    The prior variance v of a component is the level of its kind times a known scale. Each update is
    level ← level · explained / expected.  Here `explained` is the residual that the components of
    this kind explain, and `expected` is what they would explain if C were right. The variance of
    each single component is then updated by a similar ratio, which amounts to giving the component
    Student's t distribution.

    The update of the levels is that of D. J. C. MacKay, "Bayesian interpolation", Neural
    Computation, 1992.
    """

    def __init__(self) -> None:
        self._levels = np.zeros(len(DIFFERENCE_ORDERS))

    def start_block(
        self, block: SampleBlock, mean_square: float, step_effects: Array, noise_floor: float
    ) -> None:
        """Set the prior variances for a new block.

        `mean_square` is the block's mean squared residual. `step_effects` holds, for each sample,
        the squared change that the units cause in the readings in one step. It scales the timing
        errors. `noise_floor` is the least variance that the meter noise is taken to have.
        """
        self._scales = np.ones(SHAPES.shape[1])
        sample_noise = noise_floor + LOST_SAMPLE_VARIANCE * (mean_square + noise_floor) * block.lost
        self._fixed_covariance = SECOND_DIFFERENCE * sample_noise @ SECOND_DIFFERENCE.T
        self._scales[:BLOCK_SPAN] = step_effects
        self._scales[BLOCK_SPAN : 2 * BLOCK_SPAN] = step_effects * block.near_gap
        first_block = not self._levels.any()
        total = (mean_square if first_block else self._levels[2:] @ VARIANCE_GAINS) + noise_floor
        equal_split = total / VARIANCE_GAINS / VARIANCE_GAINS.size
        guess = np.append([TIMING_ERROR_GUESS, TIMING_ERROR_GUESS], equal_split)
        self._levels = guess if first_block else self._levels + LEVEL_REFRESH * guess
        self._variances = self._scales * (self._levels @ KINDS)

    def fit(self, residuals: Array, extra_covariance: Array) -> Array:
        """Fit the variances to the residuals, and return the inverse of the residuals' covariance.

        `residuals` has a column for each meter. In addition to the disturbances, the residuals
        contain an error with the known covariance `extra_covariance`.
        """
        scatter, fixed = residuals @ residuals.T, extra_covariance + self._fixed_covariance
        for _ in range(ITERATIONS):
            variances = self._variances
            precision = np.linalg.inv(SHAPES * variances @ SHAPES.T + fixed)
            weighted = precision @ SHAPES
            explained = variances * np.einsum("ij,ij->j", scatter @ weighted, weighted)
            expected = variances * np.einsum("ij,ij->j", SHAPES, weighted)
            self._levels *= (KINDS @ explained + NEGLIGIBLE) / (KINDS @ expected + NEGLIGIBLE)
            prior = self._scales * (self._levels @ KINDS)
            pooled = DEGREES_OF_FREEDOM * prior + variances * explained
            self._variances = pooled / (DEGREES_OF_FREEDOM + expected)
        return precision

    def whitening(self) -> tuple[Array, float]:
        """Return the whitening matrix of the disturbances, and its gain on meter noise.

        The matrix makes the disturbances uncorrelated, with a variance of 1. If white meter noise
        of variance 1 is differenced twice and then whitened, the gain is the mean variance of the
        result.
        """
        covariance = SHAPES * self._variances @ SHAPES.T + self._fixed_covariance
        whiten = np.linalg.inv(np.linalg.cholesky(COVARIANCE_INFLATION * covariance))
        return whiten, float(np.vdot(whiten @ WHITE_NOISE_COVARIANCE, whiten)) / BLOCK_SIZE

"""What moves the readings beside the units, as a sum of random parts whose sizes are learnt."""

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.adaptive.samples import BLOCK, SECOND, SPAN, Block, differences

# Each kind has a part for each sample, and SHAPES shows how those enter the second differences.
ORDERS = {
    "mistimed": 2,  # a reading that is out of step with the units' report, as under jitter
    "near a gap": 2,  # the same beside a lost message
    "noise": 2,
    "steps of the loads": 1,
    "bends of the loads": 0,
}
SHAPES = np.hstack([differences(order) for order in ORDERS.values()])
KINDS = np.repeat(np.eye(len(ORDERS)), [BLOCK + order for order in ORDERS.values()], axis=1)
GAINS = np.array([6.0, 2.0, 1.0])  # by which the last three kinds' variances show in a difference
WHITE = SECOND @ SECOND.T

STEPS = 2  # of MacKay's iteration in each fit
TAILS = 2.0  # the degrees of freedom of each part: few, so that an outlier soon counts for little
MISTIMED = 0.05  # of a step's squared effect: the first guess at the first two kinds
REVIVAL = 0.02  # of the first guess is added for each block, as a kind that is 0 would stay so
OVERSTATED = 1.5  # by how much variances that are fitted to one block overrate what it tells
UNKNOWN = 1e3  # times the squared miss: the variance of a sample that was only interpolated
NEGLIGIBLE = 1e-12  # keeps a kind that no sample has from dividing by zero


class Disturbances:
    """Their covariance is  C = SHAPES · diag(v) · SHAPESᵀ,  with  v = level of its kind · size.

    A level grows or shrinks by the ratio of what its parts explain to what they should by C. Each
    part's own v then does so too, as for Student's t distribution.
    """

    def __init__(self) -> None:
        self._levels = np.zeros(len(ORDERS))

    def begin(self, block: Block, missed: float, effects: Array, finest: float) -> None:
        """Turn to a block with the mean squared miss `missed`, in which the units' steps have these
        squared `effects`. No noise is taken to be less than `finest`."""
        self._sizes = np.ones(SHAPES.shape[1])
        self._fixed = SECOND * (finest + UNKNOWN * (missed + finest) * block.lost) @ SECOND.T
        self._sizes[:SPAN], self._sizes[SPAN : 2 * SPAN] = effects, effects * block.near_gap
        first = not self._levels.any()
        loudness = (missed if first else self._levels[2:] @ GAINS) + finest
        guess = np.append([MISTIMED, MISTIMED], loudness / GAINS / GAINS.size)
        self._levels = guess if first else self._levels + REVIVAL * guess
        self._variances = self._sizes * (self._levels @ KINDS)

    def fit(self, misses: Array, further: Array) -> Array:
        """To `misses`, a column for each meter, which also hold a part with the covariance
        `further`. Return the inverse of their whole covariance."""
        scatter, fixed = misses @ misses.T, further + self._fixed
        for _ in range(STEPS):
            variances = self._variances
            inverse = np.linalg.inv(SHAPES * variances @ SHAPES.T + fixed)
            seen = inverse @ SHAPES
            found = variances * np.einsum("ij,ij->j", scatter @ seen, seen)
            expected = variances * np.einsum("ij,ij->j", SHAPES, seen)
            self._levels *= (KINDS @ found + NEGLIGIBLE) / (KINDS @ expected + NEGLIGIBLE)
            usual = self._sizes * (self._levels @ KINDS)
            self._variances = (TAILS * usual + variances * found) / (TAILS + expected)
        return inverse

    def whitening(self) -> tuple[Array, float]:
        """The matrix that makes them independent with a variance of 1, and the mean variance that
        it leaves of white noise with that variance."""
        covariance = SHAPES * self._variances @ SHAPES.T + self._fixed
        whiten = np.linalg.inv(np.linalg.cholesky(OVERSTATED * covariance))
        return whiten, float(np.vdot(whiten @ WHITE, whiten)) / BLOCK

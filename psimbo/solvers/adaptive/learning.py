"""Learn how the set-points move the meters, while the loop runs."""

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.adaptive.disturbances import Disturbances
from psimbo.solvers.adaptive.regression import TINY, Belief, some
from psimbo.solvers.adaptive.samples import BLOCK, SHIFTS, Block, Samples

# The relative errors that are thought possible: of a model of the PCCs; of one of the outputs,
# which may be blind to the phases; of a guess; and after a change.
PCC_ERRORS = np.geomspace(0.003, 0.3, 7)
OUTPUT_ERRORS = np.append(PCC_ERRORS, [1.0, 3.0])
GUESS_ERRORS = np.array([0.7, 2.0, 6.0])
CHANGE_ERRORS = np.array([0.03, 0.1, 0.3, 1.0])

ROUNDS = 3  # in which the disturbances and the shares are fitted by turns
# No meter is taken to be finer than this share of a unit's effect. Without noise, smooth loads
# would pass for an effect of the units' smooth answer to them.
FINEST = 1e-3
EXPLAINED = 3.0  # a block without probes counts if the fit leaves this many times less than it had
STILL = 0.05  # and none is tried if, the doubt could explain less than this share of its miss
MEMORY = 0.2  # the weight of a block in the meters' noise
SHARES_MEMORY = 0.1  # the share of what is known of the shares that each block forgets
UNSURE = np.eye(len(SHIFTS)) / 0.5**2  # the inverse of their covariance, before any data


class Learner:
    """It fits this to each block of samples, by generalised least squares:

        reading_k = matrix @ (x_k + Σ_s share_s · (x_{k-s} - x_k)) + disturbances_k

    The shares allow for meters that are older or newer than the units' reports, or that average.
    """

    def __init__(self, matrix: Array, ranges: Array, errors: Array) -> None:
        # In these units the entries of a row are about as uncertain as each other.
        effects = (matrix * ranges) ** 2
        effects = np.mean(effects / (effects.mean(axis=1, keepdims=True) + TINY), axis=0)
        self._units = ranges / np.sqrt((2.0 * effects + 1.0) / 3.0)
        self._belief = Belief.around(matrix * self._units, errors)
        self._samples, self._disturbances = Samples(), Disturbances()
        self._noise = np.zeros(len(matrix))  # the meters' variances, up to one factor
        self.shares, self._sureness = np.zeros(len(SHIFTS)), UNSURE
        self.probed = False  # whether the block that is being filled holds probes
        self.restarts = 0

    @property
    def matrix(self) -> Array:
        return self._belief.matrix / self._units

    @property
    def scales(self) -> Array:
        """For each meter, the usual effect of a unit that moves through its range."""
        return self._belief.scales

    def doubt(self, prices: Array) -> Array:
        """The standard deviation of prices @ matrix."""
        return self._belief.deviations(prices) / self._units

    def restart(self) -> None:
        """The grid may have changed: keep the estimate, and doubt it."""
        self._belief = Belief.around(self._belief.matrix, CHANGE_ERRORS)
        self._samples, self.restarts = Samples(), self.restarts + 1

    def add(self, applied: Array, reading: Array, missed: int) -> bool:
        """Take a sample that follows `missed` lost ones. Return whether the matrix has changed."""
        if (block := self._samples.add(applied / self._units, reading, missed)) is None:
            return False
        probed, self.probed = self.probed, False
        return self._learn(block, probed)

    def _learn(self, block: Block, probed: bool) -> bool:
        belief, moves = self._belief, block.moves(self.shares)
        finest, misses = (FINEST * self.scales) ** 2, block.changes - moves @ belief.matrix.T
        if not self._noise.any():
            self._noise = np.mean(misses**2, axis=0) + finest
        # In this unit, a sum of squares over the meters is the mean of each over its noise.
        rows = some(self._noise.size)
        unit = np.sqrt(self._noise[rows] * self._noise[rows].size)
        matrix, doubt = belief.matrix[rows].T / unit, belief.covariance(self._noise)
        missed = np.sum((misses[:, rows] / unit) ** 2)
        if not probed and np.vdot(moves @ doubt, moves) < STILL * missed:
            return False

        reach = matrix @ matrix.T + doubt
        effects = (block.steps @ reach * block.steps).sum(axis=(0, 2)) / len(SHIFTS)
        self._disturbances.begin(block, missed / BLOCK, effects, float(finest[rows] @ unit**-2.0))
        shares, sureness = self._align(block, block.changes[:, rows] / unit, matrix, doubt)
        whiten, floor = self._disturbances.whitening()
        moves, changes = whiten @ block.moves(shares), whiten @ block.changes
        belief = belief.after(moves, changes, self._noise)
        left = np.mean((changes - moves @ belief.matrix.T) ** 2, axis=0) + floor * finest

        # Without probes the units may only be answering the loads, which would seem their effect.
        unexplained = max(np.mean(left / self._noise), 1.0)
        if not probed and np.sum((changes[:, rows] / unit) ** 2) / BLOCK < EXPLAINED * unexplained:
            return False
        self._belief, self.shares = belief, shares
        self._sureness = sureness + SHARES_MEMORY * (UNSURE - sureness)
        self._noise = self._noise + MEMORY * (left / np.mean(left / self._noise) - self._noise)
        return True

    def _align(
        self, block: Block, changes: Array, matrix: Array, doubt: Array
    ) -> tuple[Array, Array]:
        """The shares and the inverse of their covariance, by Gauss-Newton steps. What the `doubt`
        about the matrix could explain counts as one more disturbance."""
        shares = self.shares
        for _ in range(ROUNDS):
            moves = block.moves(shares)
            misses, doubted = changes - moves @ matrix, moves @ doubt
            inverse = self._disturbances.fit(misses, doubted @ moves.T)
            effects = block.shifts @ (matrix + doubted.T @ inverse @ misses)
            weighed = (inverse @ effects).reshape(len(SHIFTS), -1)
            sureness = self._sureness + weighed @ effects.reshape(len(SHIFTS), -1).T
            pull = weighed @ misses.ravel() + self._sureness @ (self.shares - shares)
            shares = shares + np.linalg.solve(sureness, pull)
        return shares, sureness

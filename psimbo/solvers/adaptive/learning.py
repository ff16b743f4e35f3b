"""Learn how the set-points move the meters, while the loop runs."""

from functools import cache

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.repeats import BRIDGED
from psimbo.solvers.adaptive.regression import TINY, Belief

BLOCK = 20  # samples from one fit to the next
LEAD = 6  # earlier samples, on which a filter settles
SKEWS = (0, 1, -1)  # samples by which the meters may be older than the units' reports
WINDOW = LEAD + BLOCK + 2  # with a sample at each end for those
# ((1 - z⁻¹) / (1 - pole · z⁻¹))^order, as (order, pole). They suit white noise at first, then loads
# that wander, and at last loads that move smoothly.
FILTERS = ((1, 0.85), (1, 0.5), (1, 0.0), (2, 0.5), (2, 0.0))

# The relative errors that are thought possible: of a model, of a guess, and after a change.
MODEL_ERRORS = np.geomspace(0.003, 0.3, 7)
GUESS_ERRORS = np.array([0.7, 2.0, 6.0])
CHANGE_ERRORS = np.array([0.03, 0.1, 0.3, 1.0])

ROUNDS = 3  # of fitting, and weighing the samples by their misses
TAILS = 2.0  # the degrees of freedom of the misses, which have outliers where a message was lost
OVERSTATED = 1.3  # by how much those weights overrate what Gaussian samples tell
MISALIGNED = 0.05  # of a move's squared effect is noise under a skew, as messages come unevenly
# No meter is taken to be finer than this share of a unit's effect. Without noise, smooth loads
# would pass for an effect of the units' smooth answer to them.
FINEST = 1e-3
EXPLAINED = 3.0  # a block without probes counts if the fit leaves this many times less than it had
STILL = 0.05  # and none is tried if, by the model, the units made less than this share of the miss
MEMORY = 0.2  # the weight of a block in the meters' noise
SKEW_MEMORY = 0.1  # and in the evidence on the skew


class Learner:
    """It fits  F(reading) = matrix @ F(applied)  to each block of samples, where F is a filter that
    takes out the loads' drift. The filter and the skew are those that leave the least miss."""

    def __init__(self, matrix: Array, ranges: Array, guessed: bool) -> None:
        # In these units the entries of a row are about as uncertain as each other.
        effects = (matrix * ranges) ** 2
        effects = np.mean(effects / (effects.mean(axis=1, keepdims=True) + TINY), axis=0)
        self._units = ranges / np.sqrt((2.0 * effects + 1.0) / 3.0)
        self._belief = Belief.around(
            matrix * self._units, GUESS_ERRORS if guessed else MODEL_ERRORS
        )
        self.probed = False  # whether the block that is being filled holds probes
        self._samples: list[Array] = []  # each the applied set-points and then the readings
        self._noise = np.zeros(len(matrix))  # the meters' variances, up to one factor
        self._misfits = np.zeros(len(SKEWS))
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
        return np.asarray(np.sqrt(prices**2 @ self._belief.variances) / self._units)

    def restart(self) -> None:
        """The grid may have changed: keep the estimate, and doubt it."""
        self._belief = Belief.around(self._belief.matrix, CHANGE_ERRORS)
        self._samples, self.restarts = [], self.restarts + 1

    def add(self, applied: Array, reading: Array, missed: int) -> bool:
        """Return whether the matrix has changed. A few samples that were `missed` before this one
        are interpolated, since a gap would show as a jump of the loads and of the units alike."""
        samples, new = self._samples, np.concatenate([applied / self._units, reading])
        if samples and 0 < missed <= BRIDGED:
            samples.extend(np.linspace(samples[-1], new, missed + 2)[1:-1])
        samples.append(new)
        if len(samples) < WINDOW:
            return False
        x, readings = np.split(np.array(samples[:WINDOW]), [applied.size], axis=1)
        del samples[:BLOCK]
        aligned = np.array([x[1 - skew : len(x) - 1 - skew] for skew in SKEWS])
        probed, self.probed = self.probed, False
        return self._learn(_filters() @ aligned[:, None], _filters() @ readings[1:-1], probed)

    def _learn(self, moves: Array, changes: Array, probed: bool) -> bool:
        """From moves by skew, filter, sample and unit, and changes by filter, sample and meter."""
        misses = changes - moves @ self._belief.matrix.T
        if not self._noise.any():
            self._noise = self._squares(misses).mean(axis=2).min(axis=(0, 1))
        skew, best, _ = self._choose(misses)
        energy = self._energy(misses[skew, best])
        moved = np.sum(moves[skew, best] ** 2) / BLOCK * np.mean(self.scales**2 / self._noise)
        if not probed and moved < STILL * energy.mean():
            return False

        for _ in range(ROUNDS):
            variances = OVERSTATED * (TAILS * np.median(energy) + energy) / (TAILS + 1.0)
            weights = 1.0 / (variances + MISALIGNED * moved * abs(SKEWS[skew]))
            samples = moves[skew, best], changes[best], weights, self._noise
            belief, factors = self._belief.after(*samples)
            misses = changes - moves @ belief.matrix.T
            left = factors * misses[skew, best]
            energy, (skew, best, misfits) = self._energy(left), self._choose(misses)

        # Without probes the units may only be answering the loads, which would seem their effect.
        if not probed and self._energy(changes[best]).mean() < EXPLAINED * energy.mean():
            return False
        self._belief = belief
        self._misfits = (1.0 - SKEW_MEMORY) * misfits
        noise = self._squares(left).mean(axis=0) / energy.mean()
        self._noise = self._noise + MEMORY * (noise - self._noise)
        return True

    def _choose(self, misses: Array) -> tuple[int, int, Array]:
        """The skew and the filter that miss least, and each skew's misfit so far. It goes by
        logarithms, so that neither an outlier nor a near hit decides."""
        energy = self._energy(misses)
        loudness = np.log(energy + energy.mean(axis=-1).min() / 3.0).mean(axis=-1)
        misfits = self._misfits + loudness.min(axis=1)
        skew = int(misfits.argmin())
        return skew, int(loudness[skew].argmin()), misfits - misfits[skew]

    def _squares(self, misses: Array) -> Array:
        return np.asarray(misses**2 + (FINEST * self.scales) ** 2)

    def _energy(self, misses: Array) -> Array:
        """Of each sample: its mean square over the meters, each in the unit of its noise."""
        return np.asarray(self._squares(misses) @ (1.0 / self._noise) / self._noise.size)


@cache
def _filters() -> Array:
    """Each as the matrix that takes LEAD + BLOCK samples, from rest at the first, to BLOCK.
    It takes out their mean too, which is what a steady ramp of the loads leaves."""
    size = LEAD + BLOCK
    identity, shift, matrices = np.eye(size), np.eye(size, k=-1), []
    for order, pole in FILTERS:
        once = np.linalg.solve(identity - pole * shift, identity - shift)
        matrices.append(np.linalg.matrix_power(once, order) @ (identity - identity[0]))
    kept = np.array(matrices)[:, LEAD:]
    return np.asarray(kept - kept.mean(axis=1, keepdims=True))

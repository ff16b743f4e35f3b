"""Collect samples of powers and readings into the blocks from which sensitivities are learnt."""

from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.repeats import MAX_BRIDGED_LOSSES

BLOCK_SIZE = 20  # The number of samples from one fit to the next.
BLOCK_SPAN = BLOCK_SIZE + 2  # The number of samples that BLOCK_SIZE second differences need.
# The shifts s, in samples, by which a meter may be out of step with the units' reports (its
# "skew"). Reading k then partly reflects the powers of sample k - s.
SHIFTS = (1, -1)
LEAD_IN = max(SHIFTS)  # The number of samples before a block that the shifts reach back to.
WINDOW = LEAD_IN + BLOCK_SPAN - min(SHIFTS)  # The number of samples that a block needs in all.


@dataclass(frozen=True)
class SampleBlock:
    """The data for one fit of the sensitivities.

    The first three fields are second differences in time, which remove the loads' level and any
    steady ramp. Below, x_k holds the powers that the units report at sample k.
    """

    changes: Array  # The differenced readings, of shape (BLOCK_SIZE, meters).
    moves: Array  # The differenced x, of shape (BLOCK_SIZE, units).
    skew_terms: Array  # The differenced `steps`, of shape (shifts, BLOCK_SIZE, units).
    steps: Array  # x_{k-s} - x_k for each s in SHIFTS, of shape (shifts, BLOCK_SPAN, units).
    lost: Array  # Whether each of the BLOCK_SPAN samples was lost, and so interpolated.
    near_gap: Array  # Whether each of those samples is next to a lost one.

    def aligned_moves(self, skew: Array) -> Array:
        """Return the second differences of the units' powers, at the times that the meters sampled.

        `skew` holds, for each shift in SHIFTS, the fraction of a reading that has that shift.
        """
        return np.asarray(self.moves + (self.skew_terms.T @ skew).T)


class SampleBuffer:
    """Stores samples until they fill a block."""

    def __init__(self) -> None:
        self._rows: list[Array] = []  # Each row holds the applied powers, followed by the readings.
        self._lost: list[bool] = []

    def add(self, applied: Array, reading: Array, missed: int) -> SampleBlock | None:
        """Add a sample that arrived after `missed` lost samples. Return a block if one is full.

        A short gap is interpolated, because otherwise the loads and the units would seem to jump
        together.
        """
        rows, new = self._rows, np.concatenate([applied, reading])
        if rows and 0 < missed <= MAX_BRIDGED_LOSSES:
            slope = (new - rows[-1]) / (missed + 1)
            rows += [new - steps_back * slope for steps_back in range(missed, 0, -1)]
            self._lost += [True] * missed
        rows.append(new)
        self._lost.append(False)
        if len(rows) < WINDOW:
            return None

        table, span = np.array(rows), slice(LEAD_IN, LEAD_IN + BLOCK_SPAN)
        x, readings = table[:, : applied.size], table[span, applied.size :]
        steps = np.array([x[LEAD_IN - shift :][:BLOCK_SPAN] for shift in SHIFTS]) - x[span]
        lost = np.array(self._lost)[span]
        near_gap = np.convolve(self._lost, [1, 0, 1], "same")[span] > 0
        del rows[:BLOCK_SIZE], self._lost[:BLOCK_SIZE]
        return SampleBlock(
            changes=SECOND_DIFFERENCE @ readings,
            moves=SECOND_DIFFERENCE @ x[span],
            skew_terms=SECOND_DIFFERENCE @ steps,
            steps=steps,
            lost=lost,
            near_gap=near_gap,
        )


def difference_matrix(order: int) -> Array:
    """Return the matrix that takes differences of the given `order` of consecutive samples.

    The matrix maps BLOCK_SIZE + `order` samples to BLOCK_SIZE differences.
    """
    return np.diff(np.eye(BLOCK_SIZE + order), order, axis=0)


SECOND_DIFFERENCE = difference_matrix(2)

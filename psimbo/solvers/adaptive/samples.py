"""Gather the samples that the sensitivities are learnt from into blocks."""

from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.repeats import BRIDGED

BLOCK = 20  # samples from one fit to the next
SPAN = BLOCK + 2  # the samples that their second differences take
SHIFTS = (1, -1)  # a reading may hold a share of what the units gave this many samples before
LEAD = max(SHIFTS)
WINDOW = LEAD + SPAN - min(SHIFTS)


@dataclass(frozen=True)
class Block:
    """The first three are second differences, which leave out the loads' level and steady ramps."""

    changes: Array  # of the readings: (BLOCK, meters)
    reported: Array  # of what the units gave: (BLOCK, units)
    shifts: Array  # of the steps: (shifts, BLOCK, units)
    steps: Array  # x_{k-s} - x_k: (shifts, SPAN, units)
    lost: Array  # which of those samples never came
    near_gap: Array  # and which are beside one that did not

    def moves(self, shares: Array) -> Array:
        """The units' second differences, as the meters saw them."""
        return np.asarray(self.reported + (self.shifts.T @ shares).T)


class Samples:
    def __init__(self) -> None:
        self._rows: list[Array] = []  # each the applied set-points and then the readings
        self._lost: list[bool] = []

    def add(self, applied: Array, reading: Array, missed: int) -> Block | None:
        """Return a block when one is full. A few samples that were `missed` before this one are
        interpolated, since a gap would show as a jump of the loads and of the units alike."""
        rows, new = self._rows, np.concatenate([applied, reading])
        if rows and 0 < missed <= BRIDGED:
            step = (new - rows[-1]) / (missed + 1)
            rows += [new - left * step for left in range(missed, 0, -1)]
            self._lost += [True] * missed
        rows.append(new)
        self._lost.append(False)
        if len(rows) < WINDOW:
            return None

        both, now = np.array(rows), slice(LEAD, LEAD + SPAN)
        x, readings = both[:, : applied.size], both[now, applied.size :]
        steps = np.array([x[LEAD - shift :][:SPAN] for shift in SHIFTS]) - x[now]
        gaps = np.array(self._lost)[now], np.convolve(self._lost, [1, 0, 1], "same")[now] > 0
        del rows[:BLOCK], self._lost[:BLOCK]
        return Block(SECOND @ readings, SECOND @ x[now], SECOND @ steps, steps, *gaps)


def differences(order: int) -> Array:
    """The matrix that takes differences of this order, and leaves BLOCK of them."""
    return np.diff(np.eye(BLOCK + order), order, axis=0)


SECOND = differences(2)

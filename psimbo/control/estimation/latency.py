"""Find how late the gradient answers a move.

A move Δx changes the gradient by AΔx, which lies in a ball that the spectrum gives. So each
possible delay can be scored by how much of the gradient's changes the moves leave unexplained.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import sets
from psimbo.jit import kernel

LONGEST_DELAY = 16  # steps; a move that has had no answer by then is given up
FREE_MOVES = 6  # gradient steps before the first pause: from a cold start they are large enough
PAUSE = 4  # changes without a move behind them, from which the background is judged
SIGNIFICANT = 3.0  # an answer, and the best delay's lead, must be this many times the background
KICK = 8.0  # a kick aims at an answer of this many times the background
KICKS = 6  # after that many the best delay is taken, whatever its lead
SHOWN = 0.05  # a device has begun a move when its reported output has made this share of it
ROUNDING = 1e-9  # scores below this share of L‖x‖ + ‖∇f‖ mean nothing


class Evidence:
    """The score of each delay from 0 to LONGEST, with older steps discounted by `forgetting`."""

    def __init__(self, x: Array, spectrum: tuple[float, float], forgetting: float) -> None:
        self.unexplained = np.zeros(LONGEST_DELAY + 1)
        self._settings = (*spectrum, forgetting)
        self._points = np.tile(x, (LONGEST_DELAY + 2, 1))  # the latest set-points, newest first
        self._gradient = np.full(x.size, np.nan)

    def add(self, x: Array, gradient: Array) -> float:
        """Take the set-point in force and the gradient that arrives. Return the best score."""
        return _add(self._points, self._gradient, x, gradient, *self._settings, self.unexplained)


class ReportEvidence:
    """The same from reported outputs y: for the right delay d, and devices with any lag,
    y_k - y_{k-1} is a fixed share of x_{k-d} - y_{k-1}."""

    def __init__(self, x: Array, forgetting: float) -> None:
        self.unexplained = np.zeros(LONGEST_DELAY + 1)
        self._forgetting = forgetting
        self._points = np.tile(x, (LONGEST_DELAY + 1, 1))
        self._sums = np.zeros((3, LONGEST_DELAY + 1))  # of each delay's regression
        self._last, self._fresh = x, False

    def add(self, x: Array, at: Array) -> float:
        """Take the set-point in force and the output that is reported. Return the best score."""
        fresh = not vectors.equal(at, self._last)  # a repeated report breaks two differences
        forgetting = self._forgetting if fresh and self._fresh else 0.0
        least = _echo(self._points, x, self._last, at, forgetting, self._sums, self.unexplained)
        self._last, self._fresh = at, fresh
        return least


class DelayEstimator:
    """Make a gradient step, hold it until the gradient answers, and go on so. From a cold start
    that is as fast as taking turns.

    The gradient also changes by itself, so the best delay must lead by several times that
    background. If gradient steps are too small for this, a kick is added to them.
    """

    def __init__(self, x: Array, spectrum: tuple[float, float], resting: int = 0) -> None:
        self._spectrum, self._step_size = spectrum, 2.0 / sum(spectrum)
        self._resting = resting  # steps to hold first, until earlier moves have been answered
        self._evidence = Evidence(x, spectrum, forgetting=1.0)
        self._last: Array | None = None  # the last gradient, or the last reported output
        self._move: Array | None = None  # that waits for its answer
        self._changes: deque[float] = deque(maxlen=2 * PAUSE)  # those that answered no move
        self._waited = self._answers = self._kicks = 0
        self._boost = 1.0
        signs = np.random.default_rng(0).choice([-1.0, 1.0], x.size)
        self._direction = signs / math.sqrt(x.size)

    def watch(self, at: Array) -> int | None:
        """The delay, as soon as a move shows in the outputs that come with the measurements."""
        last, self._last, move = self._last, at, self._move
        if last is None or move is None:
            return None
        if (at - last) @ move >= SHOWN * (move @ move):
            return self._waited
        self._wait(move)
        return None

    def listen(self, x: Array, gradient: Array) -> int | None:
        """The delay, as soon as the gradients have made it clear."""
        if self._resting:
            return None
        self._evidence.add(x, gradient)
        last, self._last, move = self._last, gradient, self._move
        if last is None:
            return None
        change = gradient - last
        if move is not None and self._is_answer(change, move):
            self._move = None
            self._answers += 1
        else:
            # Until the gradient has changed once, the first measurement may only be repeated.
            if change.any() or self._changes or self._answers:
                self._changes.append(float(np.linalg.norm(change)))
            if move is not None:
                self._wait(move)
        return self._verdict() if self._move is None and self._heard else None

    def next(self, x: Array, gradient: Array, limits: Any) -> Array:
        """The set-point to go on with."""
        pausing = self._resting or (self._answers >= FREE_MOVES and not self._heard)
        self._resting = max(self._resting - 1, 0)
        if pausing or self._move is not None:
            return sets.project(x, limits)
        new, length = sets.descend(x, self._step_size, gradient, limits)
        if not length > 0.0:  # it is at the optimum, where the delay does no harm
            return new
        size = KICK * self._boost * self._background * self._step_size
        if size > 0.0:
            new = sets.project(new + (-1.0) ** self._kicks * size * self._direction, limits)
            self._kicks += 1
        if not np.array_equal(new, x):
            self._move, self._waited = new - x, 0
        return new

    @property
    def _heard(self) -> bool:
        return len(self._changes) >= PAUSE

    @property
    def _background(self) -> float:
        """How much the gradient changes by itself, leaving out one jump."""
        return sorted(self._changes)[-2] if self._heard else 0.0

    def _is_answer(self, change: Array, move: Array) -> bool:
        length = float(np.linalg.norm(move))
        least = max(self._spectrum[0] * length / 2.0, SIGNIFICANT * self._background)
        return bool(change @ move >= least * length)

    def _wait(self, move: Array) -> None:
        """Give a move up when its time is over, or when it is too small to be heard anyway."""
        self._waited += 1
        faint = self._spectrum[1] * np.linalg.norm(move) < SIGNIFICANT * self._background
        if self._waited > LONGEST_DELAY or (faint and not self._kicks):
            self._move = None
            self._boost *= 2.0 if self._kicks else 1.0

    def _verdict(self) -> int | None:
        scores = self._evidence.unexplained
        best, second = np.argsort(scores, kind="stable")[:2]
        needed = SIGNIFICANT * self._background * math.sqrt(self._answers)
        clear = self._answers >= 2 and scores[second] - scores[best] > needed
        return int(best) if clear or self._kicks >= KICKS else None


@kernel
def _push(points: Array, x: Array) -> None:
    for i in range(x.size):
        for j in range(len(points) - 1, 0, -1):
            points[j, i] = points[j - 1, i]
        points[0, i] = x[i]


@kernel
def _echo(
    points: Array, x: Array, last: Array, at: Array, forgetting: float, sums: Array, scores: Array
) -> float:
    """A `forgetting` of 0 leaves this report out."""
    _push(points, x)
    least = math.inf
    for delay in range(scores.size):
        if forgetting:
            for row in range(3):
                sums[row, delay] *= forgetting
            for i in range(x.size):
                asked, made = points[delay, i] - last[i], at[i] - last[i]
                sums[0, delay] += asked * asked
                sums[1, delay] += asked * made
                sums[2, delay] += made * made
        fitted = sums[1, delay] / sums[0, delay] * sums[1, delay] if sums[0, delay] > 0.0 else 0.0
        scores[delay] = math.sqrt(max(sums[2, delay] - fitted, 0.0))
        least = min(least, scores[delay])
    return least + math.sqrt(ROUNDING * sums[2, 0])


@kernel
def _add(
    points: Array,
    last: Array,
    x: Array,
    gradient: Array,
    low: float,
    high: float,
    forgetting: float,
    scores: Array,
) -> float:
    _push(points, x)
    scale = 0.0
    for i in range(x.size):
        scale += high * abs(x[i]) + abs(gradient[i])
    least = math.inf
    for delay in range(scores.size):
        off_middle = length = 0.0
        for i in range(x.size):
            move = points[delay, i] - points[delay + 1, i]
            off_middle += (gradient[i] - last[i] - (low + high) / 2.0 * move) ** 2
            length += move * move
        outside = math.sqrt(off_middle) - (high - low) / 2.0 * math.sqrt(length)
        scores[delay] = forgetting * scores[delay] + (outside if outside > 0.0 else 0.0)
        least = min(least, scores[delay])
    for i in range(x.size):
        last[i] = gradient[i]
    return least + ROUNDING * scale

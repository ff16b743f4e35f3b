"""Estimate the loop's delay: the number of steps until a set-point move shows in the gradient.

A move Δx changes the gradient by AΔx, where A is the cost's Hessian. The bounds μ and L on A's
eigenvalues (the spectrum) confine that change to a ball: ‖AΔx - ½(L + μ)Δx‖ ≤ ½(L - μ)‖Δx‖. Each
candidate delay d pairs an observed change with the move of d steps earlier, and so with a ball. The
delay's score is the summed distance by which the changes lie outside their balls. The lowest score
is the best.

The background is the change of the gradient per step that disturbances cause without any move.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import sets
from psimbo.jit import kernel

LONGEST_DELAY = 16  # the most steps that the estimator waits for the response to a move
# The number of gradient steps that are taken before the estimator first pauses to measure the
# background. From a cold start, these steps are large enough to stand out from the background.
MOVES_BEFORE_PAUSE = 6
BACKGROUND_SAMPLES = 4  # this many changes of the gradient are needed to judge the background
# A change of the gradient counts as a response to a move only if it exceeds the background by this
# factor. The gap between the scores of the two best delays is tested with the same factor.
SIGNIFICANCE = 3.0
PROBE_RESPONSE = 8.0  # a probe (a test move) aims at a response of this many times the background
MAX_PROBES = 6  # after this many probes the best delay is accepted, however small its lead
# The devices count as having responded once their power has changed by this fraction of a move.
RESPONSE_SHARE = 0.05
ROUNDING = 1e-9  # scores below this fraction of L‖x‖ + ‖∇f‖ are rounding error


class GradientDelayScores:
    """The scores of the delays from 0 to LONGEST_DELAY, computed from the gradients.

    `unexplained[d]` sums the changes of the gradient that a delay of d steps cannot explain. Older
    steps are discounted by the forgetting factor `forgetting`.
    """

    def __init__(self, x: Array, spectrum: tuple[float, float], forgetting: float) -> None:
        self.unexplained = np.zeros(LONGEST_DELAY + 1)
        self._settings = (*spectrum, forgetting)
        self._points = np.tile(x, (LONGEST_DELAY + 2, 1))  # the latest set-points, newest first
        self._gradient = np.full(x.size, np.nan)

    def add(self, x: Array, gradient: Array) -> float:
        """Update the scores with the current set-point `x` and the newly arrived `gradient`.

        Return the best score plus an allowance for rounding.
        """
        return _score_gradients(
            self._points, self._gradient, x, gradient, *self._settings, self.unexplained
        )


class ReportDelayScores:
    """The scores of the delays from 0 to LONGEST_DELAY, computed from the devices' outputs y.

    An output is the power that a device delivers. With the true delay d and any first-order lag,
    y_k - y_{k-1} = c · (x_{k-d} - y_{k-1}) for a constant c. `unexplained[d]` is the norm of the
    residual when c is fitted by least squares.
    """

    def __init__(self, x: Array, forgetting: float) -> None:
        self.unexplained = np.zeros(LONGEST_DELAY + 1)
        self._forgetting = forgetting
        self._points = np.tile(x, (LONGEST_DELAY + 1, 1))
        self._sums = np.zeros((3, LONGEST_DELAY + 1))  # the sums of each delay's regression
        self._last, self._last_was_fresh = x, False

    def add(self, x: Array, at: Array) -> float:
        """Update the scores with the current set-point `x` and the reported outputs `at`.

        Return the best score plus an allowance for rounding.
        """
        # A report that repeats the last one may stand for a lost report. Then y_k - y_{k-1} is
        # wrong at this step and at the next, so the fit leaves out both steps.
        fresh = not vectors.equal(at, self._last)
        forgetting = self._forgetting if fresh and self._last_was_fresh else 0.0
        best_score = _score_reports(
            self._points, x, self._last, at, forgetting, self._sums, self.unexplained
        )
        self._last, self._last_was_fresh = at, fresh
        return best_score


class DelayEstimator:
    """An experiment that measures the delay while it moves the set-points towards the optimum.

    The estimator takes a gradient step, holds the set-points until the gradient responds, and
    repeats. From a cold start, this procedure converges as fast as a solver that knows the delay
    and waits for each response.

    A delay is accepted once its score is lower than every other score by several times the
    background. If the gradient steps are too small to open that gap, a small test move (a probe) is
    added to each step.
    """

    def __init__(self, x: Array, spectrum: tuple[float, float], resting: int = 0) -> None:
        self._spectrum, self._step_size = spectrum, 2.0 / sum(spectrum)
        # The set-points are first held for this many steps, until earlier moves have taken effect.
        self._resting = resting
        self._evidence = GradientDelayScores(x, spectrum, forgetting=1.0)
        self._last: Array | None = None  # the last gradient, or the last reported output
        self._pending_move: Array | None = None  # the move that is waiting for its response
        # The norms of the latest changes of the gradient, leaving out the responses to moves.
        self._background_changes: deque[float] = deque(maxlen=2 * BACKGROUND_SAMPLES)
        self._waited = self._responses = self._probes = 0
        self._probe_factor = 1.0
        signs = np.random.default_rng(0).choice([-1.0, 1.0], x.size)
        self._probe_direction = signs / math.sqrt(x.size)

    def watch(self, at: Array) -> int | None:
        """Return the delay if the pending move shows in the reported outputs `at`, else None."""
        last, self._last, move = self._last, at, self._pending_move
        if last is None or move is None:
            return None
        if (at - last) @ move >= RESPONSE_SHARE * (move @ move):
            return self._waited
        self._wait(move)
        return None

    def observe(self, x: Array, gradient: Array) -> int | None:
        """Process the latest gradient. Return the delay if the evidence is clear, else None."""
        if self._resting:
            return None
        self._evidence.add(x, gradient)
        last, self._last, move = self._last, gradient, self._pending_move
        if last is None:
            return None
        change = gradient - last
        if move is not None and self._is_response(change, move):
            self._pending_move = None
            self._responses += 1
        else:
            # Until the gradient has changed once, the loop may merely be repeating its first
            # measurement, which says nothing about the background.
            if change.any() or self._background_changes or self._responses:
                self._background_changes.append(float(np.linalg.norm(change)))
            if move is not None:
                self._wait(move)
        return (
            self._decide_delay() if self._pending_move is None and self._background_known else None
        )

    def next(self, x: Array, gradient: Array, limits: Any) -> Array:
        """Return the next set-point: `x` while waiting, or else a gradient step plus any probe."""
        pausing = self._resting or (
            self._responses >= MOVES_BEFORE_PAUSE and not self._background_known
        )
        self._resting = max(self._resting - 1, 0)
        if pausing or self._pending_move is not None:
            return sets.project(x, limits)
        new, length = sets.descend(x, self._step_size, gradient, limits)
        if not length > 0.0:  # the set-point is optimal, so the delay does no harm
            return new
        probe_size = PROBE_RESPONSE * self._probe_factor * self._background * self._step_size
        if probe_size > 0.0:
            new = sets.project(
                new + (-1.0) ** self._probes * probe_size * self._probe_direction, limits
            )
            self._probes += 1
        if not np.array_equal(new, x):
            self._pending_move, self._waited = new - x, 0
        return new

    @property
    def _background_known(self) -> bool:
        """Whether enough changes have been seen to judge the background."""
        return len(self._background_changes) >= BACKGROUND_SAMPLES

    @property
    def _background(self) -> float:
        """The size of the background: its second largest sample, so that one jump is ignored."""
        return sorted(self._background_changes)[-2] if self._background_known else 0.0

    def _is_response(self, change: Array, move: Array) -> bool:
        """Return whether the gradient's `change` along `move` is large enough to be a response."""
        length = float(np.linalg.norm(move))
        threshold = max(self._spectrum[0] * length / 2.0, SIGNIFICANCE * self._background)
        return bool(change @ move >= threshold * length)

    def _wait(self, move: Array) -> None:
        """Count a step of waiting, and abandon a move that is overdue or too small to detect."""
        self._waited += 1
        undetectable = self._spectrum[1] * np.linalg.norm(move) < SIGNIFICANCE * self._background
        if self._waited > LONGEST_DELAY or (undetectable and not self._probes):
            self._pending_move = None
            self._probe_factor *= 2.0 if self._probes else 1.0

    def _decide_delay(self) -> int | None:
        """Return the best delay if it clearly wins or no probes are left, and otherwise None."""
        scores = self._evidence.unexplained
        best, second = np.argsort(scores, kind="stable")[:2]
        needed = SIGNIFICANCE * self._background * math.sqrt(self._responses)
        clear = self._responses >= 2 and scores[second] - scores[best] > needed
        return int(best) if clear or self._probes >= MAX_PROBES else None


@kernel
def _push(points: Array, x: Array) -> None:
    """Shift the history `points` back by one step, and store `x` in row 0."""
    for i in range(x.size):
        for j in range(len(points) - 1, 0, -1):
            points[j, i] = points[j - 1, i]
        points[0, i] = x[i]


@kernel
def _score_reports(
    points: Array, x: Array, last: Array, at: Array, forgetting: float, sums: Array, scores: Array
) -> float:
    """Update each delay's regression on the reported outputs, and write the residuals to `scores`.

    Return the best score plus an allowance for rounding. A `forgetting` of 0 leaves this report out
    of the regression.
    """
    _push(points, x)
    best_score = math.inf
    for delay in range(scores.size):
        if forgetting:
            for row in range(3):
                sums[row, delay] *= forgetting
            for i in range(x.size):
                commanded, achieved = points[delay, i] - last[i], at[i] - last[i]
                sums[0, delay] += commanded * commanded
                sums[1, delay] += commanded * achieved
                sums[2, delay] += achieved * achieved
        fitted = sums[1, delay] / sums[0, delay] * sums[1, delay] if sums[0, delay] > 0.0 else 0.0
        scores[delay] = math.sqrt(max(sums[2, delay] - fitted, 0.0))
        best_score = min(best_score, scores[delay])
    return best_score + math.sqrt(ROUNDING * sums[2, 0])


@kernel
def _score_gradients(
    points: Array,
    last: Array,
    x: Array,
    gradient: Array,
    low: float,
    high: float,
    forgetting: float,
    scores: Array,
) -> float:
    """Add to each delay's score how far the gradient's change lies outside that delay's ball.

    Return the best score plus an allowance for rounding.
    """
    _push(points, x)
    scale = 0.0
    for i in range(x.size):
        scale += high * abs(x[i]) + abs(gradient[i])
    best_score = math.inf
    for delay in range(scores.size):
        off_middle = length = 0.0
        for i in range(x.size):
            move = points[delay, i] - points[delay + 1, i]
            off_middle += (gradient[i] - last[i] - (low + high) / 2.0 * move) ** 2
            length += move * move
        outside = math.sqrt(off_middle) - (high - low) / 2.0 * math.sqrt(length)
        scores[delay] = forgetting * scores[delay] + (outside if outside > 0.0 else 0.0)
        best_score = min(best_score, scores[delay])
    for i in range(x.size):
        last[i] = gradient[i]
    return best_score + ROUNDING * scale

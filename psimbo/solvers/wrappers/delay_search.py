"""Run any solver under an unknown delay, by estimating the delay first."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.estimation.latency import (
    LONGEST_DELAY,
    DelayEstimator,
    GradientDelayScores,
    ReportDelayScores,
)
from psimbo.solvers.interface.solver import stepper
from psimbo.solvers.wrappers.delay import Wrapper

# Each possible delay is scored by its residual, the part of the recent measurements that it does
# not explain. This is the residuals' forgetting factor per step. It gives a memory of about 20
# steps, so that a change of the delay soon shows.
FORGETTING = 0.95
# The delay in use is rejected when its residual exceeds the best delay's by this factor.
REJECTION_RATIO = 4.0

Builder = Callable[[ArrayLike, int], Any]  # builds a solver from its first set-point and a delay


class AutoDelay(Wrapper):
    """A solver that estimates the delay from trial gradient steps, then starts an inner solver.

    `delay` is the estimate in steps, or None during a search. While the inner solver runs, every
    possible delay is scored by the residual that it leaves unexplained. A wrong delay makes the
    loop oscillate, and the oscillation shows in the scores. So a wrong estimate or a change of the
    delay starts a new search. If the caller passes `at`, the powers that the devices report, the
    right delay is found from those reports and no new search is needed.
    """

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], build: Builder) -> None:
        super().__init__(x0, spectrum)
        self.delay: int | None = None
        self._build = build
        # During the first search, attributes are read from this solver.
        self._inner = build(self.x, 0)
        self._observed_cost: tuple[Any, float] | None = None
        self._search = DelayEstimator(self._x, self.spectrum)
        self._gradient_evidence = GradientDelayScores(self._x, self.spectrum, FORGETTING)
        self._report_evidence = ReportDelayScores(self._x, FORGETTING)
        self._steps_run = 0  # steps since the inner solver started
        # For each delay, the residual at which that delay was last rejected.
        self._rejected_at = np.zeros(LONGEST_DELAY + 1)

    def _step_unchecked(self, gradient: Array, limits: Any, at: Array | None) -> Array:
        x = self._x
        if self.delay is None:
            self._start_solver(
                self._search.observe(x, gradient) if at is None else self._search.watch(at)
            )
        if self.delay is not None and at is not None:
            if self._rejects_delay(self.delay, self._report_evidence, at):
                self._start_solver(int(np.argmin(self._report_evidence.unexplained)))
        elif self.delay is not None and self._rejects_delay(
            self.delay, self._gradient_evidence, gradient
        ):
            self.delay, self._search = None, DelayEstimator(x, self.spectrum, resting=LONGEST_DELAY)

        if self.delay is None:
            self._x = self._search.next(x, gradient, limits)
            return self._x
        if self._observed_cost is not None:
            self._inner.observe(*self._observed_cost)
        # The delay estimators store `at` and the set-point. Both are copied, so that the inner
        # solver cannot modify the stored arrays.
        self._x = self._step(gradient, limits, None if at is None else at.copy()).copy()
        return self._x

    def _observe(self, cost: Any, time: float) -> None:
        self._observed_cost = (cost, time)

    def _start_solver(self, delay: int | None) -> None:
        """Start a new inner solver for `delay` at the present set-point, unless `delay` is None."""
        if delay is not None:
            self.delay, self._steps_run = delay, 0
            self._inner = self._build(self.x, delay)
            self._step = stepper(self._inner)
            self._gradient_evidence = GradientDelayScores(self._x, self.spectrum, FORGETTING)

    def _rejects_delay(
        self, delay: int, evidence: GradientDelayScores | ReportDelayScores, measured: Array
    ) -> bool:
        """Add a measurement to `evidence`, and return whether `delay` should be rejected.

        With a periodic signal, a wrong delay may always fit best, which would cause endless
        rejections. So a delay that was rejected before is rejected again only when its residual has
        grown well beyond its value at the last rejection.
        """
        best = evidence.add(self._x, measured)
        residual = evidence.unexplained.item(delay)
        self._steps_run += 1
        if self._steps_run <= LONGEST_DELAY or residual <= REJECTION_RATIO * max(
            best, self._rejected_at.item(delay)
        ):
            return False
        self._rejected_at[delay] = residual
        return True

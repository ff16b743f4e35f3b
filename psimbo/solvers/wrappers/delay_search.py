"""Any solver under an unknown delay: find the delay, then hand over."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.estimation.latency import (
    LONGEST_DELAY,
    DelayEstimator,
    Evidence,
    ReportEvidence,
)
from psimbo.solvers.interface.solver import stepper
from psimbo.solvers.wrappers.delay import Wrapper

FORGETTING = 0.95  # of the evidence that is gathered while the solver runs
DOUBT = 4.0  # the delay is sought again when another one explains this many times more

Builder = Callable[[ArrayLike, int], Any]  # makes a solver from its start and its delay


class FindingDelay(Wrapper):
    """Searches for the delay with gradient steps of its own, then starts the real solver.

    `delay` is None during a search. A wrong delay makes the loop swing, which shows the right one,
    so a mistake or a change of the delay leads to a new search. With `at`, the reported outputs
    show the right one by themselves.
    """

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], build: Builder) -> None:
        super().__init__(x0, spectrum)
        self.delay: int | None = None
        self._build = build
        self._inner = build(self.x, 0)  # lends its attributes until the real one starts
        self._observed: tuple[Any, float] | None = None
        self._search = DelayEstimator(self._x, self.spectrum)
        self._evidence = Evidence(self._x, self.spectrum, FORGETTING)
        self._echo = ReportEvidence(self._x, FORGETTING)
        self._running = 0  # steps since the search
        self._doubted = np.zeros(
            LONGEST_DELAY + 1
        )  # by delay, the score at which it was last doubted

    def _step_unchecked(self, gradient: Array, limits: Any, at: Array | None) -> Array:
        x = self._x
        if self.delay is None:
            self._start(self._search.listen(x, gradient) if at is None else self._search.watch(at))
        if self.delay is not None and at is not None:
            if self._in_doubt(self.delay, self._echo, at):
                self._start(int(np.argmin(self._echo.unexplained)))
        elif self.delay is not None and self._in_doubt(self.delay, self._evidence, gradient):
            self.delay, self._search = None, DelayEstimator(x, self.spectrum, resting=LONGEST_DELAY)

        if self.delay is None:
            self._x = self._search.next(x, gradient, limits)
            return self._x
        if self._observed is not None:
            self._inner.observe(*self._observed)
        # The evidence keeps `at` and the set-point, and the solver may change its own.
        self._x = self._step(gradient, limits, None if at is None else at.copy()).copy()
        return self._x

    def _observe(self, cost: Any, time: float) -> None:
        self._observed = (cost, time)

    def _start(self, delay: int | None) -> None:
        if delay is not None:
            self.delay, self._running = delay, 0
            self._inner = self._build(self.x, delay)
            self._step = stepper(self._inner)
            self._evidence = Evidence(self._x, self.spectrum, FORGETTING)

    def _in_doubt(self, delay: int, evidence: Evidence | ReportEvidence, measured: Array) -> bool:
        """A periodic signal can favour a wrong delay, so each doubt must outgrow the last."""
        least = evidence.add(self._x, measured)
        score = evidence.unexplained.item(delay)
        self._running += 1
        if self._running <= LONGEST_DELAY or score <= DOUBT * max(least, self._doubted.item(delay)):
            return False
        self._doubted[delay] = score
        return True

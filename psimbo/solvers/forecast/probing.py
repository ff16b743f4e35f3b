"""Decide when to run an experiment on the curvature, and how hard to probe in it."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.curvature import Curvature
from psimbo.control.estimation.predictors import POLYNOMIALS, PredictorBank, differencing
from psimbo.solvers.forecast import estimation

WANTED = 0.2  # the uncertainty that the size of a probe aims at
REFUTED = 3.0  # a model is dropped when a new fit explains the record this much better
ROUGHER = 10.0  # prediction errors that grow this much may be an oscillation from a wrong Â
EXACT = 1e-3  # smaller relative errors of Â change nothing, so no decision may hang on them
GLANCE = 3e-4  # size of a first try, as a share of the gradient step: enough on a smooth signal
RATIOS = (2.0, 30.0)  # bounds on the size of a probe over the unpredictable part of the signal


class Prober:
    """Runs experiments of 2n + 24 steps, paid for from a budget.

    Each step earns `budget` times half the length of POGD's move, which is at most POGD's error.
    The lengths of all probes together never exceed what was earned.
    """

    def __init__(self, size: int, spectrum: tuple[float, float], budget: float, seed: int) -> None:
        self.spent = 0.0
        self.refutations = 0  # how often A was found to have changed
        self._spectrum = spectrum
        self._budget = budget
        self._rng = np.random.default_rng(seed)
        self._record = np.zeros((2 * size + 24, 3, size))
        self._filled = -1  # rows of the record; -1 between experiments
        self._filters: list[Array] = []
        self._size = self._earned = self._typical = 0.0
        self._calm = math.inf  # the least prediction error since the last experiment
        self._ratio = RATIOS[0]
        self._glance = True  # the next experiment is a cheap first try
        self._wait = self._steps = 0
        self._interval = len(self._record)

    @property
    def running(self) -> bool:
        """Whether an experiment is under way."""
        return self._filled >= 0

    def alarm(self) -> None:
        """The curvature may have changed: look again at once."""
        if not (self.running and self._glance):
            self._look_again()

    def refute(self) -> None:
        """The curvature has changed: start a new experiment, whose record is not spoilt by that."""
        self.refutations += 1
        self._look_again()

    def _look_again(self) -> None:
        self._filled, self._wait, self._glance = -1, 0, True

    def record(self, x: Array, gradient: Array, probe: Array, model: Curvature) -> Curvature | None:
        """Take a measurement. The last one of an experiment returns the model to go on with."""
        self._record[self._filled] = x, gradient, probe
        self._filled += 1
        if self._filled < len(self._record):
            return None
        self._filled = -1
        if not self._budget:  # without probes the solver's own moves have to do
            self._record[1:, 2] = np.diff(self._record[:, 0], axis=0)
            self._record[0, 2] = self._record[1, 2]
        found = estimation.estimate(self._record, self._filters, model, self._spectrum, self._rng)
        chosen = self._judge(found, model)
        if found and not self._glance:
            self._ratio = float(np.clip(self._ratio * found.overall / WANTED, *RATIOS))
        # Look again soon while experiments teach something, and ever more rarely otherwise.
        taught = chosen is found and max(found.overall, EXACT) < model.overall / 2.0
        self._interval = len(self._record) if taught else 2 * self._interval
        if chosen.overall > 0.5:
            self._interval = min(self._interval, 8 * len(self._record))
        self._wait = self._interval
        self._glance = False
        return chosen

    def _judge(self, found: Curvature | None, model: Curvature) -> Curvature:
        if found is None:
            return model
        usable = found.trusted if self._budget else found.overall <= EXACT
        new, old = (estimation.misfit(self._record, self._filters, fit) for fit in (found, model))
        explicable = 2.0 * (found.uncertainty + model.uncertainty) + EXACT
        apart = estimation.difference(found, model) > explicable
        if apart or (old > REFUTED * new and model.trusted and not usable):
            self.refutations += 1
            return found if usable else Curvature.unknown(len(model.hessian), self._spectrum)
        wider = found.probed.shape[1] - model.probed.shape[1]
        # A change restarts the predictors, so it must be worth it.
        surer = max(found.uncertainty, EXACT) < model.uncertainty / 1.5
        better = wider > 0 or (wider == 0 and surer)
        return found if usable and better else model

    def next_probe(self, move: float, bank: PredictorBank, model: Curvature) -> Array | None:
        """Earn from POGD's `move`; return what to add to the next set-point, if anything."""
        self._steps += 1
        self._earned += self._budget * move / 2.0
        self._typical += (move - self._typical) / min(self._steps, 1000)
        self._wait -= 1
        if self.running:
            self._calm = math.inf
        elif bank.samples > 20:
            self._calm = min(self._calm, max(bank.level, 1e3 * bank.noise))
            if bank.level > ROUGHER * self._calm and model.trusted:
                self.alarm()
        if not self.running and (self._wait > 0 or not self._start(move, bank, model)):
            return None
        self.spent += self._size
        size = self._record.shape[2]
        return np.where(self._rng.random(size) < 0.5, -1.0, 1.0) * (self._size / math.sqrt(size))

    def _start(self, move: float, bank: PredictorBank, model: Curvature) -> bool:
        affordable = (self._earned - self.spent) / len(self._record)
        if not self._budget:
            size = 0.0
        elif self._glance:
            size = min(GLANCE * move, affordable)
            if size <= 1e3 * bank.noise:
                return False
        elif model.overall < EXACT and bank.level <= 1e3 * bank.noise:
            return False  # tracking is exact: there is nothing to gain
        else:
            needed = max(self._ratio * bank.unpredictable(), 1e3 * bank.noise)
            if not 0.0 < needed <= affordable or bank.samples < 10:
                return False
            size = max(needed, min(1e3 * needed, 0.1 * self._typical, affordable / 4.0))
        self._size, self._filled = size, 0
        self._filters = [differencing(order) for order in range(1, POLYNOMIALS)]
        self._filters += [taps for taps in bank.recurrences() if taps.size > 1]
        return True

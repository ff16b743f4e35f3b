"""Decide when to run an experiment that identifies the Hessian, and how large its probes are.

A probe is a small random change that is added to the set-point. A is the true Hessian, and Â is its
estimate. POGD is projected online gradient descent.
"""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.curvature import Curvature
from psimbo.control.estimation.predictors import (
    MAX_POLYNOMIAL_ORDER,
    PredictorBank,
    difference_filter,
)
from psimbo.solvers.forecast import estimation

TARGET_UNCERTAINTY = 0.2  # The probes are sized to reach this relative error of Â.
REJECTION_RATIO = 3.0  # Â is rejected if its residuals are this many times those of a new fit.
# If the prediction errors grow by this factor, a wrong Â may be causing an oscillation.
ERROR_GROWTH = 10.0
# A relative error of Â below this value does not affect the tracking, so the decisions below treat
# all such errors as equal.
NEGLIGIBLE_ERROR = 1e-3
# The length of a probe in a pilot (a first, cheap experiment), as a fraction of the gradient step's
# length. So small a probe is enough if the disturbance is smooth.
PILOT_AMPLITUDE = 3e-4
# The smallest and the largest ratio of a probe's length to the unpredictable part of the
# disturbance.
SIGNAL_TO_NOISE_BOUNDS = (2.0, 30.0)


class Prober:
    """Runs identification experiments of 2n + 24 steps, and pays for their probes from a budget.

    Each step earns  `budget` · move / 2,  where move is the length of POGD's move. Half of that
    length is a lower bound on POGD's tracking error. The total length of all probes never exceeds
    what was earned. The first experiment, and the first after a suspected change of A, is a pilot
    with tiny probes.

    Attributes:
        spent: the total length of all probes so far.
        rejections: how often Â was rejected because the true Hessian A had changed.
    """

    def __init__(self, size: int, spectrum: tuple[float, float], budget: float, seed: int) -> None:
        self.spent = 0.0
        self.rejections = 0
        self._spectrum = spectrum
        self._budget = budget
        self._rng = np.random.default_rng(seed)
        self._record = np.zeros((2 * size + 24, 3, size))
        self._filled = -1  # The number of filled rows of the record, or -1 between experiments.
        self._filters: list[Array] = []
        self._amplitude = self._earned = self._mean_move = 0.0
        self._least_error = math.inf  # The least prediction error since the last experiment.
        self._signal_to_noise = SIGNAL_TO_NOISE_BOUNDS[0]
        self._pilot = True  # Whether the present or next experiment is a pilot.
        self._wait = self._steps = 0
        self._interval = len(self._record)  # The steps from one experiment to the next.

    @property
    def running(self) -> bool:
        """Whether an experiment is under way."""
        return self._filled >= 0

    def request_check(self) -> None:
        """Schedule a pilot experiment because A may have changed, unless a pilot is running."""
        if not (self.running and self._pilot):
            self._schedule_pilot()

    def reject_model(self) -> None:
        """Count a change of A, and schedule a new pilot that uses only data after the change."""
        self.rejections += 1
        self._schedule_pilot()

    def _schedule_pilot(self) -> None:
        """Abandon any running experiment, and make a pilot due at once."""
        self._filled, self._wait, self._pilot = -1, 0, True

    def record(self, x: Array, gradient: Array, probe: Array, model: Curvature) -> Curvature | None:
        """Add a measurement to the running experiment.

        Return None until the experiment ends. Then return the estimate of the Hessian to use from
        now on. That is `model` itself if the experiment gave no reason to replace it.
        """
        self._record[self._filled] = x, gradient, probe
        self._filled += 1
        if self._filled < len(self._record):
            return None
        self._filled = -1
        if not self._budget:  # Without probes, the solver's moves are the only excitation.
            self._record[1:, 2] = np.diff(self._record[:, 0], axis=0)
            self._record[0, 2] = self._record[1, 2]
        fit = estimation.estimate_hessian(
            self._record, self._filters, model, self._spectrum, self._rng
        )
        chosen = self._choose_model(fit, model)
        if fit and not self._pilot:
            needed = self._signal_to_noise * fit.overall_uncertainty / TARGET_UNCERTAINTY
            self._signal_to_noise = float(np.clip(needed, *SIGNAL_TO_NOISE_BOUNDS))
        # If this experiment halved the uncertainty, run the next one soon. Otherwise double the
        # wait.
        improved = (
            chosen is fit
            and max(fit.overall_uncertainty, NEGLIGIBLE_ERROR) < model.overall_uncertainty / 2.0
        )
        self._interval = len(self._record) if improved else 2 * self._interval
        if chosen.overall_uncertainty > 0.5:
            self._interval = min(self._interval, 8 * len(self._record))
        self._wait = self._interval
        self._pilot = False
        return chosen

    def _choose_model(self, fit: Curvature | None, model: Curvature) -> Curvature:
        """Return the better of the new `fit` and the present `model` of the Hessian.

        If `model` is rejected and `fit` is unusable, return the initial guess.
        """
        if fit is None:
            return model
        usable = fit.trusted if self._budget else fit.overall_uncertainty <= NEGLIGIBLE_ERROR
        new_residual = estimation.residual_norm(self._record, self._filters, fit)
        old_residual = estimation.residual_norm(self._record, self._filters, model)
        tolerance = 2.0 * (fit.uncertainty + model.uncertainty) + NEGLIGIBLE_ERROR
        inconsistent = estimation.relative_difference(fit, model) > tolerance
        outperformed = old_residual > REJECTION_RATIO * new_residual
        if inconsistent or (outperformed and model.trusted and not usable):
            self.rejections += 1
            return fit if usable else Curvature.unknown(len(model.hessian), self._spectrum)
        extra_directions = fit.probed.shape[1] - model.probed.shape[1]
        # Replacing Â restarts the predictors, so a slight improvement is not worth having.
        more_certain = max(fit.uncertainty, NEGLIGIBLE_ERROR) < model.uncertainty / 1.5
        better = extra_directions > 0 or (extra_directions == 0 and more_certain)
        return fit if usable and better else model

    def next_probe(self, move: float, bank: PredictorBank, model: Curvature) -> Array | None:
        """Return the probe to add to the next set-point, or None if no experiment is running.

        `move` is the length of POGD's move at this step. The budget grows in proportion to it.
        """
        self._steps += 1
        self._earned += self._budget * move / 2.0
        self._mean_move += (move - self._mean_move) / min(self._steps, 1000)
        self._wait -= 1
        if self.running:
            self._least_error = math.inf
        elif bank.samples > 20:
            self._least_error = min(self._least_error, max(bank.level, 1e3 * bank.noise))
            if bank.level > ERROR_GROWTH * self._least_error and model.trusted:
                self.request_check()
        if not self.running and (self._wait > 0 or not self._try_start(move, bank, model)):
            return None
        self.spent += self._amplitude
        size = self._record.shape[2]
        signs = np.where(self._rng.random(size) < 0.5, -1.0, 1.0)
        return signs * (self._amplitude / math.sqrt(size))

    def _try_start(self, move: float, bank: PredictorBank, model: Curvature) -> bool:
        """Start an experiment if it is both useful and affordable. Return whether it started."""
        affordable = (self._earned - self.spent) / len(self._record)
        resolution = 1e3 * bank.noise  # A smaller probe would be lost in rounding errors.
        if not self._budget:
            amplitude = 0.0
        elif self._pilot:
            amplitude = min(PILOT_AMPLITUDE * move, affordable)
            if amplitude <= resolution:
                return False
        elif model.overall_uncertainty < NEGLIGIBLE_ERROR and bank.level <= resolution:
            return False  # The tracking is exact, so there is nothing to gain.
        else:
            needed = max(self._signal_to_noise * bank.error_without_gain_limit(), resolution)
            if not 0.0 < needed <= affordable or bank.samples < 10:
                return False
            amplitude = max(needed, min(1e3 * needed, 0.1 * self._mean_move, affordable / 4.0))
        self._amplitude, self._filled = amplitude, 0
        self._filters = [difference_filter(order) for order in range(1, MAX_POLYNOMIAL_ORDER)]
        self._filters += [taps for taps in bank.recurrences() if taps.size > 1]
        return True

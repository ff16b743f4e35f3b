"""The term of the cost that holds the power at the PCCs to its reference."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.predictors import FAMILIES, PredictorBank
from psimbo.solvers.adaptive.learning import PCC_ERRORS, SensitivityLearner
from psimbo.solvers.adaptive.observer import DisturbanceObserver
from psimbo.solvers.interface.measurement import Measurement

# The jump of the reference that restarts its predictors, as a share of the largest change that all
# units together can cause at the PCC.
REFERENCE_JUMP = 0.05


class PccTracking:
    """Maintains the cost term  (β/2)‖J x + offset - next reference‖².

    A bank of predictors extrapolates the reference by one step.

    Attributes:
        observer: the estimator of the offset, which also holds the present J.
    """

    def __init__(self, J: Array, beta: float, ranges: Array, learn: bool) -> None:
        learner = SensitivityLearner(J, ranges, PCC_ERRORS) if learn else None
        self.observer = DisturbanceObserver(J, ranges, learner, correct_skew=True)
        self._predictors = PredictorBank(len(J), FAMILIES, restarts=False)
        self._jump_threshold = REFERENCE_JUMP * np.abs(J) @ ranges
        self._beta, self._last_reference, self._ranges = beta, np.zeros(len(J)), ranges

    def observe(self, measurement: Measurement, missed: int) -> bool:
        """Take a measurement that follows `missed` lost ones. Return whether J has changed."""
        applied, pcc = measurement.applied, measurement.pcc
        if pcc is not None:
            reference = measurement.reference.copy()
            if (np.abs(reference - self._last_reference) > self._jump_threshold).any():
                self._predictors.restart()
            self._predictors.update(reference, math.inf)
            self._last_reference = reference
        return self.observer.observe(applied, pcc, missed) and self.observer.learn(applied, missed)

    @property
    def hessian(self) -> Array:
        """The Hessian βJᵀJ of the cost term."""
        return np.asarray(self._beta * self.observer.matrix.T @ self.observer.matrix)

    def leeway(self, x: Array) -> float:
        """Return the amplitude of random probes whose effect equals the tracking error at `x`.

        The amplitude is a share of each unit's range, and all units are taken to be probed.
        """
        error = self.observer.predict(x) - self._predictors.prediction
        return float(np.linalg.norm(error) / np.linalg.norm(self.observer.matrix * self._ranges))

    def prices(self, x: Array) -> Array:
        """Return the marginal cost of the power at each PCC, if the units deliver `x`."""
        return self._beta * (self.observer.predict(x) - self._predictors.prediction)

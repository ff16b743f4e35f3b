"""The cost of missing the reference for the power at the points of common coupling (PCCs)."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.predictors import FAMILIES, PredictorBank
from psimbo.solvers.adaptive.learning import PCC_ERRORS, SensitivityLearner
from psimbo.solvers.adaptive.observer import DisturbanceObserver
from psimbo.solvers.interface.measurement import Measurement

# The reference's predictors restart if it jumps by more than this fraction of the largest change
# that all units together can cause at the PCC.
REFERENCE_JUMP = 0.05


class PccTracking:
    """Maintains the cost term  (β/2)‖J x + offset - next reference‖².

    A bank of predictors extrapolates the reference by one step.

    Attributes:
        observer: the estimator of the offset. It also holds the present sensitivity matrix J.
    """

    def __init__(self, J: Array, beta: float, ranges: Array, learn: bool) -> None:
        learner = SensitivityLearner(J, ranges, PCC_ERRORS) if learn else None
        self.observer = DisturbanceObserver(J, ranges, learner, correct_skew=True)
        self._predictors = PredictorBank(len(J), FAMILIES, restarts=False)
        self._jump_threshold = REFERENCE_JUMP * np.abs(J) @ ranges
        self._beta, self._last_reference, self._ranges = beta, np.zeros(len(J)), ranges

    def observe(self, measurement: Measurement, missed: int) -> bool:
        """Process a measurement that came after `missed` lost ones. Return whether J changed."""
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
        """Return the probe amplitude that would move the PCCs by the tracking error at `x`.

        A probe is a random test signal, and all units are assumed to be probed. The amplitude is a
        fraction of each unit's range.
        """
        error = self.observer.predict(x) - self._predictors.prediction
        return float(np.linalg.norm(error) / np.linalg.norm(self.observer.matrix * self._ranges))

    def prices(self, x: Array) -> Array:
        """Return the marginal cost of the power at each PCC, if the units deliver `x`."""
        return self._beta * (self.observer.predict(x) - self._predictors.prediction)

"""The part of `adaptive`'s cost that holds the PCCs to their reference."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.predictors import FAMILIES, PredictorBank
from psimbo.solvers.adaptive.learning import PCC_ERRORS, Learner
from psimbo.solvers.adaptive.response import Response
from psimbo.solvers.interface.measurement import Measurement

# Of the units' reach: a reference that moves by more has jumped, and its past is forgotten.
JUMP = 0.05


class Tracking:
    """(β/2)‖J x + offset - next reference‖²."""

    def __init__(self, J: Array, beta: float, ranges: Array, learn: bool) -> None:
        learner = Learner(J, ranges, PCC_ERRORS) if learn else None
        self.meters, self._beta = Response(J, ranges, learner, aligns=True), beta
        self._reference, self._jump = (
            PredictorBank(len(J), FAMILIES, restarts=False),
            JUMP * np.abs(J) @ ranges,
        )
        self._last, self._ranges = np.zeros(len(J)), ranges

    def observe(self, measurement: Measurement, missed: int) -> bool:
        """Return whether J has changed."""
        applied, pcc = measurement.applied, measurement.pcc
        if pcc is not None:
            reference = measurement.reference.copy()
            if (np.abs(reference - self._last) > self._jump).any():
                self._reference.restart()
            self._reference.update(reference, math.inf)
            self._last = reference
        return self.meters.observe(applied, pcc, missed) and self.meters.learn(applied, missed)

    @property
    def hessian(self) -> Array:
        return np.asarray(self._beta * self.meters.matrix.T @ self.meters.matrix)

    def leeway(self, x: Array) -> float:
        """The share of their ranges by which all units can move at random, and so move the PCCs by
        as much as they miss anyway."""
        miss = self.meters.expected(x) - self._reference.prediction
        return float(np.linalg.norm(miss) / np.linalg.norm(self.meters.matrix * self._ranges))

    def prices(self, x: Array) -> Array:
        """What a unit more at each PCC would cost, if the units gave `x`."""
        return self._beta * (self.meters.expected(x) - self._reference.prediction)

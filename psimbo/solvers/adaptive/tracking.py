"""The part of `adaptive`'s cost that holds the PCCs to their reference."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.predictors import FAMILIES, Bank
from psimbo.solvers.adaptive.learning import Learner
from psimbo.solvers.adaptive.response import Response
from psimbo.solvers.measurement import Measurement


class Tracking:
    """(β/2)‖J x + offset - next reference‖²."""

    def __init__(self, J: Array, beta: float, ranges: Array, learn: bool) -> None:
        self.meters = Response(J, ranges, Learner(J, ranges, guessed=False) if learn else None)
        self._beta, self._reference = beta, Bank(len(J), FAMILIES, restarts=True)

    def observe(self, measurement: Measurement) -> bool:
        """Return whether J has changed."""
        applied, pcc = measurement.applied, measurement.pcc
        if pcc is not None:
            self._reference.update(measurement.reference.copy(), math.inf)
        return self.meters.observe(applied, pcc) and self.meters.learn(applied)

    @property
    def hessian(self) -> Array:
        return np.asarray(self._beta * self.meters.matrix.T @ self.meters.matrix)

    def prices(self, x: Array) -> Array:
        """What a unit more at each PCC would cost, if the units gave `x`."""
        return self._beta * (self.meters.expected(x) - self._reference.prediction)

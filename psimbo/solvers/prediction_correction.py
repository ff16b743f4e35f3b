"""tvopt's prediction-correction method, as an outside peer."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from tvopt import prediction, solvers

from psimbo.arrays import Array
from psimbo.solvers.base import Solver, whole


@dataclass
class _Indicator:
    """What `fbs` needs of an indicator, with the projection that the other solvers use."""

    limits: Any

    def proximal(self, x: Array, penalty: float) -> Array:
        return Solver.project(x.ravel(), self.limits).reshape(x.shape)


class PredictionCorrection(Solver):
    """Take `corrections` gradient steps on f_k, then `predictions` on a Taylor model of f_{k+1}.

    It uses more information than the other solvers: several gradients a step, the Hessian and
    the previous cost. `track` gives it these through `observe`.
    """

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        predictions: int = 5,
        corrections: int = 2,
    ) -> None:
        super().__init__(x0, spectrum)
        self.predictions = whole("predictions", predictions, 0, 10**4)
        self.corrections = whole("corrections", corrections, 1, 10**4)
        self._model: Any = None
        self._time = 0.0

    def observe(self, cost: Any, time: float) -> None:
        """Receive the dynamic cost and the time of the step to come."""
        if self._model is None or self._model.cost is not cost:
            self._model = prediction.TaylorPrediction(cost)
        self._time = time

    def update(self, gradient: Array, limits: Any) -> Array:
        if self._model is None:
            raise ValueError("prediction_correction needs the cost itself: run it with track()")
        cost = self._model.cost
        indicator = _Indicator(limits)
        x = self.project(self._x - self.step_size * gradient, limits).reshape(cost.dom.shape)
        now = {"f": cost.sample(self._time), "g": indicator}
        x = solvers.fbs(now, self.step_size, x_0=x, num_iter=self.corrections - 1)
        self._model.update(self._time, x)
        ahead = {"f": self._model.prediction, "g": indicator}
        x = solvers.fbs(ahead, self.step_size, x_0=x, num_iter=self.predictions)
        return self.project(x.ravel(), limits)

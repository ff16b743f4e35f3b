"""The prediction-correction method of tvopt, as an outside peer."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tvopt.costs import Cost

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import sets
from psimbo.jit import kernel
from psimbo.solvers.interface.checks import whole
from psimbo.solvers.interface.solver import Solver

DIFFERENCE = 1e-4  # of the point's size, for a Hessian by central differences


class PredictionCorrection(Solver):
    """Take `corrections` projected gradient steps on f_k, to x. Then take `predictions` on

        ∇f̂_{k+1}(y) = ∇f_k(x) + ∇²f_k(x)(y - x) + T_s ∂_t∇f_k(x),

    which under a delay looks ahead by a whole turn.

    This is tvopt's `TaylorPrediction` with its `fbs`, less their overhead. It uses more
    information than the other solvers: several gradients a step, the Hessian and the previous
    cost. The loop gives it these through `observe`.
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
        self._cost: Any = None
        self._time = 0.0

    def observe(self, cost: Any, time: float) -> None:
        """Receive the dynamic cost and the time of the step to come."""
        self._cost, self._time = cost, time

    def update(self, gradient: Array, limits: Any) -> Array:
        cost, time, step = self._cost, self._time, self.step_size
        if cost is None:
            raise ValueError("prediction_correction needs the cost itself: run it with track()")
        x, shape = self._x, cost.dom.shape
        for _ in range(self.corrections):
            x = sets.descend(x, step, gradient, limits)[0]
            point = x.reshape(shape)
            gradient = np.array(cost.gradient(point, time), float).ravel()

        hessian = _hessian(cost, point, time)
        ahead = gradient + self.turn_steps * _change(cost, point, time, gradient)
        y, gradient = x.copy(), np.empty(x.size)
        if sets.is_box(limits):
            _predict(x, ahead, hessian, step, self.predictions, limits.l, limits.u, gradient, y)
            return y
        for _ in range(self.predictions):
            vectors.shift(ahead, hessian, x, y, gradient)
            y = sets.descend(y, step, gradient, limits)[0]
        return y


def _hessian(cost: Any, point: Array, time: float) -> Array:
    """As an (n, n) matrix. On a flat or a matrix domain a cost may give it in some short form,
    such as a diagonal or blocks, which cannot be told apart. It is then measured."""
    with contextlib.suppress(NotImplementedError):
        given = np.asarray(cost.hessian(point, time), float)
        if given.size == point.size**2:
            return given.reshape(point.size, point.size)
    size = DIFFERENCE * (np.abs(point).max() or 1.0)
    moves = size * np.eye(point.size).reshape(point.size, *point.shape)
    changes = [
        np.ravel(cost.gradient(point + move, time)) - np.ravel(cost.gradient(point - move, time))
        for move in moves
    ]
    return np.array(changes) / (2.0 * size)


def _change(cost: Any, point: Array, time: float, gradient: Array) -> Array:
    """T_s ∂_t∇f. tvopt's backward difference takes time to start at 0, and else asks for a cost
    before the first."""
    period = cost.time.t_s
    if type(cost).time_derivative is not Cost.time_derivative:
        with contextlib.suppress(ValueError):
            return np.asarray(period * np.ravel(cost.time_derivative(point, time, der="tx")))
    before = cost.gradient(point, max(time - period, cost.time.t_min))
    return np.asarray(gradient - np.ravel(before))


@kernel
def _predict(
    x: Array,
    ahead: Array,
    hessian: Array,
    step: float,
    count: int,
    lower: Array,
    upper: Array,
    gradient: Array,
    y: Array,
) -> None:
    """The same steps on a box, in one call."""
    for _ in range(count):
        vectors.shift(ahead, hessian, x, y, gradient)
        vectors.descend(y, step, gradient, lower, upper, y)

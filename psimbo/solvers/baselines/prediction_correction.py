"""The prediction-correction method of the tvopt library, as an independent comparison."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tvopt.costs import Cost

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import sets
from psimbo.jit import kernel
from psimbo.solvers.interface.checks import checked_integer
from psimbo.solvers.interface.solver import Solver

# The step of the central differences that estimate a Hessian, as a fraction of the largest entry of
# the point x. It is small enough to be accurate on a smooth cost, and large enough that rounding
# does not matter.
DIFFERENCE_STEP = 1e-4


class PredictionCorrection(Solver):
    """Prediction-correction with a Taylor model, registered as ``prediction_correction``.

    The correction takes projected gradient steps on the present cost f_k, and ends at a point x.
    The prediction continues from x with projected gradient steps on a Taylor model of the next
    cost, where T_s is the sampling period::

        correction:  x ← proj(x - h ∇f_k(x))
        prediction:  y ← proj(y - h (∇f_k(x) + ∇²f_k(x) (y - x) + T_s ∂_t∇f_k(x)))

    The last y is the next set-point, and h = 2 / (λmin + λmax). Under a delay of d steps the model
    looks d + 1 periods ahead. The result equals that of tvopt's ``TaylorPrediction`` with tvopt's
    forward-backward solver ``fbs``, but is computed with less overhead.

    The method uses more information than the other solvers: several gradients per step, the Hessian
    and the previous cost. It receives the cost through :meth:`observe`, so run it with
    :func:`~psimbo.track` or as a controller. If the cost gives no full Hessian, central differences
    estimate one.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    predictions : int, default 5
        The number of prediction steps in each time step, from 0 to 10,000.
    corrections : int, default 2
        The number of correction steps in each time step, from 1 to 10,000.

    References
    ----------
    A. Simonetto and E. Dall'Anese, "Prediction-Correction Algorithms for Time-Varying Constrained
    Optimization", IEEE Transactions on Signal Processing, 2017.

    N. Bastianello, "tvopt: A Python Framework for Time-Varying Optimization", IEEE Conference on
    Decision and Control, 2021.

    Examples
    --------
    >>> import psimbo
    >>> from tvopt import costs
    >>> solver = psimbo.make_solver("prediction_correction", x0=[0, 0], spectrum=(0.38, 2.62))
    >>> psimbo.track({"f": costs.DynamicExample_2D(0.1, 100)}, solver, steps=20).x.shape
    (20, 2)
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
        self.predictions = checked_integer("predictions", predictions, 0, 10**4)
        self.corrections = checked_integer("corrections", corrections, 1, 10**4)
        self._cost: Any = None
        self._time = 0.0

    def observe(self, cost: Any, time: float) -> None:
        """Receive the dynamic tvopt cost, and the time at which the next gradient was measured."""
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
        next_gradient = gradient + self.turn_steps * _gradient_change(cost, point, time, gradient)
        y, gradient = x.copy(), np.empty(x.size)
        if sets.is_box(limits):
            _predict_on_box(
                x, next_gradient, hessian, step, self.predictions, limits.l, limits.u, gradient, y
            )
            return y
        for _ in range(self.predictions):
            vectors.shift(next_gradient, hessian, x, y, gradient)
            y = sets.descend(y, step, gradient, limits)[0]
        return y


def _hessian(cost: Any, point: Array, time: float) -> Array:
    """Return the Hessian of `cost` at `point` as an (n, n) matrix.

    Central differences estimate the Hessian if the cost gives none, or gives fewer than n² entries.
    A Hessian with fewer entries cannot be used, because it may be either a diagonal or a set of
    blocks.
    """
    with contextlib.suppress(NotImplementedError):
        given = np.asarray(cost.hessian(point, time), float)
        if given.size == point.size**2:
            return given.reshape(point.size, point.size)
    step = DIFFERENCE_STEP * (np.abs(point).max() or 1.0)
    moves = step * np.eye(point.size).reshape(point.size, *point.shape)
    changes = [
        np.ravel(cost.gradient(point + move, time)) - np.ravel(cost.gradient(point - move, time))
        for move in moves
    ]
    return np.array(changes) / (2.0 * step)


def _gradient_change(cost: Any, point: Array, time: float, gradient: Array) -> Array:
    """Return T_s ∂_t∇f, the change of the gradient at `point` over one sampling period.

    The cost's time derivative is used only if its class overrides tvopt's default
    `time_derivative`. The default takes a backward difference and assumes that time starts at 0.
    With a later start, it would evaluate the cost before the first sample.
    """
    period = cost.time.t_s
    if type(cost).time_derivative is not Cost.time_derivative:
        with contextlib.suppress(ValueError):
            return np.asarray(period * np.ravel(cost.time_derivative(point, time, der="tx")))
    previous_gradient = cost.gradient(point, max(time - period, cost.time.t_min))
    return np.asarray(gradient - np.ravel(previous_gradient))


@kernel
def _predict_on_box(
    x: Array,
    next_gradient: Array,
    hessian: Array,
    step: float,
    count: int,
    lower: Array,
    upper: Array,
    gradient: Array,
    y: Array,
) -> None:
    """Take `count` prediction steps on a box, and update `y` in place.

    `next_gradient` is the predicted gradient at `x`, and `gradient` is working space.
    """
    for _ in range(count):
        vectors.shift(next_gradient, hessian, x, y, gradient)
        vectors.descend(y, step, gradient, lower, upper, y)

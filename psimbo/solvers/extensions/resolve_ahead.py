"""This project's extension of `resolve`, which predicts the optimum before it solves."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.estimation import predictors as banks
from psimbo.control.estimation.curvature import Curvature
from psimbo.control.estimation.lag import LagEstimator
from psimbo.control.estimation.motion import DEFAULT_CAUTION, LimitPredictor
from psimbo.control.estimation.repeats import MAX_BRIDGED_LOSSES, LossDetector
from psimbo.control.estimation.skew import SkewDetector
from psimbo.sizes import MAX_DELAY
from psimbo.solvers.interface.checks import checked_flag, checked_integer, checked_number
from psimbo.solvers.interface.model import Model
from psimbo.solvers.interface.solver import Solver


class ResolveAhead(Solver):
    """Re-solving with prediction and lead compensation, registered as ``resolve_ahead``.

    Let Â be a model of the cost's Hessian, and let the gradient be d steps old. The devices follow
    their set-points with a first-order lag whose pole is a, and y is the estimate of the power that
    they now deliver. Each step estimates the unconstrained optimum u, predicts it, and solves a
    quadratic program::

        u_{k-d} = x_{k-d} - Â⁻¹ ∇f(x_{k-d})
        û_{k+1} = the prediction of u, d + 1 steps ahead
        z_{k+1} = (û_{k+1} - a y) / (1 - a)
        v_{k+1} = t z_{k+1} + (1 - t) ū
        x_{k+1} = argmin (x - v_{k+1})ᵀ Â (x - v_{k+1})  over the feasible set

    The prediction comes from the best of a bank of predictors. The lead-compensated set-point z
    brings the devices to û in one step. The value ū is u after a low-pass filter, and the weight t,
    from 0 to 1, is the trust in the prediction. Prediction and lead compensation amplify any error
    in the model of the loop, so each is used only while that model fits:

    - The pole ``a`` is reduced when the lag explains the devices' reports poorly, as happens when d
      is wrong. The poorer the fit, the larger the reduction.
    - The trust t is normally 1. If the meters and the devices' reports are sampled at different
      times, u correlates with the devices' moves, and t falls until that correlation ends. At t = 0
      only ū is used, and the loop is stable even if the sampling times differ by one step.

    A gradient that exactly repeats the previous one is treated as a lost measurement. The loop can
    oscillate if Â is less than half the true curvature in some direction, or if there is a delay of
    several steps that the solver is not told about. This extension has no proof of stability.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    hessian : array_like, shape (n, n)
        The model Â, which may be inexact. :func:`~psimbo.make_controller` takes it from the model.
    uncertainty : float, default 0.1
        The relative error of Â. A predictor is used only if ``gain * uncertainty < 0.4``, where the
        gain is how much the predictor amplifies errors. The error of Â then cannot grow into an
        oscillation.
    predictors : sequence of str, default ("polynomial", "smoothing", "rls")
        The families of predictors in the bank: polynomial extrapolation, fading-memory fits, and
        recurrences fitted by recursive least squares. The bank always includes the predictor that
        holds the last value.
    lag : bool, default True
        Whether to compensate for the devices' lag, which is estimated from the argument ``at`` of
        ``step``.
    delay : int, default 0
        The delay d, in steps. This solver compensates for the delay itself, by predicting from
        every sample. Other solvers handle a delay by running d + 1 copies in turn.
    caution : float, default 1.2
        The limits of an :class:`~psimbo.OutputLimits` are tightened by this multiple of the
        predicted change of the outputs. A value of 0 turns this prediction off. It is the default
        if the solver runs as a controller on a model with ``foresight``.

    References
    ----------
    The method is this project's. For the prediction of a moving optimum in general, see A.
    Simonetto, E. Dall'Anese, S. Paternain, G. Leus and G. B. Giannakis, "Time-Varying Convex
    Optimization: Time-Structured Algorithms and Applications", Proceedings of the IEEE, 2020.

    Examples
    --------
    The solver predicts an optimum that moves at constant speed, so it does not lag behind:

    >>> import numpy as np
    >>> import psimbo
    >>> hessian = np.diag([1.0, 6.0])
    >>> solver = psimbo.make_solver("resolve_ahead", x0=[0, 0], spectrum=(1, 6), hessian=hessian)
    >>> for k in range(100):
    ...     set_point = solver.step(hessian @ (solver.x - 0.1 * k))
    >>> set_point.round(3).tolist()
    [10.0, 10.0]
    """

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        hessian: ArrayLike,
        uncertainty: float = 0.1,
        predictors: Sequence[str] = banks.FAMILIES,
        lag: bool = True,
        delay: int = 0,
        caution: float = DEFAULT_CAUTION,
    ) -> None:
        super().__init__(x0, spectrum)
        size = self._x.size
        self.delay = checked_integer("delay", delay, 0, MAX_DELAY)
        self._curvature = Curvature.given(hessian, size)
        self._gain_limit = banks.gain_limit(checked_number("uncertainty", uncertainty))
        self._bank = banks.PredictorBank(
            size, banks.checked_families(predictors), True, horizon=self.delay + 1
        )
        self._devices, self._compensates_lag = (
            LagEstimator(self._x, self.delay),
            checked_flag("lag", lag),
        )
        self._unconstrained_optimum, self._losses = self._x, LossDetector(size)
        self._skew = SkewDetector(self._curvature.hessian)
        self._set_point, self._unbounded = self._x, np.full((size, 1), np.inf)
        self._limit_predictor = LimitPredictor(
            self.delay, checked_number("caution", caution, closed=True)
        )

    def _step_unchecked(self, gradient: Array, limits: Any, at: Array | None) -> Array:
        # Without a report, assume that the gradient was measured at the set-point of d steps ago.
        at = self._devices.set_point.copy() if at is None else at
        return super()._step_unchecked(gradient, limits, at)

    @classmethod
    def _options_from(cls, model: Model) -> dict[str, Any]:
        # With foresight the limits are already those of the next step, and need no prediction.
        return {"caution": 0.0} if model.foresight else {}

    def update(self, gradient: Array, limits: Any) -> Array:
        bank, devices, skew = self._bank, self._devices, self._skew
        repeats = self._losses.count(gradient)
        if not repeats:
            self._unconstrained_optimum = self._curvature.centre(self._x, gradient)
            skew.observe(self._unconstrained_optimum, self._x)
        if 0 < repeats <= MAX_BRIDGED_LOSSES:
            bank.skip(self._gain_limit)
        else:
            bank.update(self._unconstrained_optimum, self._gain_limit)
        devices.report(self._x, arrived=not repeats)

        target = bank.prediction
        if devices.lag and self._compensates_lag:
            target = (target - devices.lag * devices.present) / (1.0 - devices.lag)
        if skew.trust < 1.0:
            target = skew.smoothed + skew.trust * (target - skew.smoothed)
        upper = limits.u if sets.is_box(limits) else self._unbounded
        if isinstance(limits, OutputLimits):
            upper = limits.upper[:, None]
            solve_on = partial(self._curvature.nearest, target, self._set_point)
            limits = self._limit_predictor.tightened(limits, solve_on, self._gain_limit)
        self._set_point = self._curvature.nearest(target, self._set_point, limits)
        devices.send(self._set_point, upper)
        return self._set_point

"""Solve the model's problem for where the optimum will be. An extension by this project."""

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
from psimbo.control.estimation.motion import CAUTION, LimitPredictor
from psimbo.control.estimation.repeats import BRIDGED, LossDetector
from psimbo.control.estimation.skew import SkewDetector
from psimbo.sizes import MAX_DELAY
from psimbo.solvers.interface.checks import flag, number, whole
from psimbo.solvers.interface.model import Model
from psimbo.solvers.interface.solver import Solver


class ResolveAhead(Solver):
    """With a gradient that is d steps old, and devices at y that lag by a:

        u_{k-d} = x_{k-d} - Â⁻¹∇f(x_{k-d})
        û_{k+1} = the best of a bank of predictors on u, d + 1 steps ahead
        z_{k+1} = (û_{k+1} - a y) / (1 - a), which brings the devices to û_{k+1}
        x_{k+1} = argmin ‖x - t z_{k+1} - (1 - t) ū‖ in Â's metric, over the limits

    Predicting and making up for lag both amplify whatever is wrong with the model of the loop, so
    each holds only while that model fits:

    - a counts as far as it explains the devices' reports, which it does not if d is wrong.
    - The trust t is 1 until u begins to echo the devices' own moves, as it does when the meters are
      out of step with those reports. It then falls until the echo ends, at worst to leave only ū:
      the recent u, smoothed enough to be stable under a skew of one step.

    A gradient that repeats the last one exactly is taken for a lost measurement.

    Options:
        hessian: Â, which may be inexact.
        uncertainty: the relative error of Â that the predictors' gain must leave room for.
        predictors: the families in the bank, beside holding the last value.
        lag: whether to learn a from `at`, and make up for it.
        caution: on `OutputLimits`, how many times its predicted motion the set is tightened by.
            0 predicts none.
        delay: d. It needs no copies that take turns, so it predicts from every sample.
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
        caution: float = CAUTION,
    ) -> None:
        super().__init__(x0, spectrum)
        size = self._x.size
        self.delay = whole("delay", delay, 0, MAX_DELAY)
        self._model = Curvature.given(hessian, size)
        self._gain_limit = banks.gain_limit(number("uncertainty", uncertainty))
        self._bank = banks.PredictorBank(
            size, banks.checked(predictors), True, horizon=self.delay + 1
        )
        self._devices, self._compensates = LagEstimator(self._x, self.delay), flag("lag", lag)
        self._centre, self._repeats = self._x, LossDetector(size)
        self._echo = SkewDetector(self._model.hessian)
        self._chosen, self._unbounded = self._x, np.full((size, 1), np.inf)
        self._motion = LimitPredictor(self.delay, number("caution", caution, closed=True))

    def _step_unchecked(self, gradient: Array, limits: Any, at: Array | None) -> Array:
        at = self._devices.set_point.copy() if at is None else at
        return super()._step_unchecked(gradient, limits, at)

    @classmethod
    def _options_from(cls, model: Model) -> dict[str, Any]:
        return {"caution": 0.0} if model.foresight else {}  # there is then nothing to predict

    def update(self, gradient: Array, limits: Any) -> Array:
        bank, devices, echo = self._bank, self._devices, self._echo
        repeats = self._repeats.count(gradient)
        if not repeats:
            self._centre = self._model.centre(self._x, gradient)
            echo.listen(self._centre, self._x)
        if 0 < repeats <= BRIDGED:
            bank.skip(self._gain_limit)
        else:
            bank.update(self._centre, self._gain_limit)
        devices.report(self._x, arrived=not repeats)

        target = bank.prediction
        if devices.lag and self._compensates:
            target = (target - devices.lag * devices.present) / (1.0 - devices.lag)
        if echo.trust < 1.0:
            target = echo.smoothed + echo.trust * (target - echo.smoothed)
        upper = limits.u if sets.is_box(limits) else self._unbounded
        if isinstance(limits, OutputLimits):
            upper = limits.upper[:, None]
            choose = partial(self._model.nearest, target, self._chosen)
            limits = self._motion.tightened(limits, choose, self._gain_limit)
        self._chosen = self._model.nearest(target, self._chosen, limits)
        devices.send(self._chosen, upper)
        return self._chosen

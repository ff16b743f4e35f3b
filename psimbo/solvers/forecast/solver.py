"""Forecast the optimum. An extension by this project, not one of the paper's algorithms."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import sets
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.estimation.curvature import Curvature
from psimbo.control.estimation.motion import CAUTION, LimitPredictor
from psimbo.control.estimation.predictors import JUMP, PredictorBank, checked, gain_limit
from psimbo.control.estimation.recovery import Recovery
from psimbo.control.estimation.repeats import BRIDGED, LossDetector
from psimbo.solvers.forecast.overshoot import Overshoot
from psimbo.solvers.forecast.probing import Prober
from psimbo.solvers.interface.checks import flag, number, whole
from psimbo.solvers.interface.model import Model
from psimbo.solvers.interface.solver import Solver

MEMORY = 0.02  # weight of the newest step in the supervisor's comparison
MARGIN = 0.05  # the supervisor changes sides when one error is this much below the other
SET_GAIN = gain_limit(0.1)  # of the predictors of output limits, for sensitivities that far off
CONTRACTION = 0.6  # a suspect Â stays in use while each move leaves less than this of itself


class Forecast(Solver):
    """Learn the curvature, predict the unconstrained optimum, and go to where it will be.

        u_k = x_k - Â⁻¹∇f_k(x_k)                       independent of the limits and the loop
        û_{k+1} = the best of a bank of predictors on u
        x_{k+1} = argmin (x - û_{k+1})ᵀ Â (x - û_{k+1}) over the limits

    A shadow POGD runs beside it on the learnt model. Its set-point is applied instead while there
    is no trusted Â, and whenever it has lately been the closer one. A gradient that repeats the
    last one exactly is taken for a lost measurement.

    Options:
        probing: whether to add small random probes while learning Â.
        budget: all probes together stay below this share of half the path that POGD travels.
        seed: of the probes.
        predictors: the families in the bank, beside holding the last value.
        opening: work off the initial error with quasi-Newton steps, before Â is known.
        restarts: restart the bank from the lowest order after a jump.
        relearning: test Â again after it has been learnt.
        supervisor: fall back to the shadow when prediction does not pay, and drop an Â that a
            long move has refuted.
        caution: on `OutputLimits`, how many times its predicted motion the set is tightened by.
            0 predicts none.

    `phase` is 2 while the forecast is applied and 1 otherwise; `fallbacks` counts returns to 1.
    """

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        probing: bool = True,
        budget: float = 0.06,
        seed: int = 0,
        predictors: Sequence[str] = ("polynomial", "rls"),
        opening: bool = True,
        restarts: bool = True,
        relearning: bool = True,
        supervisor: bool = True,
        caution: float = CAUTION,
    ) -> None:
        super().__init__(x0, spectrum)
        budget = number("budget", budget, high=1.0) * flag("probing", probing)
        self.relearning = flag("relearning", relearning)
        self.supervisor = flag("supervisor", supervisor)
        self.phase = 1
        self.fallbacks = 0

        size = self._x.size
        self._model = Curvature.unknown(size, self.spectrum)
        self._bank = PredictorBank(size, checked(predictors), flag("restarts", restarts))
        self._prober = Prober(size, self.spectrum, budget, whole("seed", seed, 0, 2**63))
        self._probe = np.zeros(size)
        self._opening = Recovery(size, self.spectrum)
        if flag("opening", opening):
            self._opening.start()

        self._suspect = False  # Â may be out of date
        self._halted = False  # and so far out that only gradient steps are safe
        self._calm: tuple[Array, float] | None = None  # u and its drift, just before a jump
        self._shadow = self._forecast = self._previous = self._centre = self._x
        self._overshoot = Overshoot(self._x, self.spectrum)
        self._repeats, self._measured_at = LossDetector(size), self._x
        self._limits: Any = None  # in force now
        self._motion = LimitPredictor(0, number("caution", caution, closed=True))
        self._shadow_error = self._forecast_error = 0.0

    @classmethod
    def _options_from(cls, model: Model) -> dict[str, Any]:
        return {"caution": 0.0} if model.foresight else {}  # there is then nothing to predict

    def update(self, gradient: Array, limits: Any) -> Array:
        x = self._x
        repeats = self._repeats.count(gradient)
        lost = repeats > 0 and (repeats <= BRIDGED or not vectors.equal(x, self._measured_at))
        if self._prober.running:
            row = np.full(x.size, np.nan) if lost else gradient
            self._adopt(self._prober.record(x, row, self._probe, self._model))
        model = self._model
        if isinstance(limits, OutputLimits):
            choose = partial(model.nearest, model.centre(x, gradient), x)
            limits = self._motion.tightened(limits, choose, SET_GAIN, self.turn_steps)

        if lost and self._bank.samples:  # go on with the gradient that the prediction implies
            jumped, centre = False, self._bank.prediction.copy()
            gradient = model.gradient_at(x, centre, np.zeros(x.size))
            if repeats <= BRIDGED:
                self._bank.skip(self._gain_limit())
        else:
            self._measured_at, centre = x, model.centre(x, gradient)
            if self._overshoot.seen(x, gradient, centre) and self.supervisor and model.trusted:
                return self._retreat(limits)
            jumped = self._predict(centre)
            if model.trusted:
                self._supervise()
        if model.trusted:
            self._forecast = model.nearest(self._bank.prediction, self._forecast, limits)

        at_shadow = model.gradient_at(self._shadow, x, gradient)
        shadow, move = sets.descend(self._shadow, self.step_size, at_shadow, limits)
        opening = self._opening.step(x, gradient, move, limits)
        self._shadow = shadow if opening is None else opening
        self._previous, self._limits = x, limits

        # Where A has changed before, a gradient step tests Â before a long move relies on it.
        wary = jumped and self._prober.refutations > 0
        chosen = self._forecast if self.phase == 2 and not wary else self._shadow
        probe = None
        if self.relearning or not model.trusted:
            probe = self._prober.next_probe(move, self._bank, model)
        if probe is None:
            return chosen
        probed = self.project(chosen + probe, limits)
        self._probe = probed - chosen
        return probed

    def _retreat(self, limits: Any) -> Array:
        """Drop a refuted Â, and go on with a gradient step from before it led astray."""
        self._prober.refute()
        self._adopt(Curvature.unknown(self._x.size, self.spectrum))
        x, gradient = self._overshoot.refuge
        self._shadow = sets.descend(x, self.step_size, gradient, limits)[0]
        self._previous, self._limits = self._x, limits
        return self._shadow

    def _adopt(self, model: Curvature | None) -> None:
        """Go on with what an experiment concluded."""
        if model is None:
            return
        self._suspect = self._halted = False
        self._opening.stop()
        if model is not self._model:
            self._model, self._calm = model, None
            self._bank.restart()  # its history was computed with the old Â
            self._overshoot.forget()
            self._shadow = self._forecast = self._x
            self._shadow_error = self._forecast_error = 0.0
            self._enter(2 if model.trusted else 1)

    def _predict(self, centre: Array) -> bool:
        """Feed the bank, and watch for a change of A. True on a jump."""
        bank, model = self._bank, self._model
        before = (self._centre, bank.drift)
        jumped = bank.update(centre, self._gain_limit())
        moved = vectors.distance(self._x, self._previous)

        # A jump is followed by a long move of our own. With the right Â that leaves u in place,
        # or back where it was if the jump was a spike.
        if self._calm is not None and model.trusted and self.relearning:
            earlier, drift = self._calm
            shift = min(bank.hold_error, vectors.distance(centre, earlier))
            if shift > JUMP * drift + 2.0 * min(model.overall, 0.5) * moved + bank.noise:
                self._suspect = True
                self._prober.alarm()
        self._calm, self._centre = before if jumped else None, centre

        diverging = bank.hold_error > CONTRACTION * moved or self._prober.refutations > 0
        if self._suspect and self.supervisor and diverging:
            self._halted = True
            self._enter(1)
        return jumped

    def _gain_limit(self) -> float:
        if not self._model.trusted:
            return math.inf  # the predictions are not applied
        return 1.0 if self._suspect else gain_limit(max(self._model.overall, 1e-12))

    def _supervise(self) -> None:
        """Judge both candidates against the optimum as it is seen now, after the fact."""
        if not self.supervisor or self._halted:
            return
        optimum = self._model.nearest(self._centre, self._forecast, self._limits)
        shadow = vectors.distance(self._shadow, optimum)
        forecast = vectors.distance(self._forecast, optimum)
        self._shadow_error += MEMORY * (shadow - self._shadow_error)
        self._forecast_error += MEMORY * (forecast - self._forecast_error)
        if self._forecast_error > (1.0 + MARGIN) * self._shadow_error + self._bank.noise:
            if self.phase == 2 and self.relearning:
                self._prober.alarm()
            self._enter(1)
        elif self._forecast_error < (1.0 - MARGIN) * self._shadow_error:
            self._enter(2)

    def _enter(self, phase: int) -> None:
        self.fallbacks += phase < self.phase
        self.phase = phase

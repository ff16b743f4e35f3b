"""The public class of `forecast`, an extension by this project that is not in the paper."""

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
from psimbo.control.estimation.motion import DEFAULT_CAUTION, LimitPredictor
from psimbo.control.estimation.predictors import (
    JUMP_FACTOR,
    PredictorBank,
    checked_families,
    gain_limit,
)
from psimbo.control.estimation.recovery import Recovery
from psimbo.control.estimation.repeats import MAX_BRIDGED_LOSSES, LossDetector
from psimbo.solvers.forecast.overshoot import OvershootDetector
from psimbo.solvers.forecast.probing import Prober
from psimbo.solvers.interface.checks import checked_flag, checked_integer, checked_number
from psimbo.solvers.interface.model import Model
from psimbo.solvers.interface.solver import Solver

# The supervisor chooses between the predicted optimum and gradient descent by their mean errors.
# This is the weight of the newest step in those means.
SUPERVISOR_GAIN = 0.02
HYSTERESIS = 0.05  # The supervisor switches only if the mean errors differ by this fraction.
# The largest factor by which a predictor of the output limits may amplify errors. It keeps the loop
# stable if the sensitivities are wrong by 10%.
LIMIT_PREDICTOR_GAIN = gain_limit(0.1)
# An estimated Hessian Â that may be out of date shifts the estimated optimum u when the set-point x
# moves. Such an Â stays in use as long as  ‖shift of u‖ < MAX_CONTRACTION · ‖move of x‖.
MAX_CONTRACTION = 0.6


class Forecast(Solver):
    """Learn the cost's Hessian, predict the unconstrained optimum, and move to the prediction.

    With Â as the estimate of the Hessian A, each step computes::

        u_k     = x_k - Â⁻¹ ∇f_k(x_k)
        û_{k+1} = the prediction of u by the best of a bank of predictors
        x_{k+1} = argmin (x - û_{k+1})ᵀ Â (x - û_{k+1})  over the limits

    If Â equals A, then u is the unconstrained optimum, which depends neither on the active limits
    nor on the solver's moves. Â is learnt from short experiments in which small random changes,
    called probes, are added to the set-point.

    The x_{k+1} above is called the "forecast". In parallel, projected online gradient descent
    (POGD) runs on the learnt model, and is called the "shadow". The shadow's set-point is applied
    until Â is accurate enough to be trusted, and whenever the shadow has recently been closer to
    the optimum than the forecast. This solver is an extension by this project, and is not one of
    the paper's algorithms.

    Parameters
    ----------
    x0 : array_like
        The first set-point, of shape (n,). It is applied as given, so it should be feasible.
    spectrum : tuple of float
        A positive lower bound and an upper bound on the eigenvalues of A.
    probing : bool, default True
        Whether to add random probes to the set-points during an experiment, which takes 2n + 24
        steps. Without probes, Â is fitted to the solver's ordinary moves, and is used only if that
        fit is almost exact.
    budget : float, default 0.06
        The total length of all probes stays below ``budget * L / 2``, where L is the length of the
        path that POGD travels. The budget must be above 0 and at most 1. The probes add to the
        tracking error.
    seed : int, default 0
        The seed of the probes' random signs.
    predictors : list or tuple of str, default ("polynomial", "rls")
        The families of predictors in the bank. ``"polynomial"`` extrapolates with orders up to 6.
        ``"rls"`` fits autoregressive models of orders 4 and 10 by recursive least squares.
        ``"smoothing"`` fits a level, a line or a parabola with a fading memory. The bank always
        includes the predictor that holds the last value.
    opening : bool, default True
        Whether to reduce the initial error by quasi-Newton (BFGS) steps before Â is known.
    restarts : bool, default True
        Whether the predictors restart after a jump of u, so that the bank at first just holds the
        last value. A jump is a prediction error of 12 times the usual size.
    relearning : bool, default True
        Whether to test Â again after it has been learnt. A test is run at growing intervals, and
        also on three events: a fallback to the shadow, a tenfold growth of the prediction errors,
        and a shift of u during the solver's response to a jump.
    supervisor : bool, default True
        Whether to fall back to the shadow while it tracks better than the forecast, or while Â
        looks wrong. If this option is on, Â is also discarded at once when a long move shifts u by
        more than the length of that move.
    caution : float, default 1.2
        If the limits are ``OutputLimits``, they are tightened by this multiple of the predicted
        change of the outputs. Give 0 if the limits are already those of the next step. With a model
        that has ``foresight``, ``make_controller`` makes 0 the default.

    Attributes
    ----------
    x : numpy.ndarray
        The set-point to apply now, of shape (n,).
    phase : int
        2 while the forecast is applied, and 1 while the shadow is applied.
    fallbacks : int
        The number of returns from phase 2 to phase 1.

    Notes
    -----
    The solver assumes that A changes rarely or slowly, and that the bounds in ``spectrum`` hold.
    It does slightly worse than POGD on a disturbance that cannot be predicted, where the probes
    gain nothing. It can do clearly worse if A changes abruptly by a large factor, because one long
    step is then taken with the old Â.

    A gradient that repeats the last one exactly is treated as a lost measurement. The prediction
    stands in for up to three lost measurements in a row.

    Examples
    --------
    The solver tracks an optimum that moves on a circle, without being told the Hessian.

    >>> import numpy as np
    >>> import psimbo
    >>> hessian = np.diag([1.0, 6.0])
    >>> solver = psimbo.make_solver("forecast", x0=np.zeros(2), spectrum=(1.0, 6.0))
    >>> for k in range(300):
    ...     optimum = np.array([np.sin(0.02 * k), np.cos(0.02 * k)])
    ...     error = solver.x - optimum
    ...     set_point = solver.step(hessian @ error)
    >>> solver.phase
    2
    >>> bool(np.linalg.norm(error) < 1e-6)
    True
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
        caution: float = DEFAULT_CAUTION,
    ) -> None:
        super().__init__(x0, spectrum)
        budget = checked_number("budget", budget, high=1.0) * checked_flag("probing", probing)
        self.relearning = checked_flag("relearning", relearning)
        self.supervisor = checked_flag("supervisor", supervisor)
        self.phase = 1
        self.fallbacks = 0

        size = self._x.size
        self._model = Curvature.unknown(size, self.spectrum)
        self._bank = PredictorBank(
            size, checked_families(predictors), checked_flag("restarts", restarts)
        )
        self._prober = Prober(size, self.spectrum, budget, checked_integer("seed", seed, 0, 2**63))
        self._probe = np.zeros(size)
        self._opening = Recovery(size, self.spectrum)
        if checked_flag("opening", opening):
            self._opening.start()

        self._suspect = False  # Whether Â may be out of date.
        self._halted = False  # Whether Â is so wrong that only gradient steps are safe.
        # If u jumped at the last step, this holds u and its usual change from before that jump.
        self._before_jump: tuple[Array, float] | None = None
        # In this class, a "centre" is a value of u: the centre of the cost's elliptic level sets.
        self._shadow = self._forecast = self._previous_x = self._centre = self._x
        self._overshoot = OvershootDetector(self._x, self.spectrum)
        self._repeats, self._measured_at = LossDetector(size), self._x
        self._limits: Any = None  # The limits within which the present set-point was chosen.
        self._limit_predictor = LimitPredictor(0, checked_number("caution", caution, closed=True))
        self._shadow_error = self._forecast_error = 0.0

    @classmethod
    def _options_from(cls, model: Model) -> dict[str, Any]:
        # With foresight, the limits are already those of the next step, and need no prediction.
        return {"caution": 0.0} if model.foresight else {}

    def update(self, gradient: Array, limits: Any) -> Array:
        """Return the next set-point. Users call ``step``, which checks its input first."""
        x = self._x
        repeats = self._repeats.count(gradient)
        lost = repeats > 0 and (
            repeats <= MAX_BRIDGED_LOSSES or not vectors.equal(x, self._measured_at)
        )
        if self._prober.running:
            recorded = np.full(x.size, np.nan) if lost else gradient
            self._adopt(self._prober.record(x, recorded, self._probe, self._model))
        model = self._model
        if isinstance(limits, OutputLimits):
            solve = partial(model.nearest, model.centre(x, gradient), x)
            limits = self._limit_predictor.tightened(
                limits, solve, LIMIT_PREDICTOR_GAIN, self.turn_steps
            )

        if lost and self._bank.samples:  # Continue with the gradient that the prediction implies.
            jumped, centre = False, self._bank.prediction.copy()
            gradient = model.gradient_at(x, centre, np.zeros(x.size))
            if repeats <= MAX_BRIDGED_LOSSES:
                self._bank.skip(self._gain_limit())
        else:
            self._measured_at, centre = x, model.centre(x, gradient)
            if self._overshoot.detect(x, gradient, centre) and self.supervisor and model.trusted:
                return self._recover_from_overshoot(limits)
            jumped = self._update_predictors(centre)
            if model.trusted:
                self._supervise()
        if model.trusted:
            self._forecast = model.nearest(self._bank.prediction, self._forecast, limits)

        shadow_gradient = model.gradient_at(self._shadow, x, gradient)
        shadow, move = sets.descend(self._shadow, self.step_size, shadow_gradient, limits)
        opening = self._opening.step(x, gradient, move, limits)
        self._shadow = shadow if opening is None else opening
        self._previous_x, self._limits = x, limits

        # If A has changed before, a jump of u may mean that A has changed again. So a gradient step
        # tests Â first, before Â is used for a long move.
        test_first = jumped and self._prober.rejections > 0
        chosen = self._forecast if self.phase == 2 and not test_first else self._shadow
        probe = None
        if self.relearning or not model.trusted:
            probe = self._prober.next_probe(move, self._bank, model)
        if probe is None:
            return chosen
        probed = self.project(chosen + probe, limits)
        self._probe = probed - chosen
        return probed

    def _recover_from_overshoot(self, limits: Any) -> Array:
        """Discard Â, and return a gradient step from the last set-point before the overshoot."""
        self._prober.reject_model()
        self._adopt(Curvature.unknown(self._x.size, self.spectrum))
        x, gradient = self._overshoot.safe_point
        self._shadow = sets.descend(x, self.step_size, gradient, limits)[0]
        self._previous_x, self._limits = self._x, limits
        return self._shadow

    def _adopt(self, model: Curvature | None) -> None:
        """Use `model` as Â from now on. None means that the experiment has not ended yet."""
        if model is None:
            return
        self._suspect = self._halted = False
        self._opening.stop()
        if model is not self._model:
            self._model, self._before_jump = model, None
            self._bank.restart()  # The bank's past values of u were computed with the old Â.
            self._overshoot.forget()
            self._shadow = self._forecast = self._x
            self._shadow_error = self._forecast_error = 0.0
            self._enter_phase(2 if model.trusted else 1)

    def _update_predictors(self, centre: Array) -> bool:
        """Give the bank the newest u, and watch for a change of A. Return whether u jumped."""
        bank, model = self._bank, self._model
        before = (self._centre, bank.drift)
        jumped = bank.update(centre, self._gain_limit())
        moved = vectors.distance(self._x, self._previous_x)

        # The solver responds to a jump with a long move. With the right Â, u then stays in place,
        # or returns to its earlier value if the jump was a spike. Any other shift makes Â suspect.
        if self._before_jump is not None and model.trusted and self.relearning:
            earlier, drift = self._before_jump
            shift = min(bank.hold_error, vectors.distance(centre, earlier))
            if (
                shift
                > JUMP_FACTOR * drift
                + 2.0 * min(model.overall_uncertainty, 0.5) * moved
                + bank.noise
            ):
                self._suspect = True
                self._prober.request_check()
        self._before_jump, self._centre = before if jumped else None, centre

        may_diverge = bank.hold_error > MAX_CONTRACTION * moved or self._prober.rejections > 0
        if self._suspect and self.supervisor and may_diverge:
            self._halted = True
            self._enter_phase(1)
        return jumped

    def _gain_limit(self) -> float:
        """Return the largest predictor gain that keeps the loop stable despite the error of Â."""
        if not self._model.trusted:
            return math.inf  # The predictions are not applied, so any gain is safe.
        return 1.0 if self._suspect else gain_limit(max(self._model.overall_uncertainty, 1e-12))

    def _supervise(self) -> None:
        """Choose the phase by how far the shadow and the forecast were from the last optimum."""
        if not self.supervisor or self._halted:
            return
        optimum = self._model.nearest(self._centre, self._forecast, self._limits)
        shadow_error = vectors.distance(self._shadow, optimum)
        forecast_error = vectors.distance(self._forecast, optimum)
        self._shadow_error += SUPERVISOR_GAIN * (shadow_error - self._shadow_error)
        self._forecast_error += SUPERVISOR_GAIN * (forecast_error - self._forecast_error)
        if self._forecast_error > (1.0 + HYSTERESIS) * self._shadow_error + self._bank.noise:
            if self.phase == 2 and self.relearning:
                self._prober.request_check()
            self._enter_phase(1)
        elif self._forecast_error < (1.0 - HYSTERESIS) * self._shadow_error:
            self._enter_phase(2)

    def _enter_phase(self, phase: int) -> None:
        self.fallbacks += phase < self.phase
        self.phase = phase

"""P-SIMBO: identify the internal model while tracking, and use it once it has settled."""

import math
from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.control.design.gains import DesignError, TransferFunction, checked_method
from psimbo.control.design.gains import design as design_controller
from psimbo.control.design.recursion import ControllerState
from psimbo.control.estimation.rls import RLS
from psimbo.solvers.interface.checks import flag, number, whole
from psimbo.solvers.interface.solver import Solver

SMOOTHING = 0.1  # weight of the newest step in the running means of errors and movement
IMPROVEMENT = 10.0  # a newly settled model replaces the one in use when it fits this much better


class PSIMBO(Solver):
    """Phase 1 is POGD with RLS on its iterates. Phase 2 is the projected control-based update
    for the identified model, with RLS still running.

    Options:
        order: the highest order m of the model. 4 covers a ramp plus a sine.
        forgetting: α of RLS.
        tolerance: the a-posteriori error has settled when it stays below this share of the
            distance moved per step. Being relative, it holds in any units.
        patience: for how many steps it must stay there.
        misfit: back to phase 1 when that share rises above this.
        watchdog: back to phase 1 when ‖x - proj(x - h∇f)‖ is this many times what POGD achieved.
            RLS cannot see a wound-up coordinate, because a constant fits the model.
        anti_windup: add PCBW's anti-windup term, with ρ = λmin, and change nothing else. This is
            the variant that the paper's footnote reports as unsatisfying.
        design: "closed_form" or "lmi".

    `phase`, `identification_error`, `redesigns` and `fallbacks` tell what it is doing.
    """

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        order: int = 4,
        forgetting: float = 0.9,
        tolerance: float = 1e-4,
        patience: int = 20,
        misfit: float = 0.1,
        watchdog: float = 3.0,
        anti_windup: bool = False,
        design: str = "closed_form",
    ) -> None:
        super().__init__(x0, spectrum)
        order = whole("order", order, 1, 12)
        self.tolerance = number("tolerance", tolerance)
        self.patience = whole("patience", patience, 1, 10**6)
        self.misfit = number("misfit", misfit)
        self.watchdog = number("watchdog", watchdog)
        self.rho = self.spectrum[0] if flag("anti_windup", anti_windup) else 0.0
        self.design = checked_method(design)

        self.phase = 1
        self.identification_error = math.nan  # a-posteriori error of RLS, in the units of x
        self.redesigns = 0  # controllers designed, the first included
        self.fallbacks = 0  # returns to phase 1
        self.controller: TransferFunction | None = None

        self._rls = RLS(self._x.size, order, number("forgetting", forgetting, high=1.0))
        self._loop = ControllerState(self._x, order)
        self._unprojected = self.x
        self._weights = self._rls.weights.copy()  # the controller's model, as RLS expresses it
        self._error = self._movement = self._model_error = 0.0  # running means
        self._baseline = 0.0  # POGD's residual when phase 2 began
        self._settled_for = 0

    def update(self, gradient: Array, limits: Any) -> Array:
        fallback, residual = sets.descend(self._x, self.step_size, gradient, limits)
        self._observe(gradient)

        if self.phase == 2 and self._failing(residual):
            self.phase = 1
            self.fallbacks += 1
            self._settled_for = 0
        elif self._ready() and self.phase == 1:
            self.phase = 2
            self._baseline = max(self._movement, residual)

        if self.phase == 1 or self.controller is None:
            return fallback
        self._unprojected = self._loop.output(self.controller)
        return self.project(self._unprojected, limits)

    def _observe(self, gradient: Array) -> None:
        output = self._unprojected if self.phase == 2 else self._x
        self._loop.record(output, self._x, gradient, self.rho)
        self._identify(self._x)

    def _identify(self, sample: Array) -> None:
        error, moved = self._rls.update(sample)
        if error == math.inf:
            return
        self.identification_error = error
        self._error += SMOOTHING * (error - self._error)
        self._movement += SMOOTHING * (moved - self._movement)
        self._model_error += SMOOTHING * (self._rls.misfit(self._weights) - self._model_error)
        settled = self._error < self.tolerance * self._movement
        self._settled_for = self._settled_for + 1 if settled else 0

    def _failing(self, residual: float) -> bool:
        return (
            residual > self.watchdog * self._baseline or self._error > self.misfit * self._movement
        )

    def _ready(self) -> bool:
        """Design a controller if the error has settled on a new model; say whether one is ready."""
        if self._settled_for < self.patience:
            return False
        self._settled_for = 0
        if self.phase == 2 and self._model_error <= IMPROVEMENT * self._error:
            return True
        model = self._rls.model()
        if model.size < 2:
            return False
        try:
            self.controller = design_controller(model, self.spectrum, self.design)
        except DesignError:
            return False
        self._weights = self._rls.weights.copy()
        self._model_error = self._error
        self.redesigns += 1
        return True

"""P-SIMBO with anti-windup. An extension by this project, not one of the paper's algorithms."""

from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.estimation.recovery import Recovery
from psimbo.solvers.interface.checks import flag, number
from psimbo.solvers.paper.psimbo import PSIMBO


class AntiWindupPSIMBO(PSIMBO):
    """P-SIMBO with four changes.

    1. The controller's input is ∇f(x) + ρ(z - x) with ρ = 1/h. POGD is this very loop for the
       model z - 1, so both phases share one history and hand over without a bump.
    2. RLS sees z, the set-point before projection, which obeys the recurrence in saturated
       coordinates too.
    3. The model outlives jumps and changes of the active set. Only the watchdog ends phase 2, and
       phase 2 resumes as soon as the kept model predicts POGD's iterates again.
    4. After the watchdog fires, quasi-Newton steps work off the error before POGD takes over.

    Options: those of P-SIMBO but `misfit` and `anti_windup`, and
        resume: phase 2 resumes when the kept model misses by less than this share of a step.
        recovery: whether to make the fourth change.
    """

    withheld_options = ("misfit", "anti_windup")

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        resume: float = 1e-3,
        recovery: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(x0, spectrum, **options)
        self.resume = number("resume", resume)
        self.rho = 1.0 / self.step_size
        self.recovery = flag("recovery", recovery)
        self._recovery = Recovery(self._x.size, self.spectrum)
        self._fitting_for = 0

    def update(self, gradient: Array, limits: Any) -> Array:
        fallbacks = self.fallbacks
        proposed = super().update(gradient, limits)
        if self.phase == 2:
            self._recovery.stop()
            return proposed
        self._unprojected = self._x - self.step_size * gradient  # z of POGD's step
        if self.recovery and self.fallbacks > fallbacks:
            self._recovery.start()
        if not self._recovery.running:
            return proposed
        faster = self._recovery.step(self._x, gradient, vectors.distance(self._x, proposed), limits)
        return proposed if faster is None else faster

    def _observe(self, gradient: Array) -> None:
        self._loop.record(self._unprojected, self._x, gradient, self.rho)
        self._identify(self._unprojected)

    def _failing(self, residual: float) -> bool:
        return residual > self.watchdog * self._baseline

    def _ready(self) -> bool:
        if super()._ready():
            return True
        fits = (
            self.phase == 1
            and self.controller is not None
            and self._movement < self.watchdog * self._baseline  # the transient is over
            and self._rls.misfit(self._weights) < self.resume * self._movement
        )
        self._fitting_for = self._fitting_for + 1 if fits else 0
        return self._fitting_for > self._rls.order

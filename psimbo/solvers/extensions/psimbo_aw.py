"""P-SIMBO with anti-windup, which is this project's extension and is not in the paper."""

from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.estimation.recovery import Recovery
from psimbo.solvers.interface.checks import checked_flag, checked_number
from psimbo.solvers.paper.psimbo import PSIMBO


class AntiWindupPSIMBO(PSIMBO):
    """P-SIMBO with anti-windup and a model kept across cost jumps, registered as ``psimbo_aw``.

    With x_k the controller's output and x'_k the set-point that is applied, phase 2 is the paper's
    equation (9) for the identified model::

        w_{k+1}  = (F ⊗ I) w_k + (G ⊗ I) (∇f_k(x'_k) - ρ (x'_k - x_k)),   ρ = 1 / h
        x_{k+1}  = (K ⊗ I) w_{k+1}
        x'_{k+1} = proj_{X_k}(x_{k+1})

    The solver differs from :class:`~psimbo.solvers.paper.psimbo.PSIMBO` in four ways.

    1. The anti-windup gain is the inverse of POGD's step size h. With this gain, POGD is the loop
       above with the internal model z - 1. So the two phases share their past states and the
       transfer between them is bumpless.
    2. Recursive least squares (RLS) fits the unprojected x_k, because x_k obeys the model's
       recurrence even in the coordinates that are at a limit.
    3. The model is kept across jumps of the cost and changes of the active set. Only the watchdog
       (see the option ``watchdog``) ends phase 2, and phase 2 resumes as soon as the kept model
       predicts POGD's iterates again.
    4. After the watchdog has fired, quasi-Newton (BFGS) steps reduce the error for as long as the
       optimality residual falls. Then POGD takes over.

    Like P-SIMBO, the solver needs a noise-free signal that a model of low order describes.
    Otherwise it stays in phase 1, which is POGD. This extension has no proof of stability.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    resume : float, default 1e-3
        Phase 2 resumes when the prediction error of the kept model stays below this fraction of the
        distance moved per step.
    recovery : bool, default True
        Whether to take the quasi-Newton steps after the watchdog has fired.
    order : int, default 4
        The highest order of the internal model, from 1 to 12.
    forgetting : float, default 0.9
        The forgetting factor of RLS, above 0 and at most 1.
    tolerance : float, default 1e-4
        The a-posteriori error of RLS counts as settled when it is below this fraction of the
        distance that the set-point moves per step.
    patience : int, default 20
        The number of consecutive steps for which the error must stay below ``tolerance``.
    watchdog : float, default 3.0
        The solver falls back to phase 1 when the optimality residual ‖x' - proj(x' - h∇f)‖ exceeds
        this multiple of POGD's residual at the start of phase 2.
    design : {"closed_form", "lmi"}, default "closed_form"
        How K is computed: by a closed-form pole placement, or from a linear matrix inequality.

    References
    ----------
    W. J. A. van Weerelt, A. Fontan and N. Bastianello, "Adaptive Online Optimization for Microgrids
    with Renewable Energy Sources", arXiv:2512.04778, 2025.

    J. Nocedal and S. J. Wright, "Numerical Optimization", second edition, Springer, 2006, chapter
    6.

    Examples
    --------
    The first coordinate rests at its upper limit, while the second tracks a sine:

    >>> import numpy as np
    >>> import psimbo
    >>> from tvopt import sets
    >>> solver = psimbo.make_solver("psimbo_aw", x0=[0, 0], spectrum=(1, 6))
    >>> limits = sets.Box(-2.0, 2.0, 2)
    >>> for k in range(1000):
    ...     set_point = solver.step([1, 6] * (solver.x - [3, np.sin(0.05 * k)]), limits)
    >>> solver.phase, set_point.round(3).tolist()  # sin(50) is -0.262
    (2, [2.0, -0.262])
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
        self.resume = checked_number("resume", resume)
        self.rho = 1.0 / self.step_size
        self.recovery = checked_flag("recovery", recovery)
        self._recovery = Recovery(self._x.size, self.spectrum)
        self._fitting_steps = 0  # consecutive steps of phase 1 that the kept model has predicted

    def update(self, gradient: Array, limits: Any) -> Array:
        earlier_fallbacks = self.fallbacks
        proposed = super().update(gradient, limits)
        if self.phase == 2:
            self._recovery.stop()
            return proposed
        self._unprojected = self._x - self.step_size * gradient  # POGD's step before projection
        if self.recovery and self.fallbacks > earlier_fallbacks:
            self._recovery.start()
        if not self._recovery.running:
            return proposed
        residual = vectors.distance(self._x, proposed)
        quasi_newton_step = self._recovery.step(self._x, gradient, residual, limits)
        return proposed if quasi_newton_step is None else quasi_newton_step

    def _record_step(self, gradient: Array) -> None:
        """Add this step to the controller's history, and give the unprojected output to RLS."""
        self._state.record(self._unprojected, self._x, gradient, self.rho)
        self._identify(self._unprojected)

    def _should_fall_back(self, residual: float) -> bool:
        """Return whether the watchdog fires. A large identification error does not end phase 2."""
        return residual > self.watchdog * self._pogd_residual

    def _prepare_controller(self) -> bool:
        """Return whether a new controller is ready, or the kept controller's model fits again."""
        if super()._prepare_controller():
            return True
        fits = (
            self.phase == 1
            and self.controller is not None
            # The transient is over.
            and self._mean_movement < self.watchdog * self._pogd_residual
            and self._rls.misfit(self._design_weights) < self.resume * self._mean_movement
        )
        self._fitting_steps = self._fitting_steps + 1 if fits else 0
        return self._fitting_steps > self._rls.order

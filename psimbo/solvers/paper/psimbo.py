"""P-SIMBO, the paper's proposal: identify the internal model online, and then control with it."""

import math
from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.control.design.gains import DesignError, TransferFunction, checked_method
from psimbo.control.design.gains import design as design_controller
from psimbo.control.design.recursion import ControllerState
from psimbo.control.estimation.rls import RLS
from psimbo.solvers.interface.checks import checked_flag, checked_integer, checked_number
from psimbo.solvers.interface.solver import Solver

# The weight of the newest step in the moving averages of the errors and of the step length, which
# therefore span about ten steps.
SMOOTHING = 0.1
# In phase 2, the controller is redesigned only if the new model's error is this many times smaller
# than the error of the model in use.
REDESIGN_RATIO = 10.0


class PSIMBO(Solver):
    """P-SIMBO, which identifies its internal model while it tracks, registered as ``psimbo``.

    This is the algorithm of the paper's Section 3.2 and Figure 2. Below, x_k is the controller's
    output. The set-point that is applied (the attribute ``x``) is x'_k, the projection of that
    output onto the feasible set. Phase 1 is projected online gradient descent (POGD), which is
    equation (10) with a projection::

        x'_{k+1} = proj_{X_k}(x'_k - h ∇f_k(x'_k)),   h = 2 / (λmin + λmax)

    In both phases, recursive least squares (RLS), equations (15) to (17), fits the coefficients d_i
    of the internal model B_D(z) to the recurrence of equations (14) and (21)::

        x'_{k+m} + d_{m-1} x'_{k+m-1} + ... + d_0 x'_k = 0

    The a-posteriori error of RLS is its error on the newest sample, after the update. Once that
    error has settled, the gains K are designed for the identified model, as in equation (18). Phase
    2 then runs equation (8)::

        w_{k+1}  = (F ⊗ I) w_k + (G ⊗ I) ∇f_k(x'_k)
        x_{k+1}  = (K ⊗ I) w_{k+1}
        x'_{k+1} = proj_{X_k}(x_{k+1})

    K is designed again when RLS settles on a model that fits ten times better. The solver falls
    back to phase 1 when the model stops fitting. On a noisy signal the error never settles, and the
    solver remains POGD. The paper gives no values for the options, so the defaults are this
    project's choices.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    order : int, default 4
        The highest order m of the internal model, from 1 to 12. Order 4 can describe a ramp plus a
        sine. A lower order is used if the data cannot determine m coefficients.
    forgetting : float, default 0.9
        The forgetting factor α of RLS, above 0 and at most 1.
    tolerance : float, default 1e-4
        The threshold below which the a-posteriori error counts as settled. It is a fraction of the
        distance that the set-point moves per step, so it suits any units of measure.
    patience : int, default 20
        The number of consecutive steps for which the error must stay below ``tolerance``.
    misfit : float, default 0.1
        The solver falls back to phase 1 when the a-posteriori error exceeds this fraction of the
        distance moved per step.
    watchdog : float, default 3.0
        The solver also falls back when the optimality residual ‖x' - proj(x' - h∇f)‖ exceeds this
        multiple of POGD's residual at the start of phase 2. RLS alone cannot detect windup, because
        a set-point that is stuck at a limit fits the model.
    anti_windup : bool, default False
        Whether to add the anti-windup term of equation (9), with ρ = λmin and no other change. The
        paper's footnote reports this variant as unsatisfying.
    design : {"closed_form", "lmi"}, default "closed_form"
        How K is computed: by a closed-form pole placement, or from a linear matrix inequality
        (LMI). The LMI is slower, and becomes unreliable for models of order 4 or more.

    Attributes
    ----------
    phase : int
        The present phase, 1 or 2.
    identification_error : float
        The latest a-posteriori error of RLS, in the units of x. It is NaN at first.
    redesigns : int
        The number of controllers designed so far, including the first.
    fallbacks : int
        The number of returns to phase 1 so far.
    controller : TransferFunction or None
        The controller that was designed last.

    References
    ----------
    W. J. A. van Weerelt, A. Fontan and N. Bastianello, "Adaptive Online Optimization for Microgrids
    with Renewable Energy Sources", arXiv:2512.04778, 2025.

    Examples
    --------
    P-SIMBO identifies a sine whose frequency it is not told, and then tracks it closely:

    >>> import numpy as np
    >>> import psimbo
    >>> solver = psimbo.make_solver("psimbo", x0=[0, 0], spectrum=(1, 6))
    >>> for k in range(1000):
    ...     set_point = solver.step([1, 6] * (solver.x - np.sin(0.05 * k)))
    >>> solver.phase, bool(abs(set_point - np.sin(0.05 * 1000)).max() < 1e-4)
    (2, True)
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
        order = checked_integer("order", order, 1, 12)
        self.tolerance = checked_number("tolerance", tolerance)
        self.patience = checked_integer("patience", patience, 1, 10**6)
        self.misfit = checked_number("misfit", misfit)
        self.watchdog = checked_number("watchdog", watchdog)
        self.rho = self.spectrum[0] if checked_flag("anti_windup", anti_windup) else 0.0
        self.design = checked_method(design)

        self.phase = 1
        self.identification_error = math.nan
        self.redesigns = 0
        self.fallbacks = 0
        self.controller: TransferFunction | None = None

        self._rls = RLS(self._x.size, order, checked_number("forgetting", forgetting, high=1.0))
        self._state = ControllerState(self._x, order)
        self._unprojected = self.x  # the paper's x_k, whereas `_x` is its x'_k
        self._design_weights = self._rls.weights.copy()  # the model that K was designed for
        # Moving averages, in the units of x.
        self._mean_error = 0.0  # the a-posteriori error of the newest model
        self._mean_design_error = 0.0  # the error of the model that K was designed for
        self._mean_movement = 0.0  # the distance moved per step
        self._pogd_residual = 0.0  # POGD's optimality residual when phase 2 began
        self._settled_steps = 0

    def update(self, gradient: Array, limits: Any) -> Array:
        pogd_step, residual = sets.descend(self._x, self.step_size, gradient, limits)
        self._record_step(gradient)

        if self.phase == 2 and self._should_fall_back(residual):
            self.phase = 1
            self.fallbacks += 1
            self._settled_steps = 0
        elif self._prepare_controller() and self.phase == 1:
            self.phase = 2
            self._pogd_residual = max(self._mean_movement, residual)

        if self.phase == 1 or self.controller is None:
            return pogd_step
        self._unprojected = self._state.output(self.controller)
        return self.project(self._unprojected, limits)

    def _record_step(self, gradient: Array) -> None:
        """Add this step to the controller's history, and give the applied set-point to RLS."""
        output = self._unprojected if self.phase == 2 else self._x
        self._state.record(output, self._x, gradient, self.rho)
        self._identify(self._x)

    def _identify(self, sample: Array) -> None:
        """Update RLS with `sample`, and count the consecutive steps with a settled error."""
        error, moved = self._rls.update(sample)
        if error == math.inf:  # RLS has no estimate yet
            return
        self.identification_error = error
        self._mean_error += SMOOTHING * (error - self._mean_error)
        self._mean_movement += SMOOTHING * (moved - self._mean_movement)
        self._mean_design_error += SMOOTHING * (
            self._rls.misfit(self._design_weights) - self._mean_design_error
        )
        settled = self._mean_error < self.tolerance * self._mean_movement
        self._settled_steps = self._settled_steps + 1 if settled else 0

    def _should_fall_back(self, residual: float) -> bool:
        """Return whether the optimality residual or the identification error is too large."""
        return (
            residual > self.watchdog * self._pogd_residual
            or self._mean_error > self.misfit * self._mean_movement
        )

    def _prepare_controller(self) -> bool:
        """Design a controller if RLS has settled on a new model. Return whether one is ready."""
        if self._settled_steps < self.patience:
            return False
        self._settled_steps = 0
        if self.phase == 2 and self._mean_design_error <= REDESIGN_RATIO * self._mean_error:
            return True
        model = self._rls.model()
        if model.size < 2:
            return False
        try:
            self.controller = design_controller(model, self.spectrum, self.design)
        except DesignError:
            return False
        self._design_weights = self._rls.weights.copy()
        self._mean_design_error = self._mean_error
        self.redesigns += 1
        return True

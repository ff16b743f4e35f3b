"""The paper's projected control-based algorithms with a fixed internal model.

PCB implements the paper's equation (8), and PCBW implements equation (9).
"""

from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import models
from psimbo.control.design.gains import design as design_controller
from psimbo.control.design.recursion import ControllerState
from psimbo.solvers.interface.checks import checked_number
from psimbo.solvers.interface.solver import Solver


class PCBW(Solver):
    """The projected control-based algorithm with anti-windup, registered as ``pcbw``.

    This is the paper's equation (9) and Figure 1::

        w_{k+1}  = (F ⊗ I) w_k + (G ⊗ I) (∇f_k(x'_k) - ρ (x'_k - x_k))
        x_{k+1}  = (K ⊗ I) w_{k+1}
        x'_{k+1} = proj_{X_k}(x_{k+1})

    Here w_k is the controller's state and x_k is its output. The set-point that is applied (the
    attribute ``x``) is x'_k, the projection of that output onto the feasible set. F and G are the
    companion form (7) of the internal model B_D(z) of equation (5). The gains K stabilise the loop
    for every eigenvalue in the spectrum.

    By the internal model principle, the tracking error vanishes if no limit is active and B_D(z)
    describes how the cost changes. PCBW does poorly with a wrong model, with noise, and in
    transients. A model of high order makes the transients slow and large.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    model : array_like, optional
        The coefficients of the monic polynomial B_D(z), highest power first, such as those from
        :mod:`psimbo.control.models`. The default is the model of sin²(ω₀k) in equation (23).
    omega0 : float, optional
        The frequency ω₀ of the default model, in radians per step. The default is 0.0025, so that
        2ω₀ is the frequency of the paper's load. This option cannot be given together with
        ``model``.
    rho : float, optional
        The anti-windup gain ρ. The default is λmin, which is 1 on the paper's problem and scales
        with the units of the cost. The gains K are valid for any ρ from λmin to λmax. A value of 0
        turns anti-windup off.
    design : {"closed_form", "lmi"}, default "closed_form"
        How K is computed: by a closed-form pole placement, or from a linear matrix inequality
        (LMI). The LMI is slower, and becomes unreliable for models of order 4 or more.

    Attributes
    ----------
    controller : TransferFunction
        The controller C_N(z) / B_D(z) that was designed.

    References
    ----------
    W. J. A. van Weerelt, A. Fontan and N. Bastianello, "Adaptive Online Optimization for Microgrids
    with Renewable Energy Sources", arXiv:2512.04778, 2025.

    N. Bastianello, R. Carli and S. Zampieri, "Internal Model-Based Online Optimization", IEEE
    Transactions on Automatic Control, 2024.

    Examples
    --------
    With the model of a ramp, PCBW exactly tracks an optimum that moves at constant speed:

    >>> import psimbo
    >>> from psimbo.control import models
    >>> solver = psimbo.make_solver("pcbw", x0=[0, 0], spectrum=(1, 6), model=models.ramp())
    >>> for k in range(200):
    ...     set_point = solver.step([1, 6] * (solver.x - 0.1 * k))
    >>> set_point.round(6).tolist()
    [20.0, 20.0]
    """

    default_omega0 = 0.0025  # rad/step; half the frequency of the paper's load

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        model: ArrayLike | None = None,
        omega0: float | None = None,
        rho: float | None = None,
        design: str = "closed_form",
    ) -> None:
        super().__init__(x0, spectrum)
        if model is None:
            frequency = self.default_omega0 if omega0 is None else checked_number("omega0", omega0)
            model = models.sine_squared(frequency)
        elif omega0 is not None:
            raise ValueError("give model or omega0, not both")
        if rho is None:
            rho = self.spectrum[0]
        self.rho = checked_number("rho", rho, closed=True)
        self.controller = design_controller(model, self.spectrum, design)
        self._state = ControllerState(self._x, self.controller.gains.size)
        self._unprojected = self.x  # the paper's x_k, whereas `_x` is its x'_k

    def update(self, gradient: Array, limits: Any) -> Array:
        self._state.record(self._unprojected, self._x, gradient, self.rho)
        self._unprojected = self._state.output(self.controller)
        return self.project(self._unprojected, limits)


class LiteralPCBW(PCBW):
    """PCBW with the frequency ω₀ = 10 that the paper prints, registered as ``pcbw_literal``.

    The update is that of :class:`PCBW`, the paper's equation (9), with the model of equation (23)::

        w_{k+1}  = (F ⊗ I) w_k + (G ⊗ I) (∇f_k(x'_k) - ρ (x'_k - x_k))
        x_{k+1}  = (K ⊗ I) w_{k+1}
        x'_{k+1} = proj_{X_k}(x_{k+1})
        B_D(z)   = (z - 1) (z² - 2 cos(2ω₀) z + 1)

    After aliasing, this model oscillates at 1.15 radians per step, whereas the paper's load
    oscillates at 0.005. The benchmark reports both this variant and ``pcbw``.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    model : array_like, optional
        The coefficients of the monic polynomial B_D(z), highest power first. The default is the
        model above.
    omega0 : float, optional
        The frequency ω₀ of the default model, in radians per step. The default is 10. It cannot be
        given together with ``model``.
    rho : float, optional
        The anti-windup gain ρ. The default is λmin, and 0 turns anti-windup off.
    design : {"closed_form", "lmi"}, default "closed_form"
        How K is computed: by a closed-form pole placement, or from a linear matrix inequality.

    References
    ----------
    W. J. A. van Weerelt, A. Fontan and N. Bastianello, "Adaptive Online Optimization for Microgrids
    with Renewable Energy Sources", arXiv:2512.04778, 2025.

    Examples
    --------
    The model includes a constant, so the solver still finds an optimum that stands still:

    >>> import psimbo
    >>> solver = psimbo.make_solver("pcbw_literal", x0=[0, 0], spectrum=(1, 6))
    >>> for k in range(300):
    ...     set_point = solver.step([1, 6] * (solver.x - 2.0))
    >>> set_point.round(6).tolist()
    [2.0, 2.0]
    """

    default_omega0 = 10.0  # rad/step, as printed below equation (23)


class PCB(PCBW):
    """The projected control-based algorithm without anti-windup, registered as ``pcb``.

    This is the paper's equation (8), which is :class:`PCBW` with ρ = 0::

        w_{k+1}  = (F ⊗ I) w_k + (G ⊗ I) ∇f_k(x'_k)
        x_{k+1}  = (K ⊗ I) w_{k+1}
        x'_{k+1} = proj_{X_k}(x_{k+1})

    While a limit is active, the state w winds up. Without limits this is equation (6).

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    model : array_like, optional
        The coefficients of the monic polynomial B_D(z), highest power first. The default is the
        model of sin²(ω₀k) in equation (23).
    omega0 : float, optional
        The frequency ω₀ of the default model, in radians per step. The default is 0.0025. It cannot
        be given together with ``model``.
    design : {"closed_form", "lmi"}, default "closed_form"
        How K is computed: by a closed-form pole placement, or from a linear matrix inequality.

    References
    ----------
    W. J. A. van Weerelt, A. Fontan and N. Bastianello, "Adaptive Online Optimization for Microgrids
    with Renewable Energy Sources", arXiv:2512.04778, 2025.

    Examples
    --------
    After ten steps against its upper limit, PCB stays there although the gradient has reversed:

    >>> import psimbo
    >>> from psimbo.control import models
    >>> from tvopt import sets
    >>> solver = psimbo.make_solver("pcb", x0=[0], spectrum=(1, 3), model=models.constant())
    >>> for gradient in [-1.0] * 10 + [1.0]:
    ...     set_point = solver.step([gradient], sets.Box(-1.0, 1.0, 1))
    >>> set_point.tolist()
    [1.0]
    """

    withheld_options = ("rho",)

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], **options: Any) -> None:
        super().__init__(x0, spectrum, rho=0.0, **options)

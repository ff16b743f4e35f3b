"""The projected control-based algorithm, with a fixed internal model."""

from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import models
from psimbo.control.design.gains import design as design_controller
from psimbo.control.design.recursion import ControllerState
from psimbo.solvers.interface.checks import number
from psimbo.solvers.interface.solver import Solver


class PCBW(Solver):
    """w⁺ = (F ⊗ I)w + (G ⊗ I)(∇f(x) + ρ(z - x)),  z⁺ = (K ⊗ I)w⁺,  x⁺ = proj(z⁺).

    Options:
        model: B_D, highest power first. The default is the model of sin²(ω₀k).
        omega0: ω₀ of that default. 2ω₀ = 0.005 rad/step is the frequency of the paper's load.
        rho: the anti-windup gain ρ. The default, λmin, is 1 on the paper's problem and follows
            the units of the cost. The design covers any ρ in the spectrum; 0 turns the term off.
        design: "closed_form" or "lmi".
    """

    default_omega0 = 0.0025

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
            frequency = self.default_omega0 if omega0 is None else number("omega0", omega0)
            model = models.sine_squared(frequency)
        elif omega0 is not None:
            raise ValueError("give model or omega0, not both")
        if rho is None:
            rho = self.spectrum[0]
        self.rho = number("rho", rho, closed=True)
        self.controller = design_controller(model, self.spectrum, design)
        self._loop = ControllerState(self._x, self.controller.gains.size)
        self._unprojected = self.x

    def update(self, gradient: Array, limits: Any) -> Array:
        self._loop.record(self._unprojected, self._x, gradient, self.rho)
        self._unprojected = self._loop.output(self.controller)
        return self.project(self._unprojected, limits)


class LiteralPCBW(PCBW):
    """PCBW with ω₀ = 10, as the paper prints it."""

    default_omega0 = 10.0


class PCB(PCBW):
    """The unconstrained design followed by a projection, with no anti-windup: PCBW at ρ = 0."""

    withheld_options = ("rho",)

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], **options: Any) -> None:
        super().__init__(x0, spectrum, rho=0.0, **options)

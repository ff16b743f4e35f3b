"""Any solver under a known delay: d + 1 copies take turns."""

from abc import abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.interface.solver import Solver, stepper

COUNTS = ("redesigns", "fallbacks")  # these add up over the copies


class Wrapper(Solver):
    """A solver around others. It has the attributes of the one that chose `x`."""

    _inner: Any

    def update(self, gradient: Array, limits: Any) -> Array:
        return self.step(gradient, limits)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self._inner, name)
        return self._observe if name == "observe" else value

    @abstractmethod
    def _observe(self, cost: Any, time: float) -> None:
        """Pass the cost on to the solver that takes the next step."""


class TakingTurns(Wrapper):
    """The gradient that arrives at step k was measured at x_{k-d}. It goes to the copy that chose
    x_{k-d}, which then chooses x_{k+1}.

    So each copy runs in a loop without delay, on every (d + 1)-th step, and is as stable as it is
    there. A frequency among its options is per turn.
    """

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], copies: list[Any]) -> None:
        super().__init__(x0, spectrum)
        self.delay = len(copies) - 1
        self._copies, self._steps = copies, list(map(stepper, copies))
        self._turn, self._inner = 0, copies[0]
        for copy in copies:
            if isinstance(copy, Solver):
                copy.turn_steps = len(copies)

    def _step_unchecked(self, gradient: Array, limits: Any, at: Array | None) -> Array:
        turn = self._turn + 1 if self._turn < self.delay else 0
        self._x = x = self._steps[turn](gradient, limits, at)
        self._turn, self._inner = turn, self._copies[turn]
        return x

    def __getattr__(self, name: str) -> Any:
        if name in COUNTS:
            return sum([getattr(copy, name) for copy in self._copies])
        return super().__getattr__(name)

    def _observe(self, cost: Any, time: float) -> None:
        self._copies[(self._turn + 1) % len(self._copies)].observe(cost, time)

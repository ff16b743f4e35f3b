"""Run any solver under a known delay of d steps, by letting d + 1 copies of it take turns."""

from abc import abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.interface.solver import Solver, stepper

COUNTERS = ("redesigns", "fallbacks")  # diagnostics that are summed over the copies


class Wrapper(Solver):
    """A solver that delegates its steps to other solvers.

    If the wrapper lacks a public attribute, the attribute is read from `_inner`, the solver that
    chose the present set-point. The wrapper has the method `observe` only if that solver does.
    """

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
    """A solver for gradients that are d steps old, in which d + 1 copies of a solver take turns.

    The gradient that arrives at step k was measured at x_{k-d}. It goes to the copy that chose
    x_{k-d}, and that copy then chooses x_{k+1}. So each copy acts once in d + 1 steps and sees no
    delay, which makes it as stable as the solver is without delay. Any option that is a frequency
    is therefore in radians per d + 1 steps, and not per step.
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
        if name in COUNTERS:
            return sum([getattr(copy, name) for copy in self._copies])
        return super().__getattr__(name)

    def _observe(self, cost: Any, time: float) -> None:
        self._copies[(self._turn + 1) % len(self._copies)].observe(cost, time)

"""Give `step(..., at=applied)` to a class whose own step does not take it."""

import contextlib
import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.solvers.interface.checks import checked_vector
from psimbo.solvers.interface.solver import Solver


def taking_at(solver_class: Any, spectrum: tuple[float, float]) -> Any:
    """The class itself if it takes `at`, or else a subclass that does."""
    if "at" in inspect.signature(solver_class.step).parameters:
        return solver_class

    def step(
        self: Any, gradient: Any, *args: Any, at: ArrayLike | None = None, **kwargs: Any
    ) -> Any:
        if at is not None:
            gradient = _move(self, gradient, at, spectrum)
        return solver_class.step(self, gradient, *args, **kwargs)

    def reduce(self: Any, protocol: Any) -> Any:
        """The subclass cannot be found by its name, so a copy builds it again."""
        _, _, *state = solver_class.__reduce_ex__(self, max(protocol, 2))
        return (_blank, (solver_class, spectrum), *state)

    members = {"__module__": solver_class.__module__, "__doc__": solver_class.__doc__, "step": step}
    if solver_class.__reduce__ is object.__reduce__:
        members["__reduce_ex__"] = reduce
    return type(solver_class)(solver_class.__name__, (solver_class,), members)


def _blank(solver_class: Any, spectrum: tuple[float, float]) -> Any:
    """Return an instance of the subclass that takes `at`, for a copy's state to be put into."""
    return object.__new__(taking_at(solver_class, spectrum))


def _move(solver: Any, gradient: Any, at: ArrayLike, spectrum: tuple[float, float]) -> Any:
    """Put the solver at `at`, and return the gradient to give it.

    If its `x` cannot be set, the gradient is shifted, so that a gradient step from `x` lands
    where the one from `at` does.
    """
    size = np.size(solver.x)
    measured, at = checked_vector("the gradient", gradient, size), checked_vector("at", at, size)
    if isinstance(solver, Solver):
        solver._x = at.copy()
    with contextlib.suppress(AttributeError):
        solver.x = at.reshape(np.shape(solver.x)).copy()
    left = np.ravel(solver.x) - at
    return (measured + left * sum(spectrum) / 2.0).reshape(np.shape(gradient))

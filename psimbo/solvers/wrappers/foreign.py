"""Add the argument `at` to the `step` method of a user's solver, if that method lacks it.

`at` is the point at which the gradient was measured.
"""

import contextlib
import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.solvers.interface.checks import checked_vector
from psimbo.solvers.interface.solver import Solver


def with_at_argument(solver_class: Any, spectrum: tuple[float, float]) -> Any:
    """Return `solver_class` if its `step` accepts `at`, or else a subclass whose `step` does."""
    if "at" in inspect.signature(solver_class.step).parameters:
        return solver_class

    def step(
        self: Any, gradient: Any, *args: Any, at: ArrayLike | None = None, **kwargs: Any
    ) -> Any:
        if at is not None:
            gradient = _move_to(self, gradient, at, spectrum)
        return solver_class.step(self, gradient, *args, **kwargs)

    def reduce(self: Any, protocol: Any) -> Any:
        """Tell pickle and copy to build the subclass again, since they cannot import it by name."""
        _, _, *state = solver_class.__reduce_ex__(self, max(protocol, 2))
        return (_new_instance, (solver_class, spectrum), *state)

    members = {"__module__": solver_class.__module__, "__doc__": solver_class.__doc__, "step": step}
    if solver_class.__reduce__ is object.__reduce__:
        members["__reduce_ex__"] = reduce
    return type(solver_class)(solver_class.__name__, (solver_class,), members)


def _new_instance(solver_class: Any, spectrum: tuple[float, float]) -> Any:
    """Return an uninitialised instance of the subclass, which pickle or copy then fills."""
    return object.__new__(with_at_argument(solver_class, spectrum))


def _move_to(solver: Any, gradient: Any, at: ArrayLike, spectrum: tuple[float, float]) -> Any:
    """Move the solver's set-point to `at`, and return the gradient to give to the solver.

    If the solver's `x` cannot be set, the gradient is shifted instead. A step from `x` along the
    shifted gradient then ends where a step from `at` along the measured gradient would, provided
    that the step size is 2 / (λmin + λmax).
    """
    size = np.size(solver.x)
    measured, at = checked_vector("the gradient", gradient, size), checked_vector("at", at, size)
    if isinstance(solver, Solver):
        solver._x = at.copy()
    with contextlib.suppress(AttributeError):
        solver.x = at.reshape(np.shape(solver.x)).copy()
    offset = np.ravel(solver.x) - at
    return (measured + offset * sum(spectrum) / 2.0).reshape(np.shape(gradient))

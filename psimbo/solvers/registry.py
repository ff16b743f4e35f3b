"""Find an algorithm's class by name, read which options it accepts, and build a solver."""

import copy
import importlib
import inspect
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from psimbo.errors import InputError, error_text, is_interruption, suggest_name
from psimbo.sizes import MAX_DELAY
from psimbo.solvers.interface.checks import checked_integer
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.solver import Solver
from psimbo.solvers.names import BUILT_IN
from psimbo.solvers.user_code import neighbours
from psimbo.solvers.wrappers import foreign
from psimbo.solvers.wrappers.delay import TakingTurns
from psimbo.solvers.wrappers.delay_search import AutoDelay


def make_solver(name: str, x0: ArrayLike, spectrum: tuple[float, float], **options: Any) -> Solver:
    """Build an online solver, which receives one gradient per step.

    Parameters
    ----------
    name : str
        A built-in name such as ``"pogd"`` or ``"psimbo"``, or a class of your own, named as
        ``"path/to/file.py:Class"`` or ``"package.module:Class"``.
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    **options
        The options of the solver's class. Every solver also accepts the option ``delay``.

    Returns
    -------
    Solver
        The solver, whose set-point is ``x0``.

    Other Parameters
    ----------------
    delay : int or "auto", default 0
        The number d of steps by which each gradient is late, from 0 to 100. Unless the class has
        its own option ``delay``, d + 1 copies of the solver take turns. Each copy then acts only
        once in every d + 1 steps, so any option that is a frequency is in radians per d + 1 steps.
        With ``"auto"``, the solver first estimates the delay (up to 16 steps), and corrects the
        estimate if the delay changes.

    Raises
    ------
    ValueError
        If the name or an option is unknown, or a value is out of range. It is also raised if
        ``name`` refers to a controller, which must be built with :func:`~psimbo.make_controller`.

    Examples
    --------
    Minimise ½(x₁ - 2)² + 3(x₂ - 0.5)² within a box:

    >>> import psimbo
    >>> from tvopt import sets
    >>> solver = psimbo.make_solver("pogd", x0=[0, 0], spectrum=(1, 6))
    >>> limits = sets.Box(-1.0, 1.0, 2)
    >>> for k in range(50):
    ...     gradient = [1, 6] * (solver.x - [2, 0.5])
    ...     set_point = solver.step(gradient, limits)
    >>> set_point.round(3).tolist()
    [1.0, 0.5]
    """
    solver_class = load(name)
    if is_controller(solver_class):
        raise InputError(f"{name} is a controller, and no solver. Use make_controller.")
    return build(name, solver_class, x0, spectrum, options)


def build(
    name: str,
    solver_class: Any,
    x0: ArrayLike,
    spectrum: tuple[float, float],
    options: dict[str, Any],
) -> Solver:
    """Build a solver from a class that is already loaded. `name` is used in error messages.

    The solver is wrapped if the option `delay` is "auto", or is a delay for which the class does
    not compensate itself. The result's `step` always accepts `at`, the point at which the gradient
    was measured.
    """
    check_options(name, solver_class, options)
    make = partial(
        _build_with_delay, solver_class, spectrum, options
    )  # a closure could not be pickled
    requires_delay = _named_options(solver_class).get("delay") is inspect.Parameter.empty
    if "delay" not in options and not requires_delay:
        solver_class = foreign.with_at_argument(solver_class, spectrum)
        return cast(Solver, solver_class(x0=x0, spectrum=spectrum, **options))
    if _is_auto(delay := options.get("delay", 0)):
        return AutoDelay(x0, spectrum, make)
    return cast(Solver, make(x0, delay))


def _build_with_delay(
    solver_class: Any,
    spectrum: tuple[float, float],
    options: dict[str, Any],
    start: ArrayLike,
    delay: int,
) -> Any:
    """Build a solver that begins at `start`, for gradients that are `delay` steps old.

    A class with an option `delay` compensates for the delay itself. For any other class, there are
    `delay` + 1 copies that take turns.
    """
    class_options = {key: value for key, value in options.items() if key != "delay"}
    solver_class = foreign.with_at_argument(solver_class, spectrum)
    if takes_delay(solver_class):
        return solver_class(x0=start, spectrum=spectrum, delay=delay, **class_options)
    if not delay:
        return solver_class(x0=start, spectrum=spectrum, **class_options)
    starts = (np.array(start, float) for _ in range(delay + 1))
    copies = [
        solver_class(x0=x, spectrum=spectrum, **_copy_mutable_options(class_options))
        for x in starts
    ]
    return TakingTurns(start, spectrum, copies)


def knowledge(solver_class: Any) -> str:
    """Return the kind of information that an algorithm uses. Rankings are grouped by this kind.

    The kinds are "local" (each unit uses only its own measurements), "gradient" (one gradient per
    step), "model" (measurements and a model of the plant) and "cost" (the cost function itself).
    """
    if is_local(solver_class):
        return "local"
    if is_controller(solver_class):
        return str(getattr(solver_class, "_knowledge", "model"))
    if hasattr(solver_class, "observe"):
        return "cost"
    return "model" if needs_hessian(solver_class) else "gradient"


def is_controller(algorithm: Any) -> bool:
    """Return whether a class is a controller (with `act`) rather than a solver (with `step`)."""
    has_act, has_step = (callable(getattr(algorithm, name, None)) for name in ("act", "step"))
    return issubclass(algorithm, Controller) or (has_act and not has_step)


def is_local(algorithm: Any) -> bool:
    """Return whether an algorithm runs within each unit, with no communication."""
    return bool(getattr(algorithm, "is_local", False))


def needs_hessian(solver_class: Any) -> bool:
    """Return whether a solver has an option `hessian` with no default.

    When the solver runs as a controller, that option is set to the model's Hessian.
    """
    is_required = _named_options(solver_class).get("hessian") is inspect.Parameter.empty
    return is_required and not is_controller(solver_class)


def check_options(name: str, solver_class: Any, options: dict[str, Any]) -> None:
    """Raise InputError for an unknown option, a missing `hessian` or an invalid `delay`."""
    known = defaults(solver_class)
    if known is not None:
        for option in sorted(options.keys() - known.keys() - {"delay"}):
            raise InputError(f"{name} has no option {option!r}. {suggest_name(option, known)}")
    if name in BUILT_IN and needs_hessian(solver_class) and "hessian" not in options:
        raise InputError(f"{name} needs `hessian`, a model of the cost's Hessian")
    delay = options.get("delay", 0)
    if _is_auto(delay) and not accepts_auto_delay(solver_class):
        raise InputError(f'{name} is a controller with no option `delay`, so it takes no "auto"')
    if not _is_auto(delay) and (name in BUILT_IN or not takes_delay(solver_class)):
        try:
            checked_integer("delay", delay, 0, MAX_DELAY)
        except ValueError as error:
            raise InputError(str(error).replace("must be", 'must be "auto" or')) from None


def accepts_auto_delay(algorithm: Any) -> bool:
    """Return whether an algorithm accepts `delay="auto"`."""
    return takes_delay(algorithm) or not is_controller(algorithm)


def _is_auto(delay: Any) -> bool:
    return isinstance(delay, str) and delay == "auto"


def takes_delay(solver_class: Any) -> bool:
    """Return whether a class has an option `delay`, and so compensates for a delay itself."""
    return "delay" in _named_options(solver_class)


def _copy_mutable_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return `options` with its lists, dicts and arrays copied, since a solver may modify them."""
    mutable = list | dict | np.ndarray
    return {
        name: copy.deepcopy(value) if isinstance(value, mutable) else value
        for name, value in options.items()
    }


def _named_options(solver_class: Any) -> dict[str, Any]:
    """Return the options that a class names in its signature, each with its default.

    The default of a required option is `inspect.Parameter.empty`.
    """
    parameters = inspect.signature(solver_class).parameters.values()
    named = (p for p in parameters if p.kind is not p.VAR_KEYWORD)
    not_options = ("x0", "model" if is_controller(solver_class) else "spectrum")
    return {p.name: p.default for p in named if p.name not in not_options}


def defaults(solver_class: Any) -> dict[str, Any] | None:
    """Return the options of a class with their defaults, or None if it accepts any keyword.

    A built-in class that passes `**options` on to its parent has the parent's options too, except
    for those that it lists in `withheld_options`.
    """
    named, parameters = (
        _named_options(solver_class),
        inspect.signature(solver_class).parameters.values(),
    )
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return named
    withheld = vars(solver_class).get("withheld_options")
    if withheld is None:
        return None
    inherited = defaults(solver_class.__base__) or {}
    return {name: value for name, value in inherited.items() if name not in withheld} | named


def load(name: str | type) -> Any:
    """Return the class of the solver or controller that `name` stands for, or raise InputError."""
    algorithm = name if isinstance(name, type) else _import_class(name)
    if not (is_controller(algorithm) or callable(getattr(algorithm, "step", None))):
        raise InputError(
            f"{label(name)} has no step method and no act method: derive it from psimbo.Solver or "
            "psimbo.Controller"
        )
    return algorithm


def label(name: str | type) -> str:
    """Return the name by which messages refer to an algorithm."""
    return name.__name__ if isinstance(name, type) else name


def _import_class(name: str) -> Any:
    """Import a class, given a built-in name, "file.py:Class" or "package.module:Class"."""
    source, _, class_name = BUILT_IN.get(name, name).rpartition(":")
    if not source:
        raise InputError(
            f"unknown solver {name!r}. {suggest_name(name, BUILT_IN)} "
            "Your own is named as file.py:Class or package.module:Class."
        )
    try:
        is_file = source.endswith(".py")
        module = (
            neighbours.import_file(Path(source)) if is_file else importlib.import_module(source)
        )
    except BaseException as error:
        if is_interruption(error):
            raise
        raise InputError(f"cannot load {source}: {error_text(error)}") from error
    classes = dict(inspect.getmembers(module, inspect.isclass))
    if class_name not in classes:
        raise InputError(
            f"{source} has no class {class_name!r}. {suggest_name(class_name, classes)}"
        )
    return classes[class_name]

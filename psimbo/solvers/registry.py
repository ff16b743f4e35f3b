"""Find an algorithm's class by name, file or import path, and build a solver."""

import copy
import importlib
import inspect
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from psimbo.errors import InputError, error_text, is_interruption, suggest
from psimbo.sizes import MAX_DELAY
from psimbo.solvers.interface.checks import whole
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.solver import Solver
from psimbo.solvers.names import BUILT_IN
from psimbo.solvers.user_code import neighbours
from psimbo.solvers.wrappers import foreign
from psimbo.solvers.wrappers.delay import TakingTurns
from psimbo.solvers.wrappers.delay_search import FindingDelay


def make_solver(name: str, x0: ArrayLike, spectrum: tuple[float, float], **options: Any) -> Solver:
    """Build a solver that starts at `x0`, for costs whose Hessians lie within `spectrum`.

    `name` is a built-in name, "path/to/file.py:Class" or "package.module:Class". Every solver
    takes `delay`: the age of the gradients in steps, or "auto" to find it.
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
    """`make_solver` for a class that is loaded. One with an option `delay` deals with it itself."""
    check_options(name, solver_class, options)
    make = partial(_with_delay, solver_class, spectrum, options)  # a closure could not be pickled
    if "delay" not in options and _named(solver_class).get("delay") is not inspect.Parameter.empty:
        solver_class = foreign.taking_at(solver_class, spectrum)
        return cast(Solver, solver_class(x0=x0, spectrum=spectrum, **options))
    if _is_auto(delay := options.get("delay", 0)):
        return FindingDelay(x0, spectrum, make)
    return cast(Solver, make(x0, delay))


def _with_delay(
    solver_class: Any,
    spectrum: tuple[float, float],
    options: dict[str, Any],
    start: ArrayLike,
    delay: int,
) -> Any:
    """Build a solver that begins at `start`, for gradients that are `delay` steps old."""
    own = {key: value for key, value in options.items() if key != "delay"}
    solver_class = foreign.taking_at(solver_class, spectrum)
    if takes_delay(solver_class):
        return solver_class(x0=start, spectrum=spectrum, delay=delay, **own)
    if not delay:
        return solver_class(x0=start, spectrum=spectrum, **own)
    starts = (np.array(start, float) for _ in range(delay + 1))
    copies = [solver_class(x0=x, spectrum=spectrum, **_unshared(own)) for x in starts]
    return TakingTurns(start, spectrum, copies)


def knowledge(solver_class: Any) -> str:
    """What a solver gets at each step: at most what is "local" to each unit, one "gradient", also
    a "model", or the "cost" itself."""
    if is_local(solver_class):
        return "local"
    if is_controller(solver_class):
        return str(getattr(solver_class, "_knowledge", "model"))
    if hasattr(solver_class, "observe"):
        return "cost"
    return "model" if needs_hessian(solver_class) else "gradient"


def is_controller(algorithm: Any) -> bool:
    """Whether it answers a whole measurement with `act`, and not a gradient with `step`."""
    has_act, has_step = (callable(getattr(algorithm, name, None)) for name in ("act", "step"))
    return issubclass(algorithm, Controller) or (has_act and not has_step)


def is_local(algorithm: Any) -> bool:
    return bool(getattr(algorithm, "is_local", False))


def needs_hessian(solver_class: Any) -> bool:
    """Whether `hessian` is an option without a default. The benchmark then gives its model."""
    asks = _named(solver_class).get("hessian") is inspect.Parameter.empty
    return asks and not is_controller(solver_class)


def check_options(name: str, solver_class: Any, options: dict[str, Any]) -> None:
    """Refuse an option that the class does not take, and a delay that makes no sense."""
    known = defaults(solver_class)
    if known is not None:
        for option in sorted(options.keys() - known.keys() - {"delay"}):
            raise InputError(f"{name} has no option {option!r}. {suggest(option, known)}")
    if name in BUILT_IN and needs_hessian(solver_class) and "hessian" not in options:
        raise InputError(f"{name} needs `hessian`, a model of the cost's Hessian")
    delay = options.get("delay", 0)
    if _is_auto(delay) and not finds_delay(solver_class):
        raise InputError(f'{name} is a controller with no option `delay`, so it takes no "auto"')
    if not _is_auto(delay) and (name in BUILT_IN or not takes_delay(solver_class)):
        try:
            whole("delay", delay, 0, MAX_DELAY)
        except ValueError as error:
            raise InputError(str(error).replace("must be", 'must be "auto" or')) from None


def finds_delay(algorithm: Any) -> bool:
    """Whether it takes `delay="auto"`."""
    return takes_delay(algorithm) or not is_controller(algorithm)


def _is_auto(delay: Any) -> bool:
    return isinstance(delay, str) and delay == "auto"


def takes_delay(solver_class: Any) -> bool:
    return "delay" in _named(solver_class)


def _unshared(options: dict[str, Any]) -> dict[str, Any]:
    """Lists and arrays of its own for each copy, which may change them."""
    kinds = list | dict | np.ndarray
    return {k: copy.deepcopy(v) if isinstance(v, kinds) else v for k, v in options.items()}


def _named(solver_class: Any) -> dict[str, Any]:
    parameters = inspect.signature(solver_class).parameters.values()
    own = (p for p in parameters if p.kind is not p.VAR_KEYWORD)
    given = ("x0", "model" if is_controller(solver_class) else "spectrum")
    return {p.name: p.default for p in own if p.name not in given}


def defaults(solver_class: Any) -> dict[str, Any] | None:
    """A class's options with their defaults; None if it takes any.

    A built-in class that hands `**options` to its parent lists in `withheld_options` those of
    the parent's that it does not take.
    """
    own, parameters = _named(solver_class), inspect.signature(solver_class).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return own
    withheld = vars(solver_class).get("withheld_options")
    if withheld is None:
        return None
    inherited = defaults(solver_class.__base__) or {}
    return {name: value for name, value in inherited.items() if name not in withheld} | own


def load(name: str | type) -> Any:
    """Return the class that `name` stands for."""
    found = name if isinstance(name, type) else _find(name)
    if not (is_controller(found) or callable(getattr(found, "step", None))):
        raise InputError(
            f"{label(name)} has no step method and no act method: derive it from psimbo.Solver or "
            "psimbo.Controller"
        )
    return found


def label(name: str | type) -> str:
    return name.__name__ if isinstance(name, type) else name


def _find(name: str) -> Any:
    source, _, class_name = BUILT_IN.get(name, name).rpartition(":")
    if not source:
        raise InputError(
            f"unknown solver {name!r}. {suggest(name, BUILT_IN)} "
            "Your own is named as file.py:Class or package.module:Class."
        )
    try:
        is_file = source.endswith(".py")
        module = neighbours.run(Path(source)) if is_file else importlib.import_module(source)
    except BaseException as error:
        if is_interruption(error):
            raise
        raise InputError(f"cannot load {source}: {error_text(error)}") from error
    classes = dict(inspect.getmembers(module, inspect.isclass))
    if class_name not in classes:
        raise InputError(f"{source} has no class {class_name!r}. {suggest(class_name, classes)}")
    return classes[class_name]

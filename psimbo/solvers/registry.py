"""Find a solver class by name, file or import path, and build it."""

import importlib
import importlib.util
import inspect
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from psimbo.errors import InputError, suggest
from psimbo.solvers.names import BUILT_IN

if TYPE_CHECKING:
    from psimbo.solvers.base import Solver


def make_solver(
    name: str, x0: ArrayLike, spectrum: tuple[float, float], **options: Any
) -> "Solver":
    """Build a solver that starts at `x0`, for costs whose Hessians lie within `spectrum`.

    `name` is a built-in name, "path/to/file.py:Class" or "package.module:Class".
    """
    solver_class = load(name)
    check_options(name, solver_class, options)
    solver: Solver = solver_class(x0=x0, spectrum=spectrum, **options)
    return solver


def check_options(name: str, solver_class: Any, options: dict[str, Any]) -> None:
    """Refuse an option that the class does not take."""
    parameters = inspect.signature(solver_class).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        known = set(parameters) - {"x0", "spectrum"}
        for option in sorted(set(options) - known):
            raise InputError(f"{name} has no option {option!r}. {suggest(option, known)}")


def load(name: str) -> Any:
    """Return the class that `name` stands for."""
    source, _, class_name = BUILT_IN.get(name, name).rpartition(":")
    if not source:
        raise InputError(
            f"unknown solver {name!r}. {suggest(name, BUILT_IN)} "
            "Your own is named as file.py:Class or package.module:Class."
        )
    try:
        module = _run(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {source}: {type(error).__name__}: {error}") from error
    classes = dict(inspect.getmembers(module, inspect.isclass))
    if class_name not in classes:
        raise InputError(f"{source} has no class {class_name!r}. {suggest(class_name, classes)}")
    if not callable(getattr(classes[class_name], "step", None)):
        raise InputError(f"{name} has no step method: derive it from psimbo.Solver")
    return classes[class_name]


def _run(path: Path) -> Any:
    """Import a file as Python runs a script: from its source, able to import its neighbours."""
    path = path.resolve()
    spec = importlib.util.spec_from_loader(f"_psimbo_user_{path.stem}", None)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)
    code = compile(path.read_bytes(), path, "exec")
    sys.modules[spec.name] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(code, module.__dict__)
    return module

"""Import a user's file so that it can import its neighbours, the modules in the same folder.

If the working directory or another solver's folder has a module of the same name, the neighbour
takes precedence. The standard library and installed libraries take precedence over neighbours, so
that a user's file called statistics.py or osqp.py breaks nothing.
"""

import importlib.util
import pkgutil
import site
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

LIBRARY_PATHS = [*site.getsitepackages(), site.getusersitepackages()]  # installed packages


class _NeighbourFinder:
    """An import hook that finds the neighbours of the user's file that was loaded last.

    The hook stays installed, since the file may import a neighbour later, from within a function.
    """

    folder = ""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Return the specification of the neighbour `name`, or None to leave it to Python."""
        if path is not None or name in ("psimbo", "__main__") or name in sys.stdlib_module_names:
            return None
        spec = PathFinder.find_spec(name, [cls.folder])
        if spec is None or spec.origin is None or PathFinder.find_spec(name, LIBRARY_PATHS):
            return None
        return spec


def import_file(path: Path) -> ModuleType:
    """Execute the source of the file at `path` as a new module, and return that module."""
    path = path.resolve()
    code = compile(path.read_bytes(), path, "exec")
    spec = ModuleSpec(f"_psimbo_user_{path.stem}", None)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)

    _NeighbourFinder.folder = str(path.parent)
    if _NeighbourFinder not in sys.meta_path:
        sys.meta_path.insert(0, _NeighbourFinder)
    if _NeighbourFinder.folder not in sys.path:
        sys.path.append(
            _NeighbourFinder.folder
        )  # for folders with no __init__.py, and for subprocesses
    shadowing = {name: sys.modules.pop(name) for name in _shadowing_modules()}
    try:
        exec(code, module.__dict__)
    finally:
        sys.modules.update(shadowing)
    return module


def _shadowing_modules() -> list[str]:
    """Return the names of the loaded modules that would hide a neighbour, and of their submodules.

    A loaded module hides a neighbour if it has the neighbour's name but comes from another file.
    """
    clashes = set()
    for neighbour in pkgutil.iter_modules([_NeighbourFinder.folder]):
        loaded = sys.modules.get(neighbour.name)
        spec = loaded and _NeighbourFinder.find_spec(neighbour.name)
        if spec and spec.origin != getattr(loaded, "__file__", None):
            clashes.add(neighbour.name)
    return [name for name in sys.modules if name.partition(".")[0] in clashes] if clashes else []

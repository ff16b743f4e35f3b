"""Import a user's file so that `import helper` in it finds the helper.py beside it.

Neighbours come before the working directory and before another solver's neighbours. Libraries
come before them, so that a file called statistics.py or osqp.py breaks nothing.
"""

import importlib.util
import pkgutil
import site
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

LIBRARIES = [*site.getsitepackages(), site.getusersitepackages()]


class _Finder:
    """Finds the neighbours of the file that was loaded last, also when it imports them late."""

    folder = ""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if path is not None or name in ("psimbo", "__main__") or name in sys.stdlib_module_names:
            return None
        spec = PathFinder.find_spec(name, [cls.folder])
        if spec is None or spec.origin is None or PathFinder.find_spec(name, LIBRARIES):
            return None
        return spec


def run(path: Path) -> ModuleType:
    """Execute the file from its source, as a new module."""
    path = path.resolve()
    code = compile(path.read_bytes(), path, "exec")
    spec = ModuleSpec(f"_psimbo_user_{path.stem}", None)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)

    _Finder.folder = str(path.parent)
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
    if _Finder.folder not in sys.path:
        sys.path.append(_Finder.folder)  # for folders with no __init__.py, and for subprocesses
    namesakes = {name: sys.modules.pop(name) for name in _namesakes()}
    try:
        exec(code, module.__dict__)
    finally:
        sys.modules.update(namesakes)
    return module


def _namesakes() -> list[str]:
    """The modules that were imported from elsewhere under a neighbour's name."""
    taken = set()
    for neighbour in pkgutil.iter_modules([_Finder.folder]):
        loaded = sys.modules.get(neighbour.name)
        spec = loaded and _Finder.find_spec(neighbour.name)
        if spec and spec.origin != getattr(loaded, "__file__", None):
            taken.add(neighbour.name)
    return [name for name in sys.modules if name.partition(".")[0] in taken] if taken else []

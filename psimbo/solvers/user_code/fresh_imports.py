"""Import a user's modules anew for each run, so that none holds the state of an earlier run."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path
from types import ModuleType

from psimbo.solvers.names import BUILT_IN

LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
# A user's code shares classes with psimbo and tvopt, wherever those two are installed.
NEVER_AGAIN = {"psimbo", "tvopt", "__main__", "__mp_main__", *sys.stdlib_module_names}


@contextmanager
def fresh_imports(algorithm: str | type) -> Iterator[None]:
    """Hide the user's modules within the block, and give the program its own back afterwards.

    A user's module is one that is not installed, or that belongs to the package in which
    `algorithm` is named. A built-in algorithm, or a class that the caller holds, is left alone.
    """
    if isinstance(algorithm, type) or algorithm in BUILT_IN:
        yield
        return
    source = algorithm.rpartition(":")[0]
    package = "" if source.endswith(".py") else source.partition(".")[0]
    hidden, no_bytecode = _remove_users_modules(package), sys.dont_write_bytecode
    # Python takes cached bytecode for current when the source's size and second are the same.
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = no_bytecode
        _remove_users_modules(package)
        sys.modules.update(hidden)


def _remove_users_modules(package: str) -> dict[str, ModuleType]:
    """Take the user's modules that can be imported again out of `sys.modules`, and return them."""
    families: dict[str, dict[str, ModuleType]] = {}  # by the name of the top-level package
    for name, module in list(sys.modules.items()):
        families.setdefault(name.partition(".")[0], {})[name] = module
    removed: dict[str, ModuleType] = {}
    for top, family in families.items():
        places = [] if top in NEVER_AGAIN else _places(family.get(top))
        installed = any(LIBRARY_FOLDERS.intersection(Path(place).parts) for place in places)
        if not places or (installed and top != package) or any(map(_is_compiled, family.values())):
            continue
        for name in family:
            del sys.modules[name]
        if importlib.util.find_spec(top) is None:  # it was loaded by hand, from some path
            sys.modules.update(family)
        else:
            removed |= family
    return removed


def _spec(module: ModuleType | None) -> ModuleSpec | None:
    spec = getattr(module, "__dict__", {}).get("__spec__")
    return spec if isinstance(spec, ModuleSpec) else None


def _places(module: ModuleType | None) -> list[str]:
    """Return the file of a module, or the folders of a package."""
    if (spec := _spec(module)) is None:
        return []
    file = [spec.origin] if spec.has_location and spec.origin else []
    return list(spec.submodule_search_locations or file)


def _is_compiled(module: ModuleType) -> bool:
    """Tell whether it is an extension module, which a process cannot safely load twice."""
    return isinstance(getattr(_spec(module), "loader", None), ExtensionFileLoader)

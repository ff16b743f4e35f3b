"""Import a user's modules anew for each run, so that none holds the state of an earlier run."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path
from types import ModuleType

from psimbo.solvers.names import BUILT_IN

LIBRARY_FOLDERS = {"site-packages", "dist-packages"}  # a module below one of these is installed
# These modules are never imported anew, wherever they are installed. A second import of psimbo or
# tvopt would create new class objects, and the user's classes would then fail `isinstance` checks.
SHARED_MODULES = {"psimbo", "tvopt", "__main__", "__mp_main__", *sys.stdlib_module_names}


@contextmanager
def fresh_imports(algorithm: str | type) -> Iterator[None]:
    """Import the user's modules anew within a `with` block, and restore the old ones after it.

    A module counts as the user's if it is not installed. If `algorithm` has the form
    "package.module:Class", every module of that package counts too. Nothing is done for a built-in
    name, or if `algorithm` is a class object.
    """
    if isinstance(algorithm, type) or algorithm in BUILT_IN:
        yield
        return
    source = algorithm.rpartition(":")[0]
    package = "" if source.endswith(".py") else source.partition(".")[0]
    hidden, no_bytecode = _remove_users_modules(package), sys.dont_write_bytecode
    # Cached bytecode could hide an edit: Python trusts the cache as long as the source has the same
    # size and was modified within the same second.
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = no_bytecode
        _remove_users_modules(package)
        sys.modules.update(hidden)


def _remove_users_modules(package: str) -> dict[str, ModuleType]:
    """Remove the user's modules from `sys.modules`, and return them, keyed by name.

    `package` counts as the user's even if it is installed. A package stays in `sys.modules` if it
    could not be imported again, or if it has a compiled extension.
    """
    packages: dict[str, dict[str, ModuleType]] = {}  # the modules of each top-level package
    for name, module in list(sys.modules.items()):
        packages.setdefault(name.partition(".")[0], {})[name] = module
    removed: dict[str, ModuleType] = {}
    for top_level, modules in packages.items():
        paths = [] if top_level in SHARED_MODULES else _locations(modules.get(top_level))
        installed = any(LIBRARY_FOLDERS.intersection(Path(path).parts) for path in paths)
        if (
            not paths
            or (installed and top_level != package)
            or any(map(_is_compiled, modules.values()))
        ):
            continue
        for name in modules:
            del sys.modules[name]
        if importlib.util.find_spec(top_level) is None:  # `import` would not find it again
            sys.modules.update(modules)
        else:
            removed |= modules
    return removed


def _spec(module: ModuleType | None) -> ModuleSpec | None:
    """Return a module's import specification, without triggering a lazy module's import."""
    spec = getattr(module, "__dict__", {}).get("__spec__")
    return spec if isinstance(spec, ModuleSpec) else None


def _locations(module: ModuleType | None) -> list[str]:
    """Return the file of a module, or the folders of a package."""
    if (spec := _spec(module)) is None:
        return []
    file = [spec.origin] if spec.has_location and spec.origin else []
    return list(spec.submodule_search_locations or file)


def _is_compiled(module: ModuleType) -> bool:
    """Return whether `module` is a compiled extension, which a process cannot safely load twice."""
    return isinstance(getattr(_spec(module), "loader", None), ExtensionFileLoader)

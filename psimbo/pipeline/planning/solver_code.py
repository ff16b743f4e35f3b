"""Find the code on which a solver depends. Every file of a user's package is included."""

import sys
from functools import cache
from importlib import machinery, metadata
from importlib.util import find_spec
from pathlib import Path

from psimbo.config import packages
from psimbo.pipeline.jobs.code_digests import HIDDEN_IMPORTS, read_code
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.planning.package_code import follow_imports
from psimbo.solvers.names import BUILT_IN
from psimbo.solvers.user_code.fresh_imports import LIBRARY_FOLDERS

# The modules that define the public names of `psimbo`, which a user's solver may use. Modules that
# a shipped algorithm imports are not listed, because they are included anyway.
PUBLIC_MODULES = ("psimbo.solvers.tracking", "psimbo.solvers.wrappers.adapter")
CODE_SUFFIXES = (".py", *machinery.EXTENSION_SUFFIXES)


@cache
def built_in(name: str) -> Sources:
    """Return the code of a shipped algorithm: its module, and all that the module imports."""
    return Sources.of_files(follow_imports([BUILT_IN[name].partition(":")[0]]))


def of_user(solver: str, conda: bool) -> Sources:
    """Return the code of a user's solver, with the local modules and libraries that it imports.

    The solver must have been loaded, so that imports resolve as they will in the job. A user's
    solver can call any shipped algorithm through `psimbo.make_solver`, so the code of every shipped
    algorithm is included.
    """
    source = solver.rpartition(":")[0]
    top = source.partition(".")[0]
    pending = [Path(source)] if source.endswith(".py") else _module_files(top)
    files: set[str] = set()
    from_psimbo = {*PUBLIC_MODULES, *(target.partition(":")[0] for target in BUILT_IN.values())}
    seen, libraries = {top} if not source.endswith(".py") else set(), set()
    while pending:
        path = pending.pop()
        if (name := _portable_path(path)) in files:
            continue
        files.add(name)
        code = read_code(path)
        from_psimbo |= code.imports | code.late_imports
        imported = {module.partition(".")[0] for module in code.imports | code.late_imports}
        if imported & HIDDEN_IMPORTS:
            pending += _code_beside(path)
        for module in imported - seen - HIDDEN_IMPORTS:
            seen.add(module)
            if any(LIBRARY_FOLDERS & {*place.parts} for place in _locate_module(module)):
                libraries.add(module)
            else:
                pending += _module_files(module)
    providers = metadata.packages_distributions() if libraries else {}
    names = {name for module in libraries for name in providers.get(module, ())}
    versions = packages.versions(names, conda)
    return Sources.of_files(follow_imports(from_psimbo), sorted(files), versions)


def _locate_module(module: str) -> list[Path]:
    """Return a top-level module's file or folders, or [] for the standard library and psimbo."""
    if module in ("psimbo", "__main__") or module in sys.stdlib_module_names:
        return []
    spec = find_spec(module)
    if spec is None:
        return []
    return [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]


def _module_files(module: str) -> list[Path]:
    return [file for place in _locate_module(module) for file in _code_in(place)]


def _code_beside(path: Path) -> list[Path]:
    """Return the code files of every module and regular package in the folder of `path`."""
    entries = [e for e in path.parent.iterdir() if e.is_file() or (e / "__init__.py").is_file()]
    return [file for entry in entries if entry.name != "psimbo" for file in _code_in(entry)]


def _code_in(place: Path) -> list[Path]:
    files = [place] if place.is_file() else place.rglob("*")
    return [file for file in files if file.name.endswith(CODE_SUFFIXES) and file.is_file()]


def _portable_path(path: Path) -> str:
    """Return the path relative to the working directory, or in full if it lies outside.

    A relative path stays valid when the working directory is copied elsewhere.
    """
    path = path.resolve()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)

"""Find the code behind a solver. A user's package counts whole."""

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

# The modules behind the names in `psimbo`, beside those that the shipped algorithms import.
PUBLIC_MODULES = ("psimbo.solvers.tracking", "psimbo.solvers.wrappers.adapter")
CODE = (".py", *machinery.EXTENSION_SUFFIXES)


@cache
def built_in(name: str) -> Sources:
    """Return the code of a shipped algorithm: its own module, and all that it imports."""
    return Sources.of_files(follow_imports([BUILT_IN[name].partition(":")[0]]))


def own(solver: str, conda: bool) -> Sources:
    """Return the code of a user's solver, with the local modules and libraries that it imports.

    The solver must have been loaded, so that imports resolve as they will in the job. It can reach
    any shipped algorithm through `psimbo.make_solver`, so the code of all of those counts.
    """
    source = solver.rpartition(":")[0]
    top = source.partition(".")[0]
    pending = [Path(source)] if source.endswith(".py") else _files(top)
    files: set[str] = set()
    from_psimbo = {*PUBLIC_MODULES, *(target.partition(":")[0] for target in BUILT_IN.values())}
    seen, libraries = {top} if not source.endswith(".py") else set(), set()
    while pending:
        path = pending.pop()
        if (name := _as_declared(path)) in files:
            continue
        files.add(name)
        code = read_code(path)
        from_psimbo |= code.imports | code.late_imports
        imported = {module.partition(".")[0] for module in code.imports | code.late_imports}
        if imported & HIDDEN_IMPORTS:
            pending += _beside(path)
        for module in imported - seen - HIDDEN_IMPORTS:
            seen.add(module)
            if any(LIBRARY_FOLDERS & {*place.parts} for place in _places(module)):
                libraries.add(module)
            else:
                pending += _files(module)
    providers = metadata.packages_distributions() if libraries else {}
    names = {name for module in libraries for name in providers.get(module, ())}
    versions = packages.versions(names, conda)
    return Sources.of_files(follow_imports(from_psimbo), sorted(files), versions)


def _places(module: str) -> list[Path]:
    """The file or the folders of a top-level module; none for Python's own and for psimbo."""
    if module in ("psimbo", "__main__") or module in sys.stdlib_module_names:
        return []
    spec = find_spec(module)
    if spec is None:
        return []
    return [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]


def _files(module: str) -> list[Path]:
    return [file for place in _places(module) for file in _code_in(place)]


def _beside(path: Path) -> list[Path]:
    """Every module and regular package in the folder of `path`."""
    entries = [e for e in path.parent.iterdir() if e.is_file() or (e / "__init__.py").is_file()]
    return [file for entry in entries if entry.name != "psimbo" for file in _code_in(entry)]


def _code_in(place: Path) -> list[Path]:
    files = [place] if place.is_file() else place.rglob("*")
    return [file for file in files if file.name.endswith(CODE) and file.is_file()]


def _as_declared(path: Path) -> str:
    """Relative where it lies in the working directory, which may be copied elsewhere."""
    path = path.resolve()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)

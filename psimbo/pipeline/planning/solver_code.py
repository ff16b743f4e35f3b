"""The source behind a solver. Packages count whole, so only top-level imports are followed."""

import ast
import sys
from collections.abc import Iterator
from functools import cache
from importlib import machinery, metadata
from importlib.util import find_spec
from pathlib import Path

from psimbo.config import packages
from psimbo.hashing import file_digest
from psimbo.home import PACKAGE
from psimbo.pipeline.jobs.sources import Sources, package_files
from psimbo.solvers.names import BUILT_IN
from psimbo.solvers.user_code.fresh_imports import LIBRARY_FOLDERS

# With one of these, code can import what its import statements do not show.
HIDDEN_IMPORTS = {"importlib", "runpy", "pkgutil", "__import__", "exec"}
CODE = (".py", *machinery.EXTENSION_SUFFIXES)


@cache
def built_in(name: str) -> Sources:
    """The package `solvers`, less the other algorithms that this one does not import."""
    files = package_files(["solvers"])
    algorithms = {target.partition(":")[0] for target in BUILT_IN.values()}

    def files_of(module: str) -> list[str]:
        stem = module.removeprefix("psimbo.").replace(".", "/")
        return [file for file in files if file == f"{stem}.py" or file.startswith(f"{stem}/")]

    used, pending = set(), [BUILT_IN[name].partition(":")[0]]
    while pending:
        used.add(module := pending.pop())
        imported = {found for file in files_of(module) for found in _imports(PACKAGE / file)}
        pending += (imported & algorithms) - used
    # Nor does a new entry in the list of names change an existing solver.
    unused = {"solvers/names.py", *(f for module in algorithms - used for f in files_of(module))}
    return Sources({file: checksum for file, checksum in files.items() if file not in unused})


def own(solver: str, conda: bool) -> Sources:
    """A user's solver, with the local modules and the libraries that it imports, however deeply.

    It must have been loaded, so that imports resolve as they will in the job. It may build on any
    of psimbo's solvers, so all of those count.
    """
    source = solver.rpartition(":")[0]
    top = source.partition(".")[0]
    pending = [Path(source)] if source.endswith(".py") else _files(top)
    files: dict[str, str] = {}
    seen, libraries = {top} if not source.endswith(".py") else set(), set()
    while pending:
        path = pending.pop()
        if (name := _as_declared(path)) in files:
            continue
        files[name] = file_digest(path)
        imported = {module.partition(".")[0] for module in _imports(path)}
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
    return Sources(package_files(["solvers"]), files, packages.versions(names, conda))


def _imports(path: Path) -> Iterator[str]:
    """The modules that a file names in absolute imports, and its uses of HIDDEN_IMPORTS."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # compiled code, or a file that nothing can import
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Name) and node.id in HIDDEN_IMPORTS:
            yield node.id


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

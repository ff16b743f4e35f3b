"""Content hashes of settings and of source code, which decide what must be computed again."""

import ast
import hashlib
import json
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from psimbo.home import PACKAGE
from psimbo.solvers.names import BUILT_IN

NUMERICAL_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "osqp", "tvopt")


def digest(*values: Any) -> str:
    """A short hash of JSON-like values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def file_digest(path: Path | str) -> str:
    """The SHA-256 of a file."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def versions(*names: str) -> dict[str, str]:
    """The installed versions of distributions; those that are missing are left out."""
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in names}
    return {name: package.version for name, package in found.items() if package}


@cache
def code(*modules: str, skip: tuple[str, ...] = ()) -> str:
    """The hash of these modules of psimbo and of all that they import from it, less `skip`."""
    starts = [_module_file(PACKAGE.parent, module) for module in modules]
    return _closure([(PACKAGE.parent, path) for path in starts if path], skip)


@cache
def solver_code(solver: str) -> str:
    """The hash of a solver's file, and of what that imports from its own project or psimbo."""
    source = BUILT_IN.get(solver, solver).rpartition(":")[0]
    if source.endswith(".py"):
        path = Path(source).resolve()
        return _closure([(path.parent, path)], ())
    top = PathFinder.find_spec(source.partition(".")[0], [str(PACKAGE.parent), *sys.path])
    if top is None:
        from importlib.util import find_spec  # an editable install, found by a hook of its own

        top = find_spec(source.partition(".")[0]) if source else None
    places = list(top.submodule_search_locations or [top.origin or ""]) if top else []
    roots = [Path(place).parent for place in places if place]
    return _closure([(root, file) for root in roots if (file := _module_file(root, source))], ())


def _closure(starts: Iterable[tuple[Path, Path]], skip: tuple[str, ...]) -> str:
    pending, seen = list(starts), set()
    while pending:
        root, path = pending.pop()
        if path in seen:
            continue
        seen.add(path)
        # An installed package's neighbours are other libraries, and not part of its source.
        installed = path.is_relative_to(PACKAGE) or root.name in ("site-packages", "dist-packages")
        own = path.relative_to(root).parts[0]
        for module in _imports(root, path):
            top = module.partition(".")[0]
            if module.startswith(skip) or (installed and top not in ("psimbo", own)):
                continue
            home = PACKAGE.parent if top == "psimbo" else root
            if file := _module_file(home, module):
                pending.append((home, file))
    return digest(sorted(file_digest(path) for path in seen))


def _imports(root: Path, path: Path) -> Iterator[str]:
    if path == PACKAGE / "__init__.py":  # it only forwards names, and _expand follows those
        return
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # loading the solver reports this
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = path.relative_to(root).parts[: -node.level] if node.level else ()
            module = ".".join(filter(None, (*parents, node.module)))
            yield module
            for alias in node.names:
                yield from _expand(f"{module}.{alias.name}")
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "psimbo":
            yield from _expand(f"psimbo.{node.attr}")


def _expand(name: str) -> list[str]:
    """The modules behind a name. A solver that wraps a built-in one depends on its source."""
    if name in ("psimbo.make_solver", "psimbo.solvers.registry.make_solver"):
        return [target.partition(":")[0] for target in BUILT_IN.values()]
    return ["psimbo.solvers.base"] if name == "psimbo.Solver" else [name]


def _module_file(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((p for p in (Path(f"{base}.py"), base / "__init__.py") if p.is_file()), None)

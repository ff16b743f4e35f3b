"""Compute a source file's checksum, ignoring its comments, and list the file's imports."""

import ast
import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

# The modules and functions with which code can import a module without an import statement.
HIDDEN_IMPORTS = frozenset({"importlib", "runpy", "pkgutil", "__import__", "exec"})
TEMPLATE_COMMENT = re.compile(rb"\{#.*?#\}\n?", re.DOTALL)


@dataclass(frozen=True)
class Code:
    """The checksum and the imports of one source file.

    Attributes:
        digest: A checksum that stays the same if only comments, docstrings or formatting change.
        imports: The modules that are imported as soon as the file is loaded. Both "a" and "a.b" are
            listed for `from a import b`. If the file uses a name in `HIDDEN_IMPORTS`, that name is
            listed too.
        late_imports: The modules that are imported inside the file's functions.
    """

    digest: str
    imports: frozenset[str] = frozenset()
    late_imports: frozenset[str] = frozenset()


def read_code(path: Path | str) -> Code:
    """Return a file's checksum and imports. A file that is not Python is hashed byte for byte.

    The exception is a Jinja template, whose comments are removed first.
    """
    return _read(Path(path).suffix, Path(path).read_bytes())


@cache
def _read(suffix: str, content: bytes) -> Code:
    if suffix == ".j2":
        content = TEMPLATE_COMMENT.sub(b"", content)
    try:
        tree = ast.parse(content) if suffix == ".py" else None
    except (SyntaxError, ValueError):  # nothing can import such a file
        tree = None
    if tree is None:
        return Code(hashlib.sha256(content).hexdigest())
    imports: dict[str, set[str]] = {"now": set(), "late": set(), "typing": set()}
    tokens: list[str] = []
    _walk(tree, tokens, imports, "now")
    text = " ".join(tokens).encode(errors="backslashreplace")
    checksum = hashlib.sha256(text).hexdigest()
    return Code(checksum, frozenset(imports["now"]), frozenset(imports["late"]))


def _walk(node: ast.AST, tokens: list[str], imports: dict[str, set[str]], when: str) -> None:
    """Append the syntax tree to `tokens`, leaving out docstrings, and add to `imports`.

    Empty fields are left out, so that the tokens are the same in every version of Python.
    """
    kind = type(node)
    if kind is ast.Import or kind is ast.ImportFrom or kind is ast.Name:
        imports[when].update(_imported_by(node))
    elif kind in (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda) and when == "now":
        when = "late"
    tokens.append(kind.__name__)
    for name in node._fields:
        value = getattr(node, name, None)
        if isinstance(value, ast.AST):
            tokens.append(name)
            _walk(value, tokens, imports, when)
        elif isinstance(value, list):
            inner = "typing" if name == "body" and _is_for_type_checker(node) else when
            for item in value:
                if not _is_prose(item, node):
                    tokens.append(name)
                    if isinstance(item, ast.AST):
                        _walk(item, tokens, imports, inner)
                    else:
                        tokens.append(repr(item))
        elif value is not None:
            tokens.append(f"{name}={value!r}")
    tokens.append(")")


def _is_prose(item: Any, parent: ast.AST) -> bool:
    """Tell whether an item is a docstring, or the description of a configuration key."""
    if isinstance(item, ast.Expr):
        return isinstance(item.value, ast.Constant) and isinstance(item.value.value, str)
    if isinstance(item, ast.keyword) and isinstance(parent, ast.Call):
        return item.arg == "description" and getattr(parent.func, "id", "") in ("Field", "fault")
    return False


def _is_for_type_checker(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"


def _imported_by(node: ast.AST) -> Iterator[str]:
    """Yield the modules that a statement imports, or the node's name if in `HIDDEN_IMPORTS`."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Name) and node.id in HIDDEN_IMPORTS:
        yield node.id

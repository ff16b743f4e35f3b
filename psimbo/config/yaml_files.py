"""Read and merge YAML files, without the surprising conversions of YAML 1.1.

PyYAML follows YAML 1.1, in which 010 is 8, 1:30 is 90, `no` is false and 1e3 is text. Here a value
is a number or a boolean only if it plainly is one. The rest stays text, as it was written, and the
schema reads that text as a number or a boolean where it expects one.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

import yaml

from psimbo.errors import InputError

# The largest number of values in a file. Without this limit, YAML aliases could expand a small file
# enormously.
MAX_NODES = 100_000
MAX_DEPTH = 40  # the deepest nesting allowed, which is well within Python's recursion limit
MAX_BYTES = 10_000_000  # the largest size of a file; long series belong in a measurement file
TOO_LARGE = f"the configuration is limited to {MAX_NODES:,} values, {MAX_DEPTH} levels deep"
# The places where the schema accepts any type. Each is a pair (top-level key, inner key), and
# stands for the path top-level key → any definition's name → inner key.
UNTYPED = (
    ("algorithm_definitions", "options"),
    ("algorithm_definitions", "grid"),
    ("sweep_definitions", "values"),
)
BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
EXPONENT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)[eE][-+]?[0-9]+")
_LEADING_ZERO = re.compile(r"[-+]?0[0-9][0-9_]*|[-+]?0_[0-9_]+")
_INVALID_CHARACTER = re.compile("[\0\ud800-\udfff]")  # no table or UTF-8 file can hold these
_TAG = "tag:yaml.org,2002:"
Keys = tuple[str, ...]  # the keys that lead from the top level to a value


def read(path: Path | str) -> dict[str, Any]:
    """Return the mapping in a YAML file."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path}: a configuration is limited to {MAX_BYTES // 10**6} MB. Put long series in a "
            "CSV file, and name that in a signal of the kind `file`."
        )
    data = parse(content, str(path))
    if not isinstance(data, dict | None):
        raise InputError(f"{path} must hold `key: value` pairs at its top level.")
    return data or {}


def parse(content: bytes | str, source: str) -> Any:
    """Return the plain data in a YAML text. `source` names that text in an error."""
    try:
        reader = _Reader(content)
        root = reader.get_single_node()
        return None if root is None else reader.value_of(root, (), 0)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(f"{source}, line {line}: {error.problem}. Correct the YAML.") from None
    except yaml.YAMLError:
        raise InputError(
            f"{source} is not UTF-8 text, or holds a control character. Save it as plain UTF-8."
        ) from None
    except (ValueError, OverflowError):  # from PyYAML's scanner
        raise InputError(f"{source} has a \\U escape that is no character. Remove it.") from None


def is_untyped(keys: Keys) -> bool:
    """Return whether the schema accepts any type under these keys, as in a solver's options."""
    return keys[:1] == ("variant_definitions",) or keys[:1] + keys[2:3] in UNTYPED


class _Reader(yaml.SafeLoader):
    """A loader that turns a document into plain data, and stops as soon as a limit is exceeded."""

    _depth = 0  # the nesting depth of the node that is being parsed
    _parsed_nodes = 0  # the number of nodes as they are written in the file
    _expanded_nodes = 0  # the number of nodes once all aliases are expanded

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Parse the next node as PyYAML does, unless the document is too deep or too large."""
        self._depth, self._parsed_nodes = self._depth + 1, self._parsed_nodes + 1
        if self._depth > MAX_DEPTH + 1 or self._parsed_nodes > 2 * MAX_NODES:  # keys are nodes too
            _refuse(TOO_LARGE, self.peek_event())
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def value_of(self, node: Any, keys: Keys, depth: int) -> Any:
        """Return the plain data of the node that stands under `keys`, `depth` levels deep."""
        self._count(node, 1)
        if depth > MAX_DEPTH:
            _refuse(TOO_LARGE, node)
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node, keys)
        if node.tag not in (f"{_TAG}seq", f"{_TAG}map"):
            _refuse(f"the tag {node.tag} is not supported", node)
        if isinstance(node, yaml.SequenceNode):
            return [self.value_of(item, keys, depth + 1) for item in node.value]
        return self._mapping(node, keys, depth)

    def _count(self, node: Any, least: int) -> None:
        """Count a node as `least` values, plus one for every 100 characters of a scalar's text.

        A node is counted again each time that an alias repeats it.
        """
        self._expanded_nodes += least + len(node.value) // 100 * isinstance(node, yaml.ScalarNode)
        if self._expanded_nodes > MAX_NODES:
            _refuse(f"{TOO_LARGE}, with its aliases written out", node)

    def _mapping(self, node: Any, keys: Keys, depth: int) -> dict[str, Any]:
        """Return a mapping node as a dict with string keys, and with `<<` merges applied.

        A repeated key is an error, whereas PyYAML would silently keep the last value.
        """
        explicit: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        seen = set()
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                _refuse("a key must be a name, and not a list or a mapping", key)
            if key.value in seen:
                _refuse(f"{key.value!r} is repeated", key)
            seen.add(key.value)
            self._count(key, 0)
            if key.tag != f"{_TAG}merge":
                self._as_yaml_1_1(key)
                explicit[key.value] = self.value_of(item, (*keys, key.value), depth + 1)
                continue
            given = self.value_of(item, keys, depth + 1)
            for mapping in given if isinstance(given, list) else [given]:
                if not isinstance(mapping, dict):
                    _refuse("`<<` takes a mapping, or a list of mappings", key)
                merged = mapping | merged
        return merged | explicit

    def _scalar(self, node: Any, keys: Keys) -> Any:
        """Return a scalar as a number, a boolean or None if it plainly is one, or else as text."""
        text, standard = node.value, self._as_yaml_1_1(node)
        implied_tag = self.resolve(yaml.ScalarNode, text, (node.style is None, False))
        if node.tag == f"{_TAG}str" and (node.style or implied_tag != node.tag):
            return text  # the value is quoted, or tagged as text
        if _LEADING_ZERO.fullmatch(text):
            return int(text.replace("_", "")) if is_untyped(keys) else text
        if EXPONENT.fullmatch(text):
            return float(text)
        if isinstance(standard, bool):
            return standard if is_untyped(keys) or text.lower() in ("true", "false") else text
        return standard if isinstance(standard, int | float | None) and ":" not in text else text

    def _as_yaml_1_1(self, node: Any) -> Any:
        """Return a scalar as PyYAML reads it, or refuse it if PyYAML cannot.

        The scalar is refused here because Snakemake also reads the file with PyYAML, and would fail
        on it with a less helpful message.
        """
        if _INVALID_CHARACTER.search(node.value):
            _refuse(f"{node.value[:40]!r} holds an escape that is no character", node)
        kind = node.tag.removeprefix(_TAG)
        if kind in ("seq", "map", "set", "omap", "pairs", "binary") or kind == node.tag:
            _refuse(f"the tag {node.tag} is not supported", node)
        try:
            return self.construct_object(node)
        except (yaml.YAMLError, ValueError, LookupError, AttributeError, OverflowError):
            names = {"timestamp": "date", "int": "number", "float": "number"}
            problem = f"{node.value[:40]!r} is no valid {names.get(kind, 'value')}"
            _refuse(f"{problem}; if it is text, put it in quotes", node)


def _refuse(problem: str, place: Any) -> NoReturn:
    """Raise a YAML error that points to the line of `place`, a PyYAML node or parser event."""
    raise yaml.MarkedYAMLError(None, None, problem, place.start_mark)


def plain_copy(data: Any) -> Any:
    """Return a copy of `data` whose containers are only lists and dicts with string keys.

    Raise InputError if the data exceed the limits on a configuration's size and depth.
    """
    visited = 0

    def visit(value: Any, depth: int) -> Any:
        nonlocal visited
        visited += 1
        if visited > MAX_NODES or depth > MAX_DEPTH:
            raise InputError(TOO_LARGE)
        if hasattr(value, "tolist"):  # a NumPy array or scalar from the Python API
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(key): visit(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [visit(item, depth + 1) for item in value]
        return value

    return visit(data, 0)


def merge(base: Any, update: Any) -> Any:
    """Return `base` with `update` merged over it.

    Mappings are merged key by key. A list or a plain value replaces the old value entirely. A
    mapping also replaces the old mapping entirely if it changes the key `kind`, which is the type
    of a signal.
    """
    if not (isinstance(base, dict) and isinstance(update, dict)):
        return update
    if update.get("kind", base.get("kind")) != base.get("kind"):
        return update
    return base | {key: merge(base.get(key), value) for key, value in update.items()}

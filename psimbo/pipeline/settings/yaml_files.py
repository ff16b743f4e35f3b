"""Read and merge YAML as people write it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from psimbo.errors import InputError

MAX_NODES = 100_000  # YAML aliases can make a short file expand without bound
_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would settle silently in favour of the last."""

    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is repeated", key.start_mark)
            seen.add(str(key.value))
        return node


def read(path: Path | str) -> dict[str, Any]:
    """The mapping in a YAML file."""
    try:
        data = yaml.load(Path(path).read_bytes(), _Loader)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(f"{path}, line {line}: {error.problem}. Correct the YAML.") from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    if not isinstance(data, dict | None):
        raise InputError(f"{path} must hold `key: value` pairs at its top level.")
    return data or {}


def plain(data: Any) -> Any:
    """A copy in plain containers, with `1e-3` as the number that YAML 1.1 takes for text."""
    visited = 0

    def visit(value: Any, depth: int) -> Any:
        nonlocal visited
        visited += 1
        if visited > MAX_NODES or depth > 40:
            raise InputError(
                f"the configuration is limited to {MAX_NODES:,} values, 40 levels deep"
            )
        if hasattr(value, "tolist"):  # numpy's, from Python
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(key): visit(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [visit(item, depth + 1) for item in value]
        return float(value) if isinstance(value, str) and _EXPONENT.fullmatch(value) else value

    return visit(data, 0)


def merge(base: Any, update: Any) -> Any:
    """Merge mappings key by key. Lists, values and signals of another kind replace the old."""
    if not (isinstance(base, dict) and isinstance(update, dict)):
        return update
    if update.get("kind", base.get("kind")) != base.get("kind"):
        return update
    return base | {key: merge(base.get(key), value) for key, value in update.items()}

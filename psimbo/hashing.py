"""Content hashes of settings and of files."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any


def digest(*values: Any) -> str:
    """A short hash of JSON-like values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def file_digest(path: Path | str) -> str:
    """The SHA-256 of a file as it is now."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def data_digest(path: Path | str) -> str:
    """The same, read only once for as long as the file stays untouched."""
    state = Path(path).stat()
    return _data_digest(str(path), (state.st_ino, state.st_ctime_ns, state.st_size))


@cache
def _data_digest(path: str, state: tuple[int, ...]) -> str:
    return file_digest(path)

"""Content hashes of settings and of files."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any


def digest(*values: Any) -> str:
    """Return a short hash of JSON-like values. The order of their keys does not matter."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def file_digest(path: Path | str) -> str:
    """Read a file and return the SHA-256 hash of its contents."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cached_file_digest(path: Path | str) -> str:
    """Return a file's SHA-256 hash, and read the file again only if it has changed."""
    state = Path(path).stat()
    return _data_digest(str(path), (state.st_ino, state.st_ctime_ns, state.st_size))


@cache
def _data_digest(path: str, state: tuple[int, ...]) -> str:
    """Cache a file's hash. `state` is part of the cache's key, so a changed file is read again."""
    return file_digest(path)

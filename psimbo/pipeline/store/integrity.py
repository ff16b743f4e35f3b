"""Find results that were damaged after they were written.

Snakemake cannot find them, because it checks only that a file exists.
"""

from collections.abc import Callable, Iterable
from pathlib import Path

from psimbo.errors import InputError
from psimbo.hashing import file_digest
from psimbo.pipeline.store import storage

# Maps a file's suffix to the marker that a complete file has within its last bytes.
END_MARKERS = {".pdf": b"%%EOF", ".png": b"IEND", ".html": b"</html>"}


def check(paths: Iterable[Path | str]) -> None:
    """Raise InputError naming each damaged file. Files that do not exist are skipped."""
    _check_each(paths, _check)


def require_checksums(paths: Iterable[Path | str]) -> None:
    """Raise InputError naming each file that lacks a checksum, e.g. because a tool rewrote it.

    Files from earlier releases of psimbo have no checksum, and would be refused wrongly. So pass
    only files whose names contain a hash of the present code, which no earlier release can have
    written.
    """
    _check_each(paths, _require_checksum)


def _check_each(paths: Iterable[Path | str], check_one: Callable[[Path], None]) -> None:
    """Apply `check_one` to each existing file, and raise all of its errors as one InputError."""
    problems = []
    for path in map(Path, paths):
        try:
            if path.exists():
                check_one(path)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


def _require_checksum(path: Path) -> None:
    if not storage.has_checksum(path):
        raise storage.DamagedFileError(path, f"it is cut short, or {storage.ALTERED}")


def _check(path: Path) -> None:
    """Check a file's checksum or end marker.

    If the file is a manifest (a JSON list of tables and their checksums), check those tables too.
    """
    if path.suffix == ".npz":
        storage.checksums(path)
    elif path.suffix == ".json":
        for name, checksum in storage.read_json(path).get("checksums", {}).items():
            table = path.parent / name
            if table.exists() and file_digest(table) != checksum:
                raise storage.DamagedFileError(table, f"it differs from {path.name}")
    elif path.suffix in END_MARKERS and END_MARKERS[path.suffix] not in path.read_bytes()[-32:]:
        raise storage.DamagedFileError(path, "it is cut short")

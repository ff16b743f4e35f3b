"""Find results that were damaged after they were written. Snakemake sees only that they exist."""

from collections.abc import Callable, Iterable
from pathlib import Path

from psimbo.errors import InputError
from psimbo.hashing import file_digest
from psimbo.pipeline.store import storage

ENDINGS = {".pdf": b"%%EOF", ".png": b"IEND", ".html": b"</html>"}


def check(paths: Iterable[Path | str]) -> None:
    """Raise an error that names each damaged file among those that exist."""
    _check_each(paths, _check)


def require_checksums(paths: Iterable[Path | str]) -> None:
    """Name each of these files that has lost its checksum, as when another program rewrote it.

    Earlier releases wrote none, so this is only for files whose names hold today's code's hash.
    """
    _check_each(paths, _require_checksum)


def _check_each(paths: Iterable[Path | str], check_one: Callable[[Path], None]) -> None:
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
    if path.suffix == ".npz":
        storage.checksums(path)
    elif path.suffix == ".json":
        for name, checksum in storage.read_json(path).get("checksums", {}).items():
            table = path.parent / name
            if table.exists() and file_digest(table) != checksum:
                raise storage.DamagedFileError(table, f"it differs from {path.name}")
    elif path.suffix in ENDINGS and ENDINGS[path.suffix] not in path.read_bytes()[-32:]:
        raise storage.DamagedFileError(path, "it is cut short")

"""Find results that were damaged after they were written. Snakemake sees only that they exist."""

from collections.abc import Iterable
from pathlib import Path

from psimbo.errors import InputError
from psimbo.pipeline.store import storage
from psimbo.pipeline.store.hashing import file_digest

ENDINGS = {".pdf": b"%%EOF", ".png": b"IEND", ".html": b"</html>"}


def check(paths: Iterable[Path | str]) -> None:
    """Raise an error that names each damaged file among those that exist."""
    problems = []
    for path in map(Path, paths):
        try:
            if path.exists():
                _check(path)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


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

"""Read and write results in versioned JSON, CSV and .npz formats.

Every write is atomic. No format uses pickle, so reading a file never runs code from it.
"""

import csv
import io
import json
import os
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.hashing import digest

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1  # every later release must still read this version
Record = Mapping[str, Any]  # arrays by name
CHECKSUM = "checksum"  # the key under which a JSON file holds the hash of its other content
# In the zip comment of an .npz file, this prefix is followed by the hash of the file's entries.
NPZ_CHECKSUM = b"psimbo checksum "
ALTERED = "it was changed after psimbo wrote it"


class DamagedFileError(InputError):
    """The error for a result file that cannot be read, or that was changed after it was written."""

    def __init__(self, path: Path | str, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}). Delete it and run again: it is computed anew, and "
            "finished work is kept."
        )


@contextmanager
def atomic(path: Path | str) -> Iterator[IO[bytes]]:
    """Open a temporary file for writing, and rename it to `path` when the block succeeds.

    So `path` never holds a partly written file. An OSError is raised as an InputError.
    """
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Free some space or choose another "
            "directory, and run again: finished work is kept."
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def timing_file(runs: Path | str) -> str:
    """Return the path of the file with the timings that belong to a file of runs."""
    return str(Path(runs).with_suffix(".timing.json"))


def write_bytes(path: Path | str, content: bytes) -> None:
    """Write bytes atomically."""
    with atomic(path) as file:
        file.write(content)


def write_text(path: Path | str, text: str) -> None:
    """Write text atomically, in UTF-8."""
    write_bytes(path, text.encode())


def write_json(path: Path | str, data: Mapping[str, Any], with_checksum: bool = False) -> None:
    """Write a mapping as JSON. `with_checksum` lets `read_json` notice any later edit."""
    if with_checksum:
        data = {**data, CHECKSUM: digest(Path(path).name, json.loads(json.dumps(data)))}
    text = json.dumps({"format_version": FORMAT_VERSION, **data}, indent=1, ensure_ascii=False)
    write_text(path, text + "\n")


def read_json(path: Path | str) -> dict[str, Any]:
    """Read a file that `write_json` wrote, and check its format version and any checksum."""
    try:
        data = json.loads(Path(path).read_bytes())
        _check_version(path, data.pop("format_version"))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedFileError(path, error) from None
    if CHECKSUM in data and data.pop(CHECKSUM) != digest(Path(path).name, data):
        raise DamagedFileError(path, ALTERED)
    return dict(data)


def has_checksum(path: Path) -> bool:
    """Return whether a JSON or .npz file holds a checksum, without verifying that checksum."""
    if path.suffix == ".json":
        return f'"{CHECKSUM}"'.encode() in path.read_bytes()
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 64, 0))
        return NPZ_CHECKSUM in file.read()


def as_text(value: Any) -> Any:
    """Put an apostrophe before a text cell that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _needs_apostrophe(value) else value


def _original_text(cell: str) -> str:
    """Remove the apostrophe that `as_text` added."""
    return cell[1:] if cell.startswith("'") and _needs_apostrophe(cell[1:]) else cell


def _needs_apostrophe(text: str) -> bool:
    """Return whether the text looks like a formula, ignoring any leading apostrophes.

    Text such as `'=x` gets a second apostrophe, so that a reader can tell it from an escaped `=x`.
    """
    if not text.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")):
        return False
    try:
        float(text)
    except ValueError:
        return True
    return False


def write_table(path: Path | str, table: "pd.DataFrame") -> None:
    """Write a table as CSV. Its format version is stored in a JSON file beside it."""
    cells = table.map(as_text)
    write = partial(cells.to_csv, index=False, float_format="%.10g", lineterminator="\n")
    text = write()
    # The csv module leaves a carriage return unquoted, and a reader then takes it for a new row.
    write_text(path, write(quoting=csv.QUOTE_ALL) if "\r" in text else text)


def read_table(path: Path | str) -> "pd.DataFrame":
    """Read a CSV table, and keep names as text, even `NA`, `007` or `+20% load`."""
    import pandas as pd

    text_columns = (
        "scenario",
        "algorithm",
        "sweep",
        "parameter",
        "value",
        "variant",
        "id",
        "detail",
        "picked",
    )
    try:
        converters = dict.fromkeys(text_columns, _original_text)
        table = pd.read_csv(path, converters=converters, keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise DamagedFileError(path, error) from None
    return table.fillna({name: "" for name in text_columns if name in table})


def write_records(
    path: Path | str,
    records: Iterable[tuple[object, Record]],
    last_check: Callable[[], None] = lambda: None,
) -> None:
    """Write (key, record) pairs to an .npz file, whose entries are named KEY/NAME.

    Only one record is in memory at a time. `last_check` is called after the last record, and the
    file is not created if that call raises an error.
    """
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:

        def add(name: str, value: Any) -> None:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asarray(value, order="C"), allow_pickle=False)

        add("format_version", FORMAT_VERSION)
        for key, record in records:
            for name, value in record.items():
                add(f"{key}/{name}", value)
        archive.comment = _npz_checksum(archive)
        last_check()


def read_records(path: Path | str, keys: Iterable[object]) -> Iterator[dict[str, Array]]:
    """Yield the records with these keys, in order. The zip format's CRC detects a damaged entry."""
    with _open_npz(path) as archive:
        names = _names_by_key(archive)
        for key in map(str, keys):
            yield {name: _read_array(archive, f"{key}/{name}") for name in names[key]}


def read_all(path: Path | str) -> dict[str, dict[str, Array]]:
    """Return every record of an .npz file, by its key."""
    with _open_npz(path) as archive:
        keys = [key for key in _names_by_key(archive) if key]
    return dict(zip(keys, read_records(path, keys), strict=True))


def checksums(path: Path | str) -> list[int]:
    """Return the CRC of each entry of an .npz file, without reading the arrays.

    Raise DamagedFileError if the entries do not match the checksum in the file's comment.
    """
    with _open_npz(path) as archive:
        if archive.comment and archive.comment != _npz_checksum(archive):
            raise DamagedFileError(path, ALTERED)
        return [entry.CRC for entry in archive.infolist()]


def _npz_checksum(archive: zipfile.ZipFile) -> bytes:
    entries = [(entry.filename, entry.CRC) for entry in archive.infolist()]
    return NPZ_CHECKSUM + digest(entries).encode()


@contextmanager
def _open_npz(path: Path | str) -> Iterator[zipfile.ZipFile]:
    """Open an .npz file, check its format version, and report any damage as DamagedFileError."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_version(path, int(_read_array(archive, "format_version")))
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
        raise DamagedFileError(path, error) from None


def _names_by_key(archive: zipfile.ZipFile) -> dict[str, list[str]]:
    """Return the names of the arrays in each record, by the record's key."""
    names: dict[str, list[str]] = {}
    for entry in archive.namelist():
        key, _, name = entry.removesuffix(".npy").rpartition("/")
        names.setdefault(key, []).append(name)
    return names


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)


def _check_version(path: Path | str, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade psimbo."
        )

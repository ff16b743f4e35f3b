"""Atomic writes, and the versioned formats that results are stored in. No pickle."""

import io
import json
import os
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
Record = Mapping[str, Any]  # arrays by name


class DamagedFileError(InputError):
    """A result file that cannot be read."""

    def __init__(self, path: Path | str, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}). Delete it and run again: it is computed anew, and "
            "finished work is kept."
        )


@contextmanager
def atomic(path: Path | str) -> Iterator[IO[bytes]]:
    """Write under a temporary name and rename, so that `path` is whole or absent."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Free some space or choose another "
            "directory, and run again: finished work is kept."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()


def timing_file(runs: Path | str) -> str:
    """Where the timings of a file of runs are kept."""
    return str(Path(runs).with_suffix(".timing.json"))


def write_text(path: Path | str, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def write_json(path: Path | str, data: Mapping[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **data}, indent=1, ensure_ascii=False)
    write_text(path, text + "\n")


def read_json(path: Path | str) -> dict[str, Any]:
    try:
        data = json.loads(Path(path).read_bytes())
        _check_version(path, data.pop("format_version"))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedFileError(path, error) from None
    return dict(data)


def as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a text cell as a formula."""
    if not isinstance(value, str) or not value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return value
    try:
        float(value)
    except ValueError:
        return f"'{value}"
    return value


def write_table(path: Path | str, table: "pd.DataFrame") -> None:
    """CSV. Its format version is in the manifest beside it."""
    text = table.map(as_text).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    write_text(path, text)


def read_table(path: Path | str) -> "pd.DataFrame":
    """Names stay text, even one such as `NA` or `007`."""
    import pandas as pd

    names = ("scenario", "algorithm", "sweep", "parameter", "value", "variant", "id", "detail")
    try:
        table = pd.read_csv(
            path, converters=dict.fromkeys(names, str), keep_default_na=False, na_values=[""]
        )
    except ValueError as error:
        raise DamagedFileError(path, error) from None
    return table.fillna({name: "" for name in names if name in table})


def write_records(path: Path | str, records: Iterable[tuple[object, Record]]) -> None:
    """An .npz with the entries KEY/NAME, written a record at a time to bound the memory."""
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:

        def add(name: str, value: Any) -> None:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asarray(value, order="C"), allow_pickle=False)

        add("format_version", FORMAT_VERSION)
        for key, record in records:
            for name, value in record.items():
                add(f"{key}/{name}", value)


def read_records(path: Path | str, keys: Iterable[object]) -> Iterator[dict[str, Array]]:
    """The records with these keys, in turn. The zip format's checksums catch a damaged entry."""
    try:
        with zipfile.ZipFile(path) as archive:

            def get(entry: str) -> Array:
                return np.lib.format.read_array(io.BytesIO(archive.read(entry)), allow_pickle=False)

            _check_version(path, int(get("format_version.npy")))
            names: dict[str, list[str]] = {}
            for entry in archive.namelist():
                key, _, name = entry.removesuffix(".npy").rpartition("/")
                names.setdefault(key, []).append(name)
            for wanted in map(str, keys):
                yield {name: get(f"{wanted}/{name}.npy") for name in names[wanted]}
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
        raise DamagedFileError(path, error) from None


def _check_version(path: Path | str, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade psimbo."
        )

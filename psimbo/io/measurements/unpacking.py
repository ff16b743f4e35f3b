"""The bytes of a file, out of any gz, bz2, xz or zip wrapping."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from psimbo.errors import InputError, suggest

DEPTH = 3  # wrappings around one another
TOO_LARGE = "Keep only the columns and the period that you need."
ZIP = (b"PK\x03\x04", b"PK\x05\x06")

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_STREAMS |= {b"BZh%d" % level: bz2.open for level in range(1, 10)}
# In a zip, the files of the first group that has any are data; the others describe it.
_DATA = ((".csv", ".tsv", ".xlsx", ".parquet", ".gz", ".zip"), (".txt", ".dat"), ("",))


def read(path: Path, member: str | None, limit: int, notes: list[str]) -> bytes:
    """Neither the file nor what it unpacks to may exceed `limit`. A workbook stays packed."""
    try:
        if path.stat().st_size > limit:
            raise InputError(f"it is larger than the limit of {limit // 10**6} MB. {TOO_LARGE}")
        with path.open("rb") as file:
            raw = file.read(limit)
    except OSError as error:
        raise InputError(f"{error.strerror}. Give the path of a CSV, TSV or xlsx file.") from None
    for _ in range(DEPTH + 1):
        try:
            stream = _opened(raw, member, notes)
            if stream is None:
                return raw
            raw = stream.read(limit + 1)
        except (
            OSError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            kind = "xlsx or zip" if raw.startswith(ZIP) else "compressed"
            raise InputError(
                f"it is not a readable {kind} file ({error}). Download or save it again, "
                "without a password."
            ) from None
        check_unpacked(len(raw), limit)
    raise InputError(f"it is packed more than {DEPTH} times over. Unpack it first.")


def check_unpacked(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"it unpacks to more than the limit of {limit // 10**6} MB. {TOO_LARGE}")


def _opened(raw: bytes, member: str | None, notes: list[str]) -> Any:
    """What the outermost wrapping holds, or None if there is no wrapping."""
    for mark, opener in _STREAMS.items():
        if raw.startswith(mark):
            return opener(io.BytesIO(raw))
    if raw[257:262] == b"ustar":
        raise InputError("it is a tar archive. Unpack it first.")
    if not raw.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if "[Content_Types].xml" in names:
        return None
    if "mimetype" in names:
        raise InputError("it is an OpenDocument file. Save it as xlsx or CSV.")
    return archive.open(_chosen(names, member, notes))


def _chosen(names: list[str], member: str | None, notes: list[str]) -> str:
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if not names:
        raise InputError("the zip file is empty. Download it again.")
    if member is not None:
        found = [name for name in names if member in (name, PurePosixPath(name).name)]
        if len(found) != 1:
            raise InputError(
                f"`member`: no single file is named {member!r}. {suggest(member, names)}"
            )
        return found[0]
    groups = ([name for name in names if name.lower().endswith(ends)] for ends in _DATA)
    data = next(group for group in groups if group)
    if len(data) > 1:
        raise InputError(
            f"it holds {len(data)} files of data: {', '.join(data[:20])}. Choose one with `member`."
        )
    if len(names) > 1:
        notes.append(f"read {data[0]!r} in the zip file; `member` chooses another")
    return data[0]

"""Read the bytes of a file, and undo any gz, bz2, xz or zip compression."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from psimbo.errors import InputError, suggest_name

# The most layers of compression that a file may have, such as a gz file inside a zip file.
MAX_NESTING = 3
# The advice that is appended to each error about a size limit.
TOO_LARGE = "Keep only the columns and the period that you need."
# The first bytes of a zip file with members, and of an empty zip file.
ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")

# Maps the first bytes of each compressed format to the function that opens that format.
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_DECOMPRESSORS |= {b"BZh%d" % level: bz2.open for level in range(1, 10)}
# Groups of file suffixes, in order of preference, that identify the data files in a zip file. The
# first group that matches any file in the archive is used. Files that do not match that group are
# assumed to be documentation.
_DATA_SUFFIXES = ((".csv", ".tsv", ".xlsx", ".parquet", ".gz", ".zip"), (".txt", ".dat"), ("",))


def read(path: Path, member: str | None, limit: int, notes: list[str]) -> bytes:
    """Return the decompressed bytes of a file. An xlsx file is not unzipped.

    Neither the file nor its unpacked contents may exceed `limit` bytes. `member` chooses a file
    within a zip file.
    """
    try:
        if path.stat().st_size > limit:
            raise InputError(f"it is larger than the limit of {limit // 10**6} MB. {TOO_LARGE}")
        with path.open("rb") as file:
            raw = file.read(limit)
    except OSError as error:
        raise InputError(f"{error.strerror}. Give the path of a CSV, TSV or xlsx file.") from None
    for _ in range(MAX_NESTING + 1):
        try:
            stream = _open_outer_layer(raw, member, notes)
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
            kind = "xlsx or zip" if raw.startswith(ZIP_SIGNATURES) else "compressed"
            raise InputError(
                f"it is not a readable {kind} file ({error}). Download or save it again, "
                "without a password."
            ) from None
        check_unpacked(len(raw), limit)
    raise InputError(f"it is packed more than {MAX_NESTING} times over. Unpack it first.")


def check_unpacked(size: int, limit: int) -> None:
    """Raise an error if an unpacked size exceeds the limit. Both are in bytes."""
    if size > limit:
        raise InputError(f"it unpacks to more than the limit of {limit // 10**6} MB. {TOO_LARGE}")


def _open_outer_layer(raw: bytes, member: str | None, notes: list[str]) -> Any:
    """Return a stream that undoes the outermost compression, or None if there is none to undo."""
    for signature, opener in _DECOMPRESSORS.items():
        if raw.startswith(signature):
            return opener(io.BytesIO(raw))
    if raw[257:262] == b"ustar":
        raise InputError("it is a tar archive. Unpack it first.")
    if not raw.startswith(ZIP_SIGNATURES):
        return None
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if "[Content_Types].xml" in names:
        return None
    if "mimetype" in names:
        raise InputError("it is an OpenDocument file. Save it as xlsx or CSV.")
    return archive.open(_choose_member(names, member, notes))


def _choose_member(names: list[str], member: str | None, notes: list[str]) -> str:
    """Return the name of the zip member to read: `member` if given, or else the only data file."""
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if not names:
        raise InputError("the zip file is empty. Download it again.")
    if member is not None:
        matches = [name for name in names if member in (name, PurePosixPath(name).name)]
        if len(matches) != 1:
            raise InputError(
                f"`member`: no single file is named {member!r}. {suggest_name(member, names)}"
            )
        return matches[0]
    groups = (
        [name for name in names if name.lower().endswith(suffixes)] for suffixes in _DATA_SUFFIXES
    )
    data = next(group for group in groups if group)
    if len(data) > 1:
        raise InputError(
            f"it holds {len(data)} files of data: {', '.join(data[:20])}. Choose one with `member`."
        )
    if len(names) > 1:
        notes.append(f"read {data[0]!r} in the zip file; `member` chooses another")
    return data[0]

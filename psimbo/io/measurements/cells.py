"""A file as a rectangle of text, with the row numbers that people see."""

import contextlib
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import encodings, numbers, times, typed_files, unpacking
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.unpacking import TOO_LARGE

MAX_BYTES = 200_000_000  # of the file, and of what it unpacks to; five times that for an xlsx
MAX_ROWS = 6_000_000  # ten years of one-minute data are 5,260,000
MAX_CELLS = 20_000_000
SAMPLE = 300  # rows that the layout is judged on
CHUNK = 500  # rows that are held as lists at once, few enough to die young
QUOTED_LINES = 20  # a cell with more has a quotation mark that is never closed

# Formats that are not read, by how a file begins and ends. As CSV they would get a wrong cause.
_FOREIGN = {
    "a JSON file": r'(\{\s*"|\[\s*[\[{"]|\[[-\d.,\s]*\]).*(?<=[\]}])',
    "an XML or HTML file": r"<[?!a-zA-Z].*>",
    "an EnergyPlus weather file (EPW)": r"LOCATION,[^\r\n]*\s+DESIGN CONDITIONS,.*",
}

Chunk = tuple[Array, Sequence[Sequence[str]]]  # row numbers, and those rows


@dataclass(frozen=True)
class Cells:
    text: Array  # trimmed; blank rows are left out
    rows: Array
    delimiter: str | None = None  # None where the file has cells of its own
    index: int = 0  # so many of the first columns are a stored index
    padded: frozenset[int] = frozenset()  # those of the first rows that end in an empty field

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> "Cells":
        return replace(self, text=self.text[which], rows=self.rows[which])


def read(path: Path, options: ReadOptions, notes: list[str]) -> Cells:
    raw = unpacking.read(path, options.member, MAX_BYTES, notes)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if raw.startswith(unpacking.ZIP):
        rows = typed_files.workbook(raw, options.sheet, 5 * MAX_BYTES, _timed, notes)
        return _gathered(_chunks(rows), None)
    if raw.startswith(b"PAR1"):
        text, index = typed_files.parquet(raw, MAX_BYTES, _check_size)
        return Cells(text, np.arange(len(text)), index=index)  # the names are row 0

    content = encodings.decode(raw, options.encoding, notes).lstrip("\ufeff").rstrip("\x1a")
    ends = (content[:2000] + content[-2000:]).strip()
    for name, pattern in _FOREIGN.items():
        if re.fullmatch(pattern, ends, re.DOTALL):
            raise InputError(
                f"it is {name}, which is not read. Save its series as CSV, with a row of names "
                "and a column of times written like 2024-03-31 14:15."
            )
    _check_size(max(content.count("\n"), content.count("\r")), 1)
    delimiter = _delimiter(content[:1_000_000], options.decimal)
    return _gathered(_csv_chunks(content, delimiter), delimiter)


def _check_size(rows: int, width: int) -> None:
    if rows > MAX_ROWS + SAMPLE:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows. {TOO_LARGE}")
    if rows * width > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells. {TOO_LARGE}")


def _delimiter(head: str, decimal: str | None) -> str:
    """The mark that leaves the most times beside something, and then the most numbers."""
    lines = [line for line in head.splitlines()[:SAMPLE] if line.strip()]
    # Times and names hold spaces too, so those delimit only where nothing else does.
    marked = sum(any(mark in line for mark in ";\t,|") for line in lines)
    scores = {}
    for mark in ";\t,|" if 2 * marked >= len(lines) else ";\t,| ":
        rows: list[list[str]] = []
        with contextlib.suppress(csv.Error):  # it is reported when the file is read
            rows.extend(islice(_reader(head, mark), SAMPLE))
        split = [row[:50] for row in rows if len(row) > 1]
        count = sum(numbers.is_number(cell.strip()) for row in split for cell in row)
        scores[mark] = (_timed(split), count, len(split) if mark != " " else 0)
    if decimal == "," and not scores[","][0] and '"' not in head:
        del scores[","]
    return max(scores, key=scores.__getitem__)


def _timed(rows: Iterable[Sequence[str]]) -> int:
    """How many of the first rows hold a time and something beside it."""
    return sum(
        len(row) > 1 and any(times.looks_like_time(cell.strip()) for cell in row[:50])
        for row in islice(rows, SAMPLE)
    )


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _csv_chunks(text: str, delimiter: str) -> Iterator[Chunk]:
    reader = _reader(text, delimiter)
    while True:
        first, problem = reader.line_num + 1, ""
        rows: list[list[str]] = []
        try:
            rows.extend(islice(reader, CHUNK))
        except csv.Error as error:
            problem = str(error)
        lines = np.ones(len(rows), int)
        if reader.line_num + 1 - first != len(rows):
            lines += np.array(["".join(row).count("\n") for row in rows], int)
        if (lines > QUOTED_LINES + 1).any():
            problem = "a quotation mark is never closed"
            lines = lines[: np.argmax(lines > QUOTED_LINES + 1)]
        if problem:
            raise InputError(f"row {first + lines.sum()} is not valid CSV ({problem}). Correct it.")
        if not rows:
            return
        yield first + np.cumsum(lines) - lines, rows


def _chunks(rows: Iterator[Sequence[str]]) -> Iterator[Chunk]:
    first = 1
    while chunk := list(islice(rows, CHUNK)):
        _check_size(first, 1)
        yield first + np.arange(len(chunk)), chunk
        first += len(chunk)


def _gathered(chunks: Iterable[Chunk], delimiter: str | None) -> Cells:
    """Only filled cells count towards the size, so rows may be padded with any number of others."""
    parts, count, width = [], 0, 0
    padded: set[int] = set()
    for row_numbers, rows in chunks:
        lengths = np.fromiter(map(len, rows), int, len(rows))
        flat = np.fromiter(map(str.strip, chain.from_iterable(rows)), object, lengths.sum())
        filled = np.flatnonzero(flat != "")
        if not filled.size:
            continue
        row = np.repeat(np.arange(len(rows)), lengths)[filled]
        column = filled - (np.cumsum(lengths) - lengths)[row]
        kept, row = np.unique(row, return_inverse=True)
        if count < SAMPLE:
            padded.update(row_numbers[kept][flat[np.cumsum(lengths)[kept] - 1] == ""].tolist())
        count, width = count + kept.size, max(width, column.max() + 1)
        _check_size(count, width)
        part = np.full((kept.size, column.max() + 1), "", object)
        part[row, column] = flat[filled]
        parts.append((row_numbers[kept], part))

    cells = Cells(np.full((count, width), "", object), np.zeros(count, int), delimiter)
    start = 0
    for row_numbers, part in parts:
        cells.rows[start : start + len(part)] = row_numbers
        cells.text[start : start + len(part), : part.shape[1]] = part
        start += len(part)
    return replace(cells, padded=frozenset(padded))

"""Read a CSV, xlsx or Parquet file into a grid of text, keeping the file's row numbers."""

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

# The size limit for a file, both before and after decompression. An xlsx file may decompress to
# five times this size.
MAX_BYTES = 200_000_000
# The limit on rows is high enough for ten years of one-minute data (5,260,000 rows).
MAX_ROWS = 6_000_000
# The limit on (rows · columns), which bounds the memory that the grid needs.
MAX_CELLS = 20_000_000
# The number of rows, from the top of a file, that are examined to find how its data are arranged.
SAMPLE_ROWS = 300
# The number of rows that are held as Python lists at one time. Small chunks are freed before the
# garbage collector moves them to an older generation, which would slow down the reading.
CHUNK_ROWS = 500
# The most line breaks that the quoted cells of one row may contain. A row with more is assumed to
# have an unclosed quotation mark.
MAX_QUOTED_LINES = 20

# These formats are recognised by how a file begins and ends, so that the error can name the format.
# Reading them as CSV would fail with a misleading message.
_UNSUPPORTED_FORMATS = {
    "a JSON file": r'(\{\s*"|\[\s*[\[{"]|\[[-\d.,\s]*\]).*(?<=[\]}])',
    "an XML or HTML file": r"<[?!a-zA-Z].*>",
    "an EnergyPlus weather file (EPW)": r"LOCATION,[^\r\n]*\s+DESIGN CONDITIONS,.*",
}

# A chunk of consecutive rows, as the pair (row numbers, cells of each row).
Chunk = tuple[Array, Sequence[Sequence[str]]]


@dataclass(frozen=True)
class Cells:
    """A file's contents as a rectangular grid of strings. Indexing selects rows."""

    # The cells, stripped of surrounding white space. Blank rows are left out.
    text: Array
    # The number of each row as an editor or a spreadsheet shows it, for use in messages.
    rows: Array
    # The CSV delimiter, or None for xlsx and Parquet.
    delimiter: str | None = None
    # The number of leading columns that hold an index which pandas stored in a Parquet file.
    index_columns: int = 0
    # The row numbers of the rows that end in an empty field. Only the top of the file is checked.
    padded_rows: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, selection: Any) -> "Cells":
        return replace(self, text=self.text[selection], rows=self.rows[selection])


def read(path: Path, options: ReadOptions, notes: list[str]) -> Cells:
    """Return the cells of a file, whose format is recognised from its contents."""
    raw = unpacking.read(path, options.member, MAX_BYTES, notes)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if raw.startswith(unpacking.ZIP_SIGNATURES):
        rows = typed_files.read_workbook(
            raw, options.sheet, 5 * MAX_BYTES, _count_timed_rows, notes
        )
        return _assemble_grid(_numbered_chunks(rows), None)
    if raw.startswith(b"PAR1"):
        text, index = typed_files.read_parquet(raw, MAX_BYTES, _check_size)
        # The column names count as row 0.
        return Cells(text, np.arange(len(text)), index_columns=index)

    content = encodings.decode(raw, options.encoding, notes).lstrip("\ufeff").rstrip("\x1a")
    head_and_tail = (content[:2000] + content[-2000:]).strip()
    for name, pattern in _UNSUPPORTED_FORMATS.items():
        if re.fullmatch(pattern, head_and_tail, re.DOTALL):
            raise InputError(
                f"it is {name}, which is not read. Save its series as CSV, with a row of names "
                "and a column of times written like 2024-03-31 14:15."
            )
    _check_size(max(content.count("\n"), content.count("\r")), 1)
    delimiter = _guess_delimiter(content[:1_000_000], options.decimal)
    return _assemble_grid(_csv_chunks(content, delimiter), delimiter)


def _check_size(rows: int, width: int) -> None:
    """Refuse a grid with too many rows or cells. The limit on rows has a margin for headers."""
    if rows > MAX_ROWS + SAMPLE_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows. {TOO_LARGE}")
    if rows * width > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells. {TOO_LARGE}")


def _guess_delimiter(head: str, decimal: str | None) -> str:
    """Return the most plausible delimiter for the beginning of a CSV file.

    The best delimiter yields the most rows that hold both a time stamp and another cell. In a tie,
    the delimiter that yields the most numeric cells wins.
    """
    lines = [line for line in head.splitlines()[:SAMPLE_ROWS] if line.strip()]
    # Spaces also occur inside times and names, so a space is tried as the delimiter only if most
    # lines have no other delimiter.
    delimited_lines = sum(any(mark in line for mark in ";\t,|") for line in lines)
    scores = {}
    for mark in ";\t,|" if 2 * delimited_lines >= len(lines) else ";\t,| ":
        rows: list[list[str]] = []
        # Invalid CSV is reported later, when the whole file is read.
        with contextlib.suppress(csv.Error):
            rows.extend(islice(_csv_reader(head, mark), SAMPLE_ROWS))
        split_rows = [row[:50] for row in rows if len(row) > 1]
        number_count = sum(numbers.is_number(cell.strip()) for row in split_rows for cell in row)
        scores[mark] = (
            _count_timed_rows(split_rows),
            number_count,
            len(split_rows) if mark != " " else 0,
        )
    if decimal == "," and not scores[","][0] and '"' not in head:
        del scores[","]
    return max(scores, key=scores.__getitem__)


def _count_timed_rows(rows: Iterable[Sequence[str]]) -> int:
    """Return how many of the first rows hold a time stamp and at least one other cell."""
    return sum(
        len(row) > 1 and any(times.looks_like_time(cell.strip()) for cell in row[:50])
        for row in islice(rows, SAMPLE_ROWS)
    )


def _csv_reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _csv_chunks(text: str, delimiter: str) -> Iterator[Chunk]:
    """Yield the rows of a CSV text in chunks, with the line number on which each row starts."""
    reader = _csv_reader(text, delimiter)
    while True:
        first_line, problem = reader.line_num + 1, ""
        rows: list[list[str]] = []
        try:
            rows.extend(islice(reader, CHUNK_ROWS))
        except csv.Error as error:
            problem = str(error)
        lines_per_row = np.ones(len(rows), int)
        if reader.line_num + 1 - first_line != len(rows):
            lines_per_row += np.array(["".join(row).count("\n") for row in rows], int)
        if (lines_per_row > MAX_QUOTED_LINES + 1).any():
            problem = "a quotation mark is never closed"
            lines_per_row = lines_per_row[: np.argmax(lines_per_row > MAX_QUOTED_LINES + 1)]
        if problem:
            raise InputError(
                f"row {first_line + lines_per_row.sum()} is not valid CSV ({problem}). Correct it."
            )
        if not rows:
            return
        yield first_line + np.cumsum(lines_per_row) - lines_per_row, rows


def _numbered_chunks(rows: Iterator[Sequence[str]]) -> Iterator[Chunk]:
    """Yield a worksheet's rows in chunks, with row numbers that count from 1."""
    first = 1
    while chunk := list(islice(rows, CHUNK_ROWS)):
        _check_size(first, 1)
        yield first + np.arange(len(chunk)), chunk
        first += len(chunk)


def _assemble_grid(chunks: Iterable[Chunk], delimiter: str | None) -> Cells:
    """Return the chunks as one grid, without blank rows.

    Trailing empty cells do not count towards the size limit, so rows may be padded with any number
    of them.
    """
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
        if count < SAMPLE_ROWS:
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
    return replace(cells, padded_rows=frozenset(padded))

"""Read a CSV, TSV or xlsx file into cells of text, indexed by the row numbers that people see."""

import codecs
import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from psimbo.errors import InputError, suggest
from psimbo.measurements.options import ReadOptions
from psimbo.measurements.times import looks_like_time

MAX_BYTES = 200_000_000  # of the file; an xlsx may unpack to five times that
MAX_ROWS = 2_000_000  # a year of one-minute data is 525,600
MAX_CELLS = 20_000_000
SAMPLE = 300  # rows that the layout is judged on

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_TOO_LARGE = "Keep only the columns and the period that you need."


@dataclass(frozen=True)
class Cells:
    table: pd.DataFrame  # trimmed text; blank rows are left out
    delimiter: str | None  # None for a workbook


def read(path: Path, options: ReadOptions, notes: list[str]) -> Cells:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"it is larger than the limit of {MAX_BYTES // 10**6} MB. {_TOO_LARGE}"
            )
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"{error.strerror}. Give the path of a CSV, TSV or xlsx file.") from None
    if raw.startswith(b"PK\x03\x04"):
        return Cells(_workbook(raw, options.sheet, notes), None)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted Excel file. Save it as xlsx or CSV.")

    text = _decode(raw, options.encoding, notes).lstrip("\ufeff").rstrip("\x1a")
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + SAMPLE:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows. {_TOO_LARGE}")
    head = text[:1_000_000]
    trials = {mark: [row for _, row in islice(_rows(head, mark, True), SAMPLE)] for mark in ";\t,|"}
    delimiter = max(trials, key=lambda m: (_timed(trials[m]), sum(len(r) > 1 for r in trials[m])))
    return Cells(_table(_rows(text, delimiter, False)), delimiter)


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) // 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"it is not {encoding} ({error}). Set --encoding.") from None
    if b"\0" in raw[:2000]:
        raise InputError("it is not text. Save it as CSV, TSV or xlsx.")

    # Numbers and dates are the same in every code page; only names depend on the guess. A few
    # accents say too little for statistics, and mean the Western code page far more often than not.
    encoding = "cp1252"
    words = re.findall(
        rb"[^\r\n]*[\x80-\xff]{4}[^\r\n]*", b"\n".join(raw[:50_000].splitlines()[:50])[:5000]
    )
    if words:
        from charset_normalizer import from_bytes

        guess = from_bytes(b"\n".join(words), cp_isolation=_CODE_PAGES).best()
        encoding = guess.encoding if guess else encoding
    notes.append(f"not UTF-8, so read as {encoding}; set --encoding if the names look wrong")
    return raw.decode(encoding, errors="replace")


def _rows(text: str, delimiter: str, trial: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if not trial and reader.line_num - start > 20:
                raise csv.Error("a quotation mark is never closed")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        if not trial:
            raise InputError(f"row {start} is not valid CSV ({error}). Correct it.") from None


def _timed(rows: Iterable[Sequence[str]]) -> int:
    """How many of the first rows hold a time and something beside it."""
    return sum(
        len(row) > 1 and any(looks_like_time(cell.strip()) for cell in row[:50])
        for row in islice(rows, SAMPLE)
    )


def _table(rows: Iterable[tuple[int, Sequence[str]]]) -> pd.DataFrame:
    numbers, kept, width = [], [], 0
    for number, row in rows:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            numbers.append(number)
            kept.append(cells)
            width = max(width, len(cells))
            if len(kept) * width > MAX_CELLS:
                raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells. {_TOO_LARGE}")
    return pd.DataFrame(kept, index=numbers, dtype=object).fillna("")


def _workbook(raw: bytes, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            if sum(entry.file_size for entry in archive.infolist()) > 5 * MAX_BYTES:
                raise InputError(
                    f"it unpacks to more than {5 * MAX_BYTES // 10**6} MB. {_TOO_LARGE}"
                )
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            if sheet is None:
                visible = [name for name, page in sheets.items() if page.sheet_state == "visible"]
                counts = {n: _timed(row for _, row in _sheet(sheets[n])) for n in visible or sheets}
                sheet = next((name for name in counts if counts[name] > 1), next(iter(counts)))
                if len(sheets) > 1:
                    notes.append(f"read the sheet {sheet!r}; --sheet chooses another")
            if sheet not in sheets:
                raise InputError(f"there is no sheet {sheet!r}. {suggest(sheet, sheets)}")
            return _table(_sheet(sheets[sheet]))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own checks through
        raise InputError(f"it is not a readable xlsx file ({error}). Save it again.") from None


def _sheet(page: Any) -> Iterator[tuple[int, list[str]]]:
    page.reset_dimensions()  # some programs record them wrongly, which would cut the table short
    for number, row in enumerate(page.iter_rows(values_only=True), 1):
        yield number, [_text(value) for value in row]


def _text(value: Any) -> str:
    if isinstance(value, dt.datetime):
        return value.isoformat()
    if isinstance(value, float):
        return f"{value:.17e}"  # with an exponent, no decimal convention can mistake it
    return "" if value is None else str(value)

"""Read cells as numbers, with either decimal mark."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—"}
MISSING |= {"n/e", "unavailable", "unknown"}
_TIDY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}\n]*") for mark in ".,"}
_SHORT = re.compile(r"-?\d{1,20}(?:[.,]\d{1,20}(?:e[-+]\d\d)?)?", re.ASCII)  # most cells
VOTES = 1000  # of one column, on the decimal mark
LARGEST = 1e150  # its square is finite
_WORKBOOK_NUMBER = re.compile(r"-?\d\.\d{17}e[-+]\d+")  # a cell stored as a number


def read(cell: str, decimal: str) -> float | None:
    """The number, NaN for a missing value, or None for text."""
    if not cell.isascii():
        cell = cell.translate(_TIDY)
    cell = cell.removeprefix("'")
    if cell.startswith("(") and cell.endswith(")"):  # an accountant's minus
        cell = f"-{cell[1:-1]}"
    elif cell.endswith("-") and cell[:1].isdigit():
        cell = f"-{cell[:-1]}"
    if _PATTERNS[decimal].fullmatch(cell):
        group = "," if decimal == "." else "."
        value = float(cell.replace(group, "").replace(" ", "").replace("'", "").replace(",", "."))
        return value if abs(value) < LARGEST else None
    if _WORKBOOK_NUMBER.fullmatch(cell):
        return float(cell)
    return np.nan if cell.lower() in MISSING else None


def is_number(cell: str) -> bool:
    if _SHORT.fullmatch(cell):
        return True
    return cell.lower() not in MISSING and any(read(cell, mark) is not None for mark in ".,")


def read_all(cells: Array, decimal: str) -> tuple[Array, Array]:
    """The numbers, with NaN for what is missing or text, and which cells are text."""
    codes, distinct = pd.factorize(cells)
    values, text = np.full(distinct.size, np.nan), np.zeros(distinct.size, bool)
    # Most columns hold nothing but plain numbers and a word for a gap. Those are read at once.
    slow = np.array([not cell[-1:].isdigit() for cell in distinct], bool)
    joined = "\n".join(distinct[~slow])
    if _PLAIN[decimal].fullmatch(joined):
        with contextlib.suppress(ValueError):
            values[~slow] = list(map(float, joined.replace(",", ".").split("\n")))
    for index in np.flatnonzero(~(np.abs(values) < LARGEST)):
        value = read(distinct[index], decimal)
        values[index], text[index] = np.nan if value is None else value, value is None
    return values[codes], text[codes]


def holds_numbers(cells: Array) -> bool:
    """Whether most of what some hundred cells, from all over a column, hold is numbers."""
    filled = cells[cells != ""]
    sample = [c for c in filled[:: len(filled) // 300 + 1] if c.lower() not in MISSING]
    return 2 * sum(map(is_number, sample)) > len(sample)


def decimal_mark(columns: Iterable[tuple[Array, Array]], delimiter: str | None) -> str:
    """The mark that the cells prove, or else the one that goes with the delimiter. Each column
    comes with its row numbers."""
    votes = {".": 0, ",": 0}
    doubtful, row, bare = None, 0, False
    for cells, rows in columns:
        enough = sum(votes.values()) + VOTES
        for cell in pd.unique(cells):
            if "." not in cell and "," not in cell:
                bare = bare or cell.lstrip("-0").isdigit()
                continue
            point, comma = read(cell, "."), read(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif point is not None and point != comma and not np.isnan(point) and not doubtful:
                doubtful, row = cell, rows[np.argmax(cells == cell)]
            if sum(votes.values()) >= enough:
                break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    usual = "," if delimiter == ";" else "."
    # 1.234 beside 987 may well be a thousands mark, except where commas delimit.
    if doubtful and (usual not in doubtful or (bare and delimiter != ",")):
        raise InputError(
            f"row {row}: {doubtful!r} is ambiguous, since its mark may be a decimal or a thousands "
            "mark. Give `decimal: '.'` or `decimal: ','` to name the decimal mark."
        )
    return usual

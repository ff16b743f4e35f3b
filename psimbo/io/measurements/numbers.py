"""Parse cells as numbers, with either a decimal point or a decimal comma."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError

# The texts, in lower case, that stand for a missing value.
MISSING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—"}
MISSING |= {"n/e", "unavailable", "unknown"}
# Typographic minus signs, spaces and apostrophes are replaced by their ASCII forms.
_TO_ASCII = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with the given decimal mark and thousands separator."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}\n]*") for mark in ".,"}
# This quick pattern matches most numeric cells.
_SIMPLE_NUMBER = re.compile(r"-?\d{1,20}(?:[.,]\d{1,20}(?:e[-+]\d\d)?)?", re.ASCII)
# The most cells of one column that are counted when the file's decimal mark is inferred.
MAX_VOTES_PER_COLUMN = 1000
# A number of this magnitude or more is treated as text, so that squaring a value cannot overflow.
MAX_MAGNITUDE = 1e150
# Numeric cells of xlsx and Parquet files are converted to text of this form, which is read as a
# number whichever decimal mark applies.
_TYPED_NUMBER = re.compile(r"-?\d\.\d{17}e[-+]\d+")


def read(cell: str, decimal: str) -> float | None:
    """Return the number in a cell, NaN if the cell marks a missing value, or None if it is text."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    cell = cell.removeprefix("'")
    # Accountants write a negative number in parentheses.
    if cell.startswith("(") and cell.endswith(")"):
        cell = f"-{cell[1:-1]}"
    elif cell.endswith("-") and cell[:1].isdigit():
        cell = f"-{cell[:-1]}"
    if _PATTERNS[decimal].fullmatch(cell):
        group = "," if decimal == "." else "."
        value = float(cell.replace(group, "").replace(" ", "").replace("'", "").replace(",", "."))
        return value if abs(value) < MAX_MAGNITUDE else None
    if _TYPED_NUMBER.fullmatch(cell):
        return float(cell)
    return np.nan if cell.lower() in MISSING else None


def is_number(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark. A missing value is not."""
    if _SIMPLE_NUMBER.fullmatch(cell):
        return True
    return cell.lower() not in MISSING and any(read(cell, mark) is not None for mark in ".,")


def read_all(cells: Array, decimal: str) -> tuple[Array, Array]:
    """Return a column's numbers and a mask of its text cells. Gaps and text become NaN."""
    codes, distinct = pd.factorize(cells)
    values, is_text = np.full(distinct.size, np.nan), np.zeros(distinct.size, bool)
    # Most columns hold only plain numbers and a marker for gaps, such as `NA`. The plain numbers
    # are converted in one pass, and only the remaining cells go through `read`.
    needs_parser = np.array([not cell[-1:].isdigit() for cell in distinct], bool)
    joined = "\n".join(distinct[~needs_parser])
    if _PLAIN[decimal].fullmatch(joined):
        with contextlib.suppress(ValueError):
            values[~needs_parser] = list(map(float, joined.replace(",", ".").split("\n")))
    for index in np.flatnonzero(~(np.abs(values) < MAX_MAGNITUDE)):
        value = read(distinct[index], decimal)
        values[index], is_text[index] = np.nan if value is None else value, value is None
    return values[codes], is_text[codes]


def holds_numbers(cells: Array) -> bool:
    """Return whether most of a column's values are numbers, judging by a sample of up to 300."""
    filled = cells[cells != ""]
    sample = [c for c in filled[:: len(filled) // 300 + 1] if c.lower() not in MISSING]
    return 2 * sum(map(is_number, sample)) > len(sample)


def decimal_mark(columns: Iterable[tuple[Array, Array]], delimiter: str | None) -> str:
    """Return the decimal mark of a file, given each column's cells and row numbers.

    A cell that is a valid number with only one of the two marks counts as a vote for that mark, and
    the majority wins. Without any votes, the mark is a comma if semicolons delimit the cells, and
    otherwise a point.
    """
    votes = {".": 0, ",": 0}
    ambiguous, row, has_integers = None, 0, False
    for cells, rows in columns:
        vote_limit = sum(votes.values()) + MAX_VOTES_PER_COLUMN
        for cell in pd.unique(cells):
            if "." not in cell and "," not in cell:
                has_integers = has_integers or cell.lstrip("-0").isdigit()
                continue
            point, comma = read(cell, "."), read(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif point is not None and point != comma and not np.isnan(point) and not ambiguous:
                ambiguous, row = cell, rows[np.argmax(cells == cell)]
            if sum(votes.values()) >= vote_limit:
                break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    usual = "," if delimiter == ";" else "."
    # If the file also has integers such as 987, the point in 1.234 may be a thousands separator.
    # That doubt does not arise if commas delimit the cells.
    if ambiguous and (usual not in ambiguous or (has_integers and delimiter != ",")):
        raise InputError(
            f"row {row}: {ambiguous!r} is ambiguous, since its mark may be a decimal or a "
            "thousands mark. Give `decimal: '.'` or `decimal: ','` to name the decimal mark."
        )
    return usual

"""Read cells as numbers, with either decimal mark."""

import re

import numpy as np
import pandas as pd

from psimbo.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—"}
_TIDY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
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
        return value if abs(value) < 1e150 else None
    if _WORKBOOK_NUMBER.fullmatch(cell):
        return float(cell)
    return np.nan if cell.lower() in MISSING else None


def is_number(cell: str) -> bool:
    return cell.lower() not in MISSING and any(read(cell, mark) is not None for mark in ".,")


def decimal_mark(table: pd.DataFrame, delimiter: str | None) -> str:
    """The mark that the cells prove, or else the one that goes with the delimiter."""
    votes = {".": 0, ",": 0}
    doubtful, bare = None, False
    for cell in pd.unique(table.to_numpy().ravel()):
        if "." not in cell and "," not in cell:
            bare = bare or cell.lstrip("-0").isdigit()
            continue
        point, comma = read(cell, "."), read(cell, ",")
        if (point is None) != (comma is None):
            votes["." if comma is None else ","] += 1
        elif point is not None and point != comma and not np.isnan(point):
            doubtful = doubtful or cell
        if sum(votes.values()) >= 1000:
            break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    usual = "," if delimiter == ";" else "."
    # 1.234 beside 987 may well be a thousands mark, except where commas delimit.
    if doubtful and (usual not in doubtful or (bare and delimiter != ",")):
        row = (table == doubtful).any(axis=1).idxmax()
        raise InputError(
            f"row {row}: {doubtful!r} is ambiguous, since its mark may be a decimal or a thousands "
            "mark. Give --decimal . or --decimal , to name the decimal mark."
        )
    return usual

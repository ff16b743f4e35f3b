"""What every layout comes to: columns of text that share their times."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, suggest
from psimbo.io.measurements.times import Times

LABEL = "labels the rows"  # such a column is no series, but may say whose a row is


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Array
    aliases: tuple[str, ...] = ()  # what else stands above it, such as its unit
    aside: str = ""  # why it is used only when it is asked for


@dataclass(frozen=True, eq=False)
class Table:
    rows: Array  # the file's row number of each time
    times: Times
    columns: list[Column]

    def __getitem__(self, which: Any) -> "Table":
        columns = [replace(column, cells=column.cells[which]) for column in self.columns]
        return Table(self.rows[which], self.times[which], columns)


def spread(cells: Array) -> Array:
    """Blanks take the text before them, as where cells were merged."""
    return np.asarray(cells[np.maximum.accumulate(np.where(cells != "", np.arange(cells.size), 0))])


def named(wanted: str, columns: Sequence[Column], option: str) -> list[Column]:
    """The columns of this name: as written, or else in any case and spacing, or else by alias."""

    def folded(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    found = [column for column in columns if column.name == wanted]
    found = found or [column for column in columns if folded(column.name) == folded(wanted)]
    if not found:
        found = [column for column in columns if folded(wanted) in map(folded, column.aliases)]
    elif len({column.name for column in found}) > 1:
        found = []
    if not found:
        names = [column.name for column in columns[:200]]
        raise InputError(
            f"{option}: no single column is named {wanted!r}. {suggest(wanted, names)}"
        )
    return found

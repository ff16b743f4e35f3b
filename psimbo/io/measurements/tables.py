"""The common form to which every file is converted: columns of text that share their times."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, suggest_name
from psimbo.io.measurements.times import Times

# The `skip_reason` of a column that is not a measurement, but may identify the meter or sensor to
# which each row belongs.
LABELS_ROWS = "labels the rows"


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, with its cells still as text."""

    name: str
    cells: Array
    # Other header texts by which the user may select the column, such as its unit.
    aliases: tuple[str, ...] = ()
    # The reason for leaving the column out, which is empty for an ordinary column. The text
    # completes the phrase "the column X, which ...". A user can still select the column by name.
    skip_reason: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """A set of columns with one common time for each row. Indexing selects rows."""

    rows: Array  # the file's row number of each time
    times: Times
    columns: list[Column]

    def __getitem__(self, selection: Any) -> "Table":
        columns = [replace(column, cells=column.cells[selection]) for column in self.columns]
        return Table(self.rows[selection], self.times[selection], columns)


def forward_fill(cells: Array) -> Array:
    """Return the cells with each blank replaced by the last text before it, as for merged cells."""
    return np.asarray(cells[np.maximum.accumulate(np.where(cells != "", np.arange(cells.size), 0))])


def find_columns(wanted: str, columns: Sequence[Column], option: str) -> list[Column]:
    """Return the columns that have the name `wanted`. If none does, the error mentions `option`.

    An exact match is preferred. The second choice is a match that ignores case and spacing, and the
    third is a match with one of a column's aliases.
    """

    def normalised(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    matches = [column for column in columns if column.name == wanted]
    matches = matches or [
        column for column in columns if normalised(column.name) == normalised(wanted)
    ]
    if not matches:
        matches = [
            column for column in columns if normalised(wanted) in map(normalised, column.aliases)
        ]
    elif len({column.name for column in matches}) > 1:
        matches = []
    if not matches:
        names = [column.name for column in columns[:200]]
        raise InputError(
            f"{option}: no single column is named {wanted!r}. {suggest_name(wanted, names)}"
        )
    return matches

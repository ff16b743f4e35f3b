"""Choose the columns, and read them as numbers."""

from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import marks, numbers, tables
from psimbo.io.measurements.layouts.headers import is_unnamed
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table
from psimbo.io.measurements.times import Times


@dataclass(frozen=True)
class Samples:
    """A table's numbers."""

    rows: Array
    times: Times
    names: list[str]
    values: Array  # a column for each name; NaN where nothing was measured


def chosen(found: list[Table], options: ReadOptions) -> list[Column]:
    """Those asked for, in that order, or else all."""
    every = [column for table in found for column in table.columns]
    wanted = [c for name in options.columns for c in tables.named(name, every, "`columns`")]
    return list(dict.fromkeys(wanted)) or every


def read(
    found: list[Table],
    columns: list[Column],
    options: ReadOptions,
    delimiter: str | None,
    notes: list[str],
) -> list[Samples]:
    asked, wanted = bool(options.columns), set(columns)
    pairs = []
    for table in found:
        for column in filter(wanted.__contains__, table.columns):
            if column.aside and not asked:
                notes.append(f"left out the column {column.name!r}, which {column.aside}")
            else:
                pairs.append((table, column))
    decimal = options.decimal or numbers.decimal_mark(
        ((column.cells, table.rows) for table, column in pairs), delimiter
    )

    parsed = {column: numbers.read_all(column.cells, decimal) for _, column in pairs}
    marks.blank([(column.name, values) for column, (values, _) in parsed.items()], notes)

    read: dict[Table, dict[str, Array]] = {}
    for table, column in pairs:
        values, text = parsed[column]
        if _is_series(column, values, text, table.rows, options, notes):
            read.setdefault(table, {})[column.name] = values
    if not read:
        raise InputError("no column holds plain numbers. Move units and symbols into the header.")
    return [
        Samples(table.rows, table.times, list(own), np.column_stack(list(own.values())))
        for table, own in read.items()
    ]


def _is_series(
    column: Column, values: Array, text: Array, rows: Array, options: ReadOptions, notes: list[str]
) -> bool:
    """`text` says which cells are no numbers. Such cells among numbers are an error."""
    name, empty = column.name, np.isnan(values).all()
    words = set(column.cells[text])
    misspelt = next(filter(_is_like_number, column.cells[text]), None)
    if empty and not options.columns and not any(map(numbers.is_number, words)):
        if words or not is_unnamed(column):
            notes.append(f"left out the column {name!r}, which holds no numbers")
        return False
    if misspelt is not None and (empty or not options.text_as_gap):
        raise InputError(
            f"row {rows[np.argmax(column.cells == misspelt)]}: {misspelt[:60]!r} in the column "
            f"{name!r} is not a number like the others. Write all with one decimal mark, and move "
            "units and symbols into the header."
        )
    if words and (empty or not options.text_as_gap):
        at = np.argmax(text)
        few = 2 * text.sum() < text.size
        cure = "give `text_as_gap: true` to treat such cells as missing"
        raise InputError(
            f"row {rows[at]}: {column.cells[at][:60]!r} in the column {name!r} is not a number. "
            f"Correct it, or {cure if few else 'choose other columns with `columns`'}."
        )
    if empty:
        raise InputError(f"the column {name!r} is empty. Choose another with `columns`.")
    if words:
        first = rows[np.argmax(text)]
        notes.append(f"{text.sum()} text cell(s) of {name!r} count as missing, from row {first}")
    return True


def _is_like_number(cell: str) -> bool:
    """Such a cell holds a measurement, which `text_as_gap` would throw away."""
    return cell.lstrip("-+<>~")[:1].isdigit()

"""Select the columns that the user wants, and convert their text to numbers."""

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
    """The numeric columns of one table, with the file's row number and the time of each row."""

    rows: Array
    times: Times
    names: list[str]
    # One column for each name. A missing measurement is NaN.
    values: Array


def select_columns(file_tables: list[Table], options: ReadOptions) -> list[Column]:
    """Return the columns named in `options.columns`, in the order given, or by default all."""
    all_columns = [column for table in file_tables for column in table.columns]
    wanted = [
        c for name in options.columns for c in tables.find_columns(name, all_columns, "`columns`")
    ]
    return list(dict.fromkeys(wanted)) or all_columns


def read(
    file_tables: list[Table],
    columns: list[Column],
    options: ReadOptions,
    delimiter: str | None,
    notes: list[str],
) -> list[Samples]:
    """Return the numbers in the selected columns, as one `Samples` for each table that has any."""
    asked, wanted = bool(options.columns), set(columns)
    pairs = []
    for table in file_tables:
        for column in filter(wanted.__contains__, table.columns):
            if column.skip_reason and not asked:
                notes.append(f"left out the column {column.name!r}, which {column.skip_reason}")
            else:
                pairs.append((table, column))
    decimal = options.decimal or numbers.decimal_mark(
        ((column.cells, table.rows) for table, column in pairs), delimiter
    )

    parsed = {column: numbers.read_all(column.cells, decimal) for _, column in pairs}
    marks.replace_sentinels(
        [(column.name, values) for column, (values, _) in parsed.items()], notes
    )

    by_table: dict[Table, dict[str, Array]] = {}
    for table, column in pairs:
        values, is_text = parsed[column]
        if _is_series(column, values, is_text, table.rows, options, notes):
            by_table.setdefault(table, {})[column.name] = values
    if not by_table:
        raise InputError("no column holds plain numbers. Move units and symbols into the header.")
    return [
        Samples(table.rows, table.times, list(by_name), np.column_stack(list(by_name.values())))
        for table, by_name in by_table.items()
    ]


def _is_series(
    column: Column,
    values: Array,
    is_text: Array,
    rows: Array,
    options: ReadOptions,
    notes: list[str],
) -> bool:
    """Return whether a column holds measurements, and raise an error if it is malformed.

    `is_text` marks the cells that could not be read as numbers. Text among numbers is an error,
    unless `options.text_as_gap` is set.
    """
    name, empty = column.name, np.isnan(values).all()
    text_cells = set(column.cells[is_text])
    malformed = next(filter(_is_like_number, column.cells[is_text]), None)
    if empty and not options.columns and not any(map(numbers.is_number, text_cells)):
        if text_cells or not is_unnamed(column):
            notes.append(f"left out the column {name!r}, which holds no numbers")
        return False
    if malformed is not None and (empty or not options.text_as_gap):
        raise InputError(
            f"row {rows[np.argmax(column.cells == malformed)]}: {malformed[:60]!r} in the column "
            f"{name!r} is not a number like the others. Write all with one decimal mark, and move "
            "units and symbols into the header."
        )
    if text_cells and (empty or not options.text_as_gap):
        position = np.argmax(is_text)
        mostly_numbers = 2 * is_text.sum() < is_text.size
        if mostly_numbers:
            remedy = "give `text_as_gap: true` to treat such cells as missing"
        else:
            remedy = "choose other columns with `columns`"
        raise InputError(
            f"row {rows[position]}: {column.cells[position][:60]!r} in the column {name!r} is not "
            f"a number. Correct it, or {remedy}."
        )
    if empty:
        raise InputError(f"the column {name!r} is empty. Choose another with `columns`.")
    if text_cells:
        first = rows[np.argmax(is_text)]
        notes.append(f"{is_text.sum()} text cell(s) of {name!r} count as missing, from row {first}")
    return True


def _is_like_number(cell: str) -> bool:
    """Return whether a cell starts like a number, as `5 kW` and `<0.1` do.

    Such a cell holds a measurement, so the error for it does not suggest `text_as_gap`.
    """
    return cell.lstrip("-+<>~")[:1].isdigit()

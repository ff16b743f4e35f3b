"""From cells to tables. A layout is one function, which returns None where it does not apply."""

from dataclasses import replace

from psimbo.errors import InputError
from psimbo.io.measurements.cells import Cells
from psimbo.io.measurements.layouts import (
    bare,
    blocks,
    clocks,
    days,
    entities,
    influx,
    nem12,
    respelling,
    sides,
    words,
)
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Table
from psimbo.io.measurements.unpacking import TOO_LARGE

MAX_COLUMNS = 10_000
MAX_CLOCKS = 90_010  # rows under a day in each column: 25 hours of seconds, and a header


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table]:
    if not len(cells):
        raise InputError("it is empty, so no column holds dates and times.")
    cells = respelling.unwrapped(cells, notes) or cells
    limit, kind = MAX_COLUMNS, "columns"
    if swapped := respelling.swapped(cells, notes):
        cells, kind = swapped, "rows"
        limit = MAX_CLOCKS if respelling.are_clocks(cells.text[0]) else MAX_COLUMNS
    if cells.text.shape[1] > limit:
        raise InputError(f"it has more than the limit of {limit:,} {kind}. {TOO_LARGE}")
    for layout in (nem12.tables, influx.tables, _dated):
        if found := layout(cells, options, notes):
            return _summaries_aside(found) if swapped else found
    return bare.tables(cells, options, notes)


def _dated(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    """Blocks lie below one another, and sides beside one another within a block."""
    for respell in (respelling.parts, respelling.serials):
        cells = respell(cells, notes) or cells
    by_row = respelling.one_day(cells, notes)
    found = []
    for block in blocks.find(by_row or cells, unix=options.interval is None, notes=notes):
        for side in sides.split(block, options.time_column, notes):
            by_day = days.tables(side, options, notes)
            found += by_day or entities.tables(clocks.table(side, options, notes), notes)
    return (_summaries_aside(found) if by_row else found) or None


def _summaries_aside(found: list[Table]) -> list[Table]:
    """Among series that each have a row, a row of totals is not one more."""
    names = {column.name for table in found for column in table.columns if not column.aside}
    sums = set(filter(words.SUMMARY.fullmatch, names))
    if len(names - sums) < 2:
        return found
    return [
        replace(
            table,
            columns=[
                replace(column, aside="sums up the others") if column.name in sums else column
                for column in table.columns
            ],
        )
        for table in found
    ]

"""From cells to tables. A layout is one function, which returns None where it does not apply."""

from psimbo.errors import InputError
from psimbo.measurements.cells import Cells
from psimbo.measurements.layouts import (
    bare,
    blocks,
    clocks,
    days,
    entities,
    nem12,
    respelling,
    sides,
)
from psimbo.measurements.options import ReadOptions
from psimbo.measurements.tables import Table
from psimbo.measurements.unpacking import TOO_LARGE

MAX_COLUMNS = 10_000


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table]:
    if not len(cells):
        raise InputError("it is empty, so no column holds dates and times.")
    cells = respelling.swapped(cells, notes) or cells
    if cells.text.shape[1] > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns. {TOO_LARGE}")
    for layout in (nem12.tables, _dated):
        if found := layout(cells, options, notes):
            return found
    return bare.tables(cells, options, notes)


def _dated(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    """Blocks lie below one another, and sides beside one another within a block."""
    for respell in (respelling.parts, respelling.serials):
        cells = respell(cells, notes) or cells
    found = []
    for block in blocks.find(cells, unix=options.interval is None, notes=notes):
        for side in sides.split(block, options.time_column, notes):
            by_day = days.tables(side, options, notes)
            found += by_day or entities.tables(clocks.table(side, options, notes), notes)
    return found or None

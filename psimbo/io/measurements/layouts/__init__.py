"""Recognise how a file arranges its data, and convert its cells to tables.

A layout is one way of arranging times and values in rows and columns. Each layout has one function,
which returns None if the cells are not in that layout. The fixed formats NEM12 (Australian meter
data) and InfluxDB CSV are tried first, followed by any tables with time stamps. The last resort is
the module `bare`, which reads columns of numbers without times.
"""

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

# The most columns that a file may have. In a transposed file, which has a column for each time, the
# limit applies to the rows instead.
MAX_COLUMNS = 10_000
# The most rows in a file that has a column for each day. The limit allows a header and a row for
# each second of a 25-hour day.
MAX_CLOCKS = 90_010


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table]:
    """Return the tables in a file's cells, using the first layout that fits."""
    if not len(cells):
        raise InputError("it is empty, so no column holds dates and times.")
    cells = respelling.strip_hdr_ftr(cells, notes) or cells
    limit, kind = MAX_COLUMNS, "columns"
    if transposed := respelling.transpose(cells, notes):
        cells, kind = transposed, "rows"
        limit = MAX_CLOCKS if respelling.are_clocks(cells.text[0]) else MAX_COLUMNS
    if cells.text.shape[1] > limit:
        raise InputError(f"it has more than the limit of {limit:,} {kind}. {TOO_LARGE}")
    for layout in (nem12.tables, influx.tables, _dated):
        if result := layout(cells, options, notes):
            return _summaries_aside(result) if transposed else result
    return bare.tables(cells, options, notes)


def _dated(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    """Return the tables that have a column of time stamps, or None if there are none.

    The cells are first split into blocks that lie below one another. Each block is then split into
    tables that lie side by side.
    """
    for respell in (respelling.join_date_parts, respelling.convert_serial_dates):
        cells = respell(cells, notes) or cells
    series_in_rows = respelling.add_single_date(cells, notes)
    result = []
    for block in blocks.find(
        series_in_rows or cells, allow_unix=options.interval is None, notes=notes
    ):
        for side in sides.split(block, options.time_column, notes):
            by_day = days.tables(side, options, notes)
            result += by_day or entities.tables(clocks.table(side, options, notes), notes)
    return (_summaries_aside(result) if series_in_rows else result) or None


def _summaries_aside(file_tables: list[Table]) -> list[Table]:
    """Return the tables, after marking series such as `Total` or `Average` to be left out.

    This is done only for files with a series in each row, where a row with such a name merely
    summarises the other rows.
    """
    names = {
        column.name for table in file_tables for column in table.columns if not column.skip_reason
    }
    sums = set(filter(words.SUMMARY.fullmatch, names))
    if len(names - sums) < 2:
        return file_tables
    return [
        replace(
            table,
            columns=[
                replace(column, skip_reason="sums up the others") if column.name in sums else column
                for column in table.columns
            ],
        )
        for table in file_tables
    ]

"""Read the annotated CSV format of InfluxDB.

In InfluxDB, a field is a measured quantity, and tags are labels such as the meter's name. The file
has a row for each combination of time, field and tags. A new header starts wherever the set of tags
changes, and annotation rows that begin with # stand above each header.
"""

import numpy as np

from psimbo.io.measurements import times
from psimbo.io.measurements.cells import Cells
from psimbo.io.measurements.layouts import entities, headers
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table

# The columns that InfluxDB always reserves. Every other column is a tag.
RESERVED_COLUMNS = {"", "result", "table", "_start", "_stop", "_time", "_value", "_field"}


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    """Return a table for each field and set of tags, or None if the cells are not from InfluxDB."""
    if not any(
        {"_time", "_value", "_field"} <= set(row) and row[0][:1] != "#"
        for row in cells.text[: headers.MAX_HEADER_ROWS]
    ):
        return None
    cells = cells[np.array([cell[:1] != "#" for cell in cells.text[:, 0]])]
    header_rows = np.flatnonzero((cells.text == "_value").any(axis=1))
    data = np.setdiff1d(np.arange(header_rows[0], len(cells)), header_rows)
    if not data.size:
        return None
    names = list(dict.fromkeys(cells.text[header_rows].ravel()))
    columns = {name: np.full(len(cells), "", object) for name in names}
    for start, stop in zip(header_rows, [*header_rows[1:], len(cells)], strict=True):
        for name, column in zip(cells.text[start], cells.text[start:stop].T, strict=True):
            columns[name][start:stop] = column

    columns, rows = {name: column[data] for name, column in columns.items()}, cells.rows[data]
    tags = [name for name in names if name not in RESERVED_COLUMNS and len(set(columns[name])) > 1]
    keys = [Column(name, columns[name]) for name in ("_field", *tags)]
    stamps = times.parse(columns["_time"], rows, options.date_order, notes)
    result = []
    for name, series_rows in entities.rows_by_keys(keys, notes).items():
        series = Column(
            name, columns["_value"][series_rows], tuple(key.cells[series_rows[0]] for key in keys)
        )
        result.append(Table(rows[series_rows], stamps[series_rows], [series]))
    return result

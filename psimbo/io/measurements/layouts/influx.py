"""InfluxDB's CSV: a row for each time, field and set of tags. Where the tags change, a new header
follows, with annotations above it that begin with #."""

import numpy as np

from psimbo.io.measurements import times
from psimbo.io.measurements.cells import Cells
from psimbo.io.measurements.layouts import entities, headers
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table

NO_TAGS = {"", "result", "table", "_start", "_stop", "_time", "_value", "_field"}


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    if not any(
        {"_time", "_value", "_field"} <= set(row) and row[0][:1] != "#"
        for row in cells.text[: headers.DEPTH]
    ):
        return None
    cells = cells[np.array([cell[:1] != "#" for cell in cells.text[:, 0]])]
    heads = np.flatnonzero((cells.text == "_value").any(axis=1))
    data = np.setdiff1d(np.arange(heads[0], len(cells)), heads)
    if not data.size:
        return None
    names = list(dict.fromkeys(cells.text[heads].ravel()))
    columns = {name: np.full(len(cells), "", object) for name in names}
    for start, stop in zip(heads, [*heads[1:], len(cells)], strict=True):
        for name, column in zip(cells.text[start], cells.text[start:stop].T, strict=True):
            columns[name][start:stop] = column

    columns, rows = {name: column[data] for name, column in columns.items()}, cells.rows[data]
    tags = [name for name in names if name not in NO_TAGS and len(set(columns[name])) > 1]
    keys = [Column(name, columns[name]) for name in ("_field", *tags)]
    stamps = times.parse(columns["_time"], rows, options.date_order, notes)
    found = []
    for name, own in entities.by_keys(keys, notes).items():
        series = Column(name, columns["_value"][own], tuple(key.cells[own[0]] for key in keys))
        found.append(Table(rows[own], stamps[own], [series]))
    return found

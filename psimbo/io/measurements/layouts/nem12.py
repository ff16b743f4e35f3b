"""NEM12, the meter data format of Australia's market.

A 200 record opens a meter's channel, each 300 record holds a day of it, and 400 records give the
quality of that day's intervals. Quality N marks intervals that were not measured.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE, Cells
from psimbo.io.measurements.layouts import days
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table

METER, CHANNEL, UNIT, MINUTES = 1, 4, 7, 8  # the fields of a 200 record


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    cells = cells[int(np.argmax(cells.text[:SAMPLE, 0] == "200")) :]
    kinds = set(cells.text[:SAMPLE, 0])
    if not {"200", "300"} <= kinds <= {"100", "200", "300", "400", "500", "900"}:
        return None
    if cells.text.shape[1] <= MINUTES:
        return None
    heads: dict[tuple[str, str], Array] = {}
    records: dict[tuple[str, str], list[tuple[int, str, Array]]] = {}
    key, values = None, np.empty(0, object)
    for row, record in zip(cells.rows, cells.text, strict=True):
        if record[0] == "200":
            key = (record[METER], record[CHANNEL])
            first = heads.setdefault(key, record)
            if (first[UNIT].lower(), first[MINUTES]) != (record[UNIT].lower(), record[MINUTES]):
                raise InputError(
                    f"row {row}: the channel {key[1]} changes its unit or its interval. Keep the "
                    "rows before or after."
                )
        elif record[0] == "300":
            values = _day(record, heads[key][MINUTES] if key else "", row)
            records.setdefault(key or ("", ""), []).append((row, record[1], values))
        elif record[0] == "400" and record[3].startswith("N") and (record[1] + record[2]).isdigit():
            values[int(record[1] or 1) - 1 : int(record[2] or 0)] = ""

    notes.append("read as NEM12; times are the starts of its intervals, in market time")
    meters = {meter for meter, _ in records}
    found = []
    for (meter, channel), own in records.items():
        rows, dates, lines = (np.array(part, object) for part in zip(*own, strict=True))
        name = channel if len(meters) == 1 and channel else f"{meter} {channel}".strip()
        series = Column(name, lines.ravel(), (meter, channel, heads[meter, channel][UNIT]))
        seconds = np.arange(lines.shape[1]) * times.DAY / lines.shape[1]
        found.append(days.joined(rows, times.parse(dates, rows, "ymd", notes), seconds, series))
    return found


def _day(record: Array, minutes: str, row: int) -> Array:
    """The values of a 300 record. Its quality follows them."""
    count = 1440 // int(minutes) if minutes.isdecimal() and 0 < int(minutes) <= 1440 else 0
    values, quality = record[2 : 2 + count].copy(), "".join(record[2 + count : 3 + count])
    if not count or len(values) < count or numbers.is_number(quality) or values[-1][:1].isalpha():
        raise InputError(
            f"row {row}: a NEM12 300 record needs a value for each interval that the 200 record "
            "above it states. Download the file again."
        )
    if quality.startswith("N"):
        values[:] = ""
    return np.asarray(values)

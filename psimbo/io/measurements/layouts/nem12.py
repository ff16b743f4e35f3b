"""Read NEM12, the format for interval meter data in Australia's National Electricity Market.

Each row is a record, and its first cell gives the record's type. Type 200 starts the data of one
channel of a meter, type 300 holds one day of that channel, and type 400 gives the quality flags of
that day's intervals. The flag N marks intervals that were not measured. The format is defined in
the market operator AEMO's "Meter Data File Format Specification NEM12 & NEM13".
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE_ROWS, Cells
from psimbo.io.measurements.layouts import days
from psimbo.io.measurements.options import ReadOptions
from psimbo.io.measurements.tables import Column, Table

# The positions of the fields in a type 200 record. The field at MINUTES holds the interval length.
METER, CHANNEL, UNIT, MINUTES = 1, 4, 7, 8


def tables(cells: Cells, options: ReadOptions, notes: list[str]) -> list[Table] | None:
    """Return a table for each channel of each meter, or None if the cells are not NEM12."""
    cells = cells[int(np.argmax(cells.text[:SAMPLE_ROWS, 0] == "200")) :]
    kinds = set(cells.text[:SAMPLE_ROWS, 0])
    if not {"200", "300"} <= kinds <= {"100", "200", "300", "400", "500", "900"}:
        return None
    if cells.text.shape[1] <= MINUTES:
        return None
    channel_records: dict[tuple[str, str], Array] = {}
    records: dict[tuple[str, str], list[tuple[int, str, Array]]] = {}
    key, values = None, np.empty(0, object)
    for row, record in zip(cells.rows, cells.text, strict=True):
        if record[0] == "200":
            key = (record[METER], record[CHANNEL])
            first = channel_records.setdefault(key, record)
            if (first[UNIT].lower(), first[MINUTES]) != (record[UNIT].lower(), record[MINUTES]):
                raise InputError(
                    f"row {row}: the channel {key[1]} changes its unit or its interval. Keep the "
                    "rows before or after."
                )
        elif record[0] == "300":
            values = _day_values(record, channel_records[key][MINUTES] if key else "", row)
            records.setdefault(key or ("", ""), []).append((row, record[1], values))
        elif record[0] == "400" and record[3].startswith("N") and (record[1] + record[2]).isdigit():
            values[int(record[1] or 1) - 1 : int(record[2] or 0)] = ""

    notes.append("read as NEM12; times are the starts of its intervals, in market time")
    meters = {meter for meter, _ in records}
    result = []
    for (meter, channel), channel_days in records.items():
        rows, dates, day_values = (
            np.array(part, object) for part in zip(*channel_days, strict=True)
        )
        name = channel if len(meters) == 1 and channel else f"{meter} {channel}".strip()
        series = Column(
            name, day_values.ravel(), (meter, channel, channel_records[meter, channel][UNIT])
        )
        seconds = np.arange(day_values.shape[1]) * times.SECONDS_PER_DAY / day_values.shape[1]
        result.append(days.join_days(rows, times.parse(dates, rows, "ymd", notes), seconds, series))
    return result


def _day_values(record: Array, minutes: str, row: int) -> Array:
    """Return the values of a type 300 record (one day), whose intervals last `minutes`.

    In the record, the day's quality flag comes after the values. If the flag is N (not measured),
    all values are returned blank.
    """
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

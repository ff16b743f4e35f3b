"""`psimbo profiles` prints the time series of a file as psimbo has read them."""

import csv
import io
import sys
from typing import Any

import numpy as np
import pandas as pd

from psimbo.config.configuration import validated
from psimbo.errors import InputError
from psimbo.io.measurements import advice, series
from psimbo.io.measurements.options import ReadOptions
from psimbo.pipeline.store.storage import as_text

ROWS_PER_WRITE = 50_000  # the rows formatted at once, which limits the memory in use


def profiles(file: str, options: dict[str, Any]) -> None:
    """Print the file's series as CSV on standard output, and the notes on standard error."""
    try:
        parsed = series.read(file, validated(ReadOptions, options, ""))
    except InputError as error:
        raise InputError(advice.about_file(str(error), file)) from None
    missing = parsed.values.isna().sum().items()
    gaps = [f"{count} sample(s) of {name!r} are missing" for name, count in missing if count]
    for note in (*parsed.notes, *gaps):
        print(f"note: {advice.with_flags(note)}", file=sys.stderr)

    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *map(as_text, parsed.values)])
    whole_seconds = not parsed.values.index[:2].microsecond.any()
    sys.stdout.flush()
    sys.stdout.buffer.write(header.getvalue().encode())
    for start in range(0, len(parsed.values), ROWS_PER_WRITE):
        sys.stdout.buffer.write(
            _format_rows(parsed.values.iloc[start : start + ROWS_PER_WRITE], whole_seconds)
        )
    sys.stdout.buffer.flush()


def _format_rows(table: pd.DataFrame, whole_seconds: bool) -> bytes:
    """Return the rows as pandas' `to_csv` would. To be faster, format each distinct number once."""
    stamps = np.datetime_as_string(table.index.values, "s" if whole_seconds else "us").tolist()
    columns = [[f"{stamp}+00:00" for stamp in stamps] if table.index.tz else stamps]
    for values in table.to_numpy().T:
        codes, distinct = pd.factorize(values)
        columns.append(np.array([*map(repr, distinct.tolist()), ""], object)[codes].tolist())
    return "\n".join([*map(",".join, zip(*columns, strict=True)), ""]).encode()

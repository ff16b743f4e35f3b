"""Print a file's series as they were understood."""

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

CHUNK = 50_000  # rows that are written at once


def profiles(file: str, options: dict[str, Any]) -> None:
    """CSV on standard output, and the notes on standard error."""
    try:
        found = series.read(file, validated(ReadOptions, options, ""))
    except InputError as error:
        raise InputError(advice.about_file(str(error), file)) from None
    missing = found.values.isna().sum().items()
    gaps = [f"{count} sample(s) of {name!r} are missing" for name, count in missing if count]
    for note in (*found.notes, *gaps):
        print(f"note: {advice.with_flags(note)}", file=sys.stderr)

    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *map(as_text, found.values)])
    whole_seconds = not found.values.index[:2].microsecond.any()
    sys.stdout.flush()
    sys.stdout.buffer.write(header.getvalue().encode())
    for start in range(0, len(found.values), CHUNK):
        sys.stdout.buffer.write(_lines(found.values.iloc[start : start + CHUNK], whole_seconds))
    sys.stdout.buffer.flush()


def _lines(table: pd.DataFrame, whole_seconds: bool) -> bytes:
    """As `to_csv` writes them, but with each distinct number formatted once."""
    stamps = np.datetime_as_string(table.index.values, "s" if whole_seconds else "us").tolist()
    columns = [[f"{stamp}+00:00" for stamp in stamps] if table.index.tz else stamps]
    for values in table.to_numpy().T:
        codes, distinct = pd.factorize(values)
        columns.append(np.array([*map(repr, distinct.tolist()), ""], object)[codes].tolist())
    return "\n".join([*map(",".join, zip(*columns, strict=True)), ""]).encode()

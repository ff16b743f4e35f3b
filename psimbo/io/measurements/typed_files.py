"""Convert the typed cells of xlsx and Parquet files to text that parses unambiguously."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError, suggest_name
from psimbo.io.measurements.unpacking import check_unpacked

# A workbook stores times as days since one of these origins. A time of day of 24:00 or more
# therefore arrives as a date just after the origin.
_DAY_ZERO = (dt.datetime(1899, 12, 31), dt.datetime(1904, 1, 1))


def read_workbook(
    raw: bytes,
    sheet: str | None,
    limit: int,
    count_timed_rows: Callable[[Iterable[Sequence[str]]], int],
    notes: list[str],
) -> Iterator[list[str]]:
    """Yield the rows of one sheet of an xlsx file as text.

    If `sheet` is None, the visible sheet that most likely holds the data is read. `limit` is the
    largest unpacked size, in bytes.
    """
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            check_unpacked(sum(entry.file_size for entry in archive.infolist()), limit)
            # openpyxl warns about styles and extensions, which do not affect the values.
            warnings.simplefilter("ignore")
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {worksheet.title: worksheet for worksheet in book.worksheets}
            if sheet is None:
                visible = [
                    name for name, worksheet in sheets.items() if worksheet.sheet_state == "visible"
                ]
                sheet = _likeliest_sheet(
                    {name: sheets[name] for name in visible or sheets}, count_timed_rows
                )
                if len(sheets) > 1:
                    notes.append(f"read the sheet {sheet!r}; `sheet` chooses another")
            if sheet not in sheets:
                raise InputError(f"there is no sheet {sheet!r}. {suggest_name(sheet, sheets)}")
            yield from _sheet_rows(sheets[sheet])
    except InputError:
        raise
    # openpyxl raises many types of error, from the zip and XML libraries and from its checks.
    except Exception as error:
        raise InputError(f"it is not a readable xlsx file ({error}). Save it again.") from None


def _likeliest_sheet(
    sheets: dict[str, Any], count_timed_rows: Callable[[Iterable[Sequence[str]]], int]
) -> str:
    """Return the name of the first sheet with time-stamped rows, or else of the longest sheet.

    A sheet needs five time-stamped rows, because a cover sheet may hold a few dates too, such as
    the start, the end and the creation time of the export. If no sheet has five, the sheet with the
    most such rows is chosen, provided that it has at least two.
    """
    counts = {name: count_timed_rows(_sheet_rows(worksheet)) for name, worksheet in sheets.items()}
    enough = min(max(counts.values()), 5)
    if enough > 1:
        return next(name for name in counts if counts[name] >= enough)
    return max(sheets, key=lambda name: len(list(islice(_sheet_rows(sheets[name]), 50))))


def _sheet_rows(worksheet: Any) -> Iterator[list[str]]:
    """Yield the rows of a worksheet as text."""
    # Some programs record a wrong size for the sheet, which would cut the table short.
    worksheet.reset_dimensions()
    for row in worksheet.iter_rows(values_only=True):
        yield [_to_text(value) for value in row]


def _to_text(value: Any) -> str:
    """Return a typed value as text that does not depend on a decimal mark or an order of dates."""
    if isinstance(value, float | Decimal):
        # An integer, or a number with an exponent, reads the same under either decimal mark.
        whole = abs(float(value)) < 1e19 and value == int(value)
        return str(int(value)) if whole else f"{float(value):.17e}"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, dt.datetime):
        since = [value - zero for zero in _DAY_ZERO if 0 <= (value - zero).days <= 1]
        if not since:
            return value.isoformat()
        value = since[0]
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def read_parquet(
    raw: bytes, limit: int, check_size: Callable[[int, int], None]
) -> tuple[Array, int]:
    """Return a Parquet file as a grid of text, and the number of its index columns.

    The first row holds the column names. Any index that pandas stored comes first among the
    columns. Columns of lists or records are left out. `limit` is the largest unpacked size, in
    bytes.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(pa.BufferReader(raw))
        check_size(metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups), limit)
        flat_names = [
            field.name
            for field in metadata.schema.to_arrow_schema()
            if not pa.types.is_nested(getattr(field.type, "storage_type", field.type))
        ]
        # Dictionary encoding keeps only one copy of a long text that many rows share.
        file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=flat_names)
        table = file.read(columns=flat_names, use_threads=False)
        names, unnamed_prefix = table.column_names, "__index_level_"
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        is_index = [name in stored or name.startswith(unnamed_prefix) for name in names]
        text = np.full((table.num_rows + 1, table.num_columns), "", object)
        for target, source in enumerate(
            sorted(range(len(names)), key=lambda source: not is_index[source])
        ):
            text[0, target] = (
                "" if names[source].startswith(unnamed_prefix) else names[source].strip()
            )
            text[1:, target] = _column_to_text(
                table.column(source).to_pandas(integer_object_nulls=True)
            )
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"it is not a readable Parquet file ({error}). Save it again.") from None
    return text, sum(is_index)


def _column_to_text(values: pd.Series) -> Array:
    """Return a Parquet column as text, with an empty string for each null."""
    codes, distinct = pd.factorize(values.to_numpy() if values.dtype.kind == "f" else values)
    if isinstance(distinct, pd.DatetimeIndex):
        texts = np.datetime_as_string(distinct.values, "us", "UTC" if distinct.tz else "naive")
    # Use the shortest decimal form, so that 5.94 does not become 5.940000057.
    elif values.dtype == np.float32:
        texts = [_to_text(float(value)) for value in distinct.astype(str)]
    else:
        texts = [_to_text(value).strip() for value in distinct.tolist()]
    return np.append(np.array(texts, object), "")[codes]

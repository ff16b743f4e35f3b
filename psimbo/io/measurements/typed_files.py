"""Files whose cells have types, xlsx and Parquet, written out as text that cannot be mistaken."""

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
from psimbo.errors import InputError, suggest
from psimbo.io.measurements.unpacking import check_unpacked

# A workbook counts days, so a time of day of 24:00 or more comes as a date just after one of these.
_DAY_ZERO = (dt.datetime(1899, 12, 31), dt.datetime(1904, 1, 1))


def workbook(
    raw: bytes,
    sheet: str | None,
    limit: int,
    timed: Callable[[Iterable[Sequence[str]]], int],
    notes: list[str],
) -> Iterator[list[str]]:
    """The rows of `sheet`, or else of the first with rows that are `timed`, or else the fullest."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            check_unpacked(sum(entry.file_size for entry in archive.infolist()), limit)
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            if sheet is None:
                visible = [name for name, page in sheets.items() if page.sheet_state == "visible"]
                sheet = _likeliest({name: sheets[name] for name in visible or sheets}, timed)
                if len(sheets) > 1:
                    notes.append(f"read the sheet {sheet!r}; `sheet` chooses another")
            if sheet not in sheets:
                raise InputError(f"there is no sheet {sheet!r}. {suggest(sheet, sheets)}")
            yield from _rows(sheets[sheet])
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own checks through
        raise InputError(f"it is not a readable xlsx file ({error}). Save it again.") from None


def _likeliest(sheets: dict[str, Any], timed: Callable[[Iterable[Sequence[str]]], int]) -> str:
    """A cover sheet may hold a few dates too: when the export begins, ends and was made."""
    counts = {name: timed(_rows(page)) for name, page in sheets.items()}
    enough = min(max(counts.values()), 5)
    if enough > 1:
        return next(name for name in counts if counts[name] >= enough)
    return max(sheets, key=lambda name: len(list(islice(_rows(sheets[name]), 50))))


def _rows(page: Any) -> Iterator[list[str]]:
    page.reset_dimensions()  # some programs record them wrongly, which would cut the table short
    for row in page.iter_rows(values_only=True):
        yield [_text(value) for value in row]


def _text(value: Any) -> str:
    if isinstance(value, float | Decimal):
        # No decimal convention can mistake a whole number, or one with an exponent.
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


def parquet(raw: bytes, limit: int, check_size: Callable[[int, int], None]) -> tuple[Array, int]:
    """The names with the rows below them, and how many of the first columns are the index that
    pandas stored. Columns of lists or records are left out."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(pa.BufferReader(raw))
        check_size(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups), limit)
        flat = [
            field.name
            for field in about.schema.to_arrow_schema()
            if not pa.types.is_nested(getattr(field.type, "storage_type", field.type))
        ]
        # As dictionaries, so that a long text that many rows share is held once.
        file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=flat)
        table = file.read(columns=flat, use_threads=False)
        names, unnamed = table.column_names, "__index_level_"
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        index = [name in stored or name.startswith(unnamed) for name in names]
        text = np.full((table.num_rows + 1, table.num_columns), "", object)
        for place, at in enumerate(sorted(range(len(names)), key=lambda at: not index[at])):
            text[0, place] = "" if names[at].startswith(unnamed) else names[at].strip()
            text[1:, place] = _column(table.column(at).to_pandas(integer_object_nulls=True))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"it is not a readable Parquet file ({error}). Save it again.") from None
    return text, sum(index)


def _column(values: pd.Series) -> Array:
    codes, distinct = pd.factorize(values.to_numpy() if values.dtype.kind == "f" else values)
    if isinstance(distinct, pd.DatetimeIndex):
        texts = np.datetime_as_string(distinct.values, "us", "UTC" if distinct.tz else "naive")
    elif values.dtype == np.float32:  # 5.94 is meant, not 5.940000057
        texts = [_text(float(value)) for value in distinct.astype(str)]
    else:
        texts = [_text(value).strip() for value in distinct.tolist()]
    return np.append(np.array(texts, object), "")[codes]

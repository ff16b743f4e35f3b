"""Files whose cells have types, xlsx and Parquet, written out as text that cannot be mistaken."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError, suggest
from psimbo.measurements.unpacking import TOO_LARGE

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
            if sum(entry.file_size for entry in archive.infolist()) > limit:
                raise InputError(f"it unpacks to more than {limit // 10**6} MB. {TOO_LARGE}")
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            if sheet is None:
                visible = [name for name, page in sheets.items() if page.sheet_state == "visible"]
                sheet = _likeliest({name: sheets[name] for name in visible or sheets}, timed)
                if len(sheets) > 1:
                    notes.append(f"read the sheet {sheet!r}; --sheet chooses another")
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
    return max(
        sheets, key=lambda name: len(list(zip(range(50), _rows(sheets[name]), strict=False)))
    )


def _rows(page: Any) -> Iterator[list[str]]:
    page.reset_dimensions()  # some programs record them wrongly, which would cut the table short
    for row in page.iter_rows(values_only=True):
        yield [_text(value) for value in row]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # with an exponent, no decimal convention can mistake it
    if isinstance(value, dt.datetime):
        since = [value - zero for zero in _DAY_ZERO if 0 <= (value - zero).days <= 1]
        if not since:
            return value.isoformat()
        value = since[0]
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def parquet(raw: bytes, limit: int, check_size: Callable[[int, int], None]) -> Array:
    """The names, and the rows below them. Columns of lists or records are left empty."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(pa.BufferReader(raw))
        check_size(about.num_rows, about.num_columns)
        if sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)) > limit:
            raise InputError(
                f"it unpacks to more than the limit of {limit // 10**6} MB. {TOO_LARGE}"
            )
        fields = about.schema.to_arrow_schema()
        flat = [field.name for field in fields if not pa.types.is_nested(field.type)]
        # As dictionaries, so that a long text that many rows share is held once.
        file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=flat)
        table = file.read(columns=flat, use_threads=False)
        text = np.full((table.num_rows + 1, table.num_columns), "", object)
        for index, name in enumerate(table.column_names):
            text[0, index] = "" if name.startswith("__index_level_") else name.strip()
            text[1:, index] = _column(table.column(index).to_pandas(integer_object_nulls=True))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"it is not a readable Parquet file ({error}). Save it again.") from None
    return text


def _column(values: pd.Series) -> Array:
    codes, distinct = pd.factorize(values)
    if isinstance(distinct, pd.DatetimeIndex):
        texts = np.datetime_as_string(distinct.values, "us", "UTC" if distinct.tz else "naive")
    elif distinct.dtype == np.float32:  # 5.94 is meant, not 5.940000057
        texts = [_text(float(value)) for value in distinct.to_numpy().astype(str)]
    else:
        texts = [_text(value).strip() for value in distinct.tolist()]
    return np.append(np.array(texts, object), "")[codes]

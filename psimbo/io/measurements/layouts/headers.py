"""Name the columns of a table from its header, which may have several rows."""

import re
import unicodedata

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE_ROWS, Cells
from psimbo.io.measurements.layouts import words
from psimbo.io.measurements.tables import LABELS_ROWS, Column, forward_fill

# The most rows that a header may have. Anything above those rows is a title.
MAX_HEADER_ROWS = 12
# A label is a numeric column that is not a measurement, such as a meter number. If its name
# suggests a label, its value may change this many times within a file. Otherwise the value must be
# constant.
MAX_LABEL_CHANGES = 2
# A column counts as a label only if it has more than this many rows per change of value.
ROWS_PER_LABEL_CHANGE = 10

# The pattern of an identifier: a number with a leading zero, or a number of at least six digits
# that does not end in 000. A constant column of such numbers is unlikely to be a power.
_CODE = re.compile(r"0\d*[1-9]\d*|\d{6,}(?<!000)")


def columns(above: Cells, body: Cells, time_columns: list[int], notes: list[str]) -> list[Column]:
    """Return the columns of `body`, each with a unique name taken from the rows `above` the data.

    `time_columns` holds the indices of the columns with time stamps. Columns of labels or row
    numbers get a `skip_reason`.
    """
    used = (body.text[:SAMPLE_ROWS] != "").any(axis=0)
    used[time_columns] = False
    numeric = used & [numbers.holds_numbers(cells) for cells in body.text[:SAMPLE_ROWS].T]
    header = _header_rows(above, used)
    names = np.full(used.size, "", object)
    if len(header):
        width = np.flatnonzero((body.text[:SAMPLE_ROWS] != "").any(axis=0))[-1] + 1
        padded = above.rows[-1] in above.padded_rows
        if _lacks_first_name(header, body, time_columns, width, padded):
            notes.append("the header is one name short, so the first column is taken to have none")
            header = np.roll(header[header[:, width - 1] == ""], 1, axis=1)
        names = _column_names(header, numeric if numeric.any() else used, time_columns)
        _check_width((names != "") | (header[-1] != ""), body)
    labels = _label_columns(names, header, body, numeric, time_columns)
    skip_reasons = dict.fromkeys(labels, LABELS_ROWS)
    if used.sum() > 1:
        counters = _row_number_columns(names, body, time_columns, bool(len(header)))
        skip_reasons |= dict.fromkeys(counters, "counts the rows")
    alias_rows = [_unique_names(row, time_columns) for row in header]
    return [
        Column(
            name,
            body.text[:, index],
            tuple(
                row[index] for row, cells in zip(alias_rows, header, strict=True) if cells[index]
            ),
            skip_reasons.get(index, ""),
        )
        for index, name in enumerate(_unique_names(names, time_columns))
    ]


def is_unnamed(column: Column) -> bool:
    """Return whether a column has a generated name, because the header gave it none."""
    return bool(re.fullmatch(r"column_\d+", column.name))


def _header_rows(above: Cells, used: Array) -> Array:
    """Return the header's text, given the rows `above` the data and a mask of the data columns.

    The header ends with the last row that has text above a data column, and extends upwards over
    adjacent rows. It extends across a blank line only if its rows below that line hold no names,
    but only descriptions such as units.
    """
    candidates = np.flatnonzero((above.text[:, used] != "").any(axis=1))
    names_time = any(_names_time(row, [0]) for row in above.text[candidates])
    if len(above) and not names_time and used.sum() == 1 and above.text[-1, 0]:
        # A table of one time column and one value column may have a single cell above it. That cell
        # is either a title or, in a file written by the R language, the name of the value column.
        name = above.text[-1, 0]
        if " " not in name and not words.has(words.TIME, name):
            candidates = np.append(candidates, len(above) - 1)
    if not candidates.size:
        return above.text[:0]
    first = last = candidates[-1]
    while first and last - first + 1 < MAX_HEADER_ROWS:
        adjoins = above.rows[first - 1] == above.rows[first] - 1
        only_descriptions = all(map(_is_description, above.text[first : last + 1, used].ravel()))
        fuller = all(above.text[first - 1, used]) and not all(above.text[last, used])
        if not (adjoins or (only_descriptions and (fuller or not above.text[first - 1, 0]))):
            break
        first -= 1
    return np.asarray(np.vectorize(tidy, [object])(above.text[first : last + 1]))


def tidy(cell: str) -> str:
    """Return a cell with its Unicode form and its white space normalised."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def _names_time(row: Array, time_columns: list[int]) -> bool:
    """Return whether a row names a time column.

    A title may contain the word `Date` too, so a row that also holds an actual date does not count.
    """
    return any(words.has(words.TIME, cell) for cell in row[time_columns]) and not any(
        map(times.is_stamp, row)
    )


def _lacks_first_name(
    header_rows: Array, body: Cells, time_columns: list[int], width: int, padded: bool
) -> bool:
    """Return whether the header omits the first column's name, which shifts the other names left.

    The R language writes such a header when the first column holds row names. If the last header
    row is one name short and a row of full width stands above it, the full row is normally a title.
    The full row is the real header, however, in three cases: it names the time column, the short
    row holds units, or the short row ends in an empty field (`padded`).
    """
    header, full_rows = header_rows[-1], header_rows[header_rows[:, width - 1] != ""]
    if not header[0] or header[width - 1 :].any() or not header[width - 2]:
        return False
    if any(_names_time(row, time_columns) for row in full_rows):
        return False
    if time_columns and time_columns[0] > 0:
        name_of_time, misplaced = header[time_columns[0] - 1], header[time_columns[0]]
        if words.has(words.TIME, name_of_time) or words.has(words.TIME, misplaced):
            return words.has(words.TIME, name_of_time)
    units = 2 * sum(map(_is_description, header[1 : width - 1])) >= max(width - 2, 1)
    if len(full_rows) and (padded or units):
        return False
    last_column = filter(None, body.text[:SAMPLE_ROWS, width - 1])
    if body.delimiter == "," and not any(time_columns) and all(map(str.isdigit, last_column)):
        # A number with a decimal comma, such as 1,5, may have been split into two cells.
        return False
    if time_columns and time_columns[0] == 0:
        # The first column holds the time stamps, which R may have written as row names.
        return not words.has(words.TIME, header[0])
    has_row_numbers = _are_row_numbers(body.text[:, 0], by_one=not time_columns)
    return has_row_numbers and not words.COUNTER.fullmatch(header[0])


def _check_width(named: Array, body: Cells) -> None:
    """Refuse numbers to the right of the last named column.

    Such numbers mean that cells have shifted, as happens with an unquoted decimal comma.
    """
    beyond = body.text[:, np.flatnonzero(named)[-1] + 1 :]
    for row, column in zip(*np.nonzero(beyond != ""), strict=True):
        if numbers.is_number(beyond[row, column]):
            raise InputError(
                f"row {body.rows[row]} has more numbers than the header has names. Put a row "
                "that names every column directly above the data, and quote numbers that hold "
                "a comma."
            )


def _is_description(cell: str) -> bool:
    """Return whether a header cell holds a unit, a type, a number or a date, and not a name."""
    return (
        bool(words.DESCRIPTION.fullmatch(cell)) or numbers.is_number(cell) or times.is_stamp(cell)
    )


def _column_names(header: Array, used: Array, time_columns: list[int]) -> Array:
    """Return a name for each column from the header row that identifies the columns best.

    Words from the other header rows are added if they distinguish columns that would otherwise have
    the same name.
    """
    time_column = time_columns[0] if time_columns else 0
    filled = (header[:, used] != "").sum(axis=1)
    distinct = [len(set(row[used]) - {""}) for row in header]
    names_time = [words.has(words.TIME, row[time_column]) for row in header]

    def is_title(index: int) -> bool:
        """Return whether a header row is really a title, such as `Site, demo` above `time, kWh`."""
        first = header[index, time_column]
        # `UTC` in the last row is the unit of the time column, and not its name.
        is_zone = header[-1, time_column].upper() == "UTC"
        below_is_enough = names_time[-1] and not is_zone and distinct[-1] == used.sum()
        return (
            below_is_enough
            and bool(first)
            and not (names_time[index] or words.has(words.NAMES, first))
        )

    naming_rows = [
        index
        for index, row in enumerate(header)
        if filled[index] >= filled[-1]
        and not all(map(_is_description, row[used]))
        and not is_title(index)
    ]
    rows = naming_rows or [index for index in range(len(header)) if filled[index] >= filled[-1]]
    main = max(rows, key=lambda index: (names_time[index], distinct[index], index))
    names = header[main].copy()
    for index in sorted(
        set(range(len(header))) - {main}, key=lambda i: (i not in naming_rows, abs(i - main))
    ):
        row = forward_fill(header[index]) if index < main else header[index]
        extra = [cell if re.search(r"\w", cell) else "" for cell in row]
        pairs = zip(extra, names, strict=True) if index < main else zip(names, extra, strict=True)
        extended = np.array([" ".join(filter(None, pair)) for pair in pairs], object)
        if len(set(extended[used])) > len(set(names[used])):
            names[used] = extended[used]
    return np.where((names == "") & ~used, header[-1], names)


def _unique_names(texts: Array, time_columns: list[int]) -> list[str]:
    """Return the names made unique, with a generated name such as `column_3` for each blank.

    The name `time` is reserved for a time column, because `psimbo profiles` prints the times under
    that name.
    """
    names: dict[str, None] = {}
    for index, text in enumerate(texts):
        name = text or f"column_{index + 1}"
        while name in names or (name == "time" and index not in time_columns):
            name = f"{name}_{index + 1}"
        names[name] = None
    return list(names)


def _label_columns(
    names: Array, header: Array, body: Cells, numeric: Array, time_columns: list[int]
) -> list[int]:
    """Return the indices of the numeric columns that are labels, such as meter numbers.

    The result is empty if no other column holds numbers.
    """
    labels = [
        index
        for index in np.flatnonzero(numeric).tolist()
        if index < body.index_columns
        or _is_label([names[index], *header[:, index]], body.text[:, index])
    ]
    others = (
        cells for index, cells in enumerate(body.text.T) if index not in (*labels, *time_columns)
    )
    return labels if labels and any(map(numbers.holds_numbers, others)) else []


def _is_label(header: list[str], cells: Array) -> bool:
    """Return whether a numeric column is a label, such as a meter number or a duration.

    A label hardly ever changes, and is recognised by its name or by the form of its digits.
    """
    named = words.has(words.LABEL, header[0])
    is_identifier = named and words.has(words.IDENTIFIER, header[0]) and _CODE.fullmatch(cells[0])
    # An identifier in a column named `Energy meter ID` is a label, despite the word `Energy`.
    measured = words.has(words.MEASURED, " ".join(header)) and not is_identifier
    if measured or not (named or _CODE.fullmatch(cells[0])):
        return False
    filled = cells[cells != ""]
    changes = (filled[1:] != filled[:-1]).sum()
    return bool(
        changes <= MAX_LABEL_CHANGES * named and ROWS_PER_LABEL_CHANGE * changes < filled.size
    )


def _row_number_columns(
    names: Array, body: Cells, time_columns: list[int], has_header: bool
) -> list[int]:
    """Return the indices of the columns that only number the rows.

    Such a column is either the first column and has no name, or is one of the first two columns and
    has a name such as `index`.
    """
    indices = [
        index
        for index, name in enumerate(names[:2])
        if words.COUNTER.fullmatch(name) and _are_row_numbers(body.text[:, index], by_one=True)
    ]
    if list(names[1:3]) == ["result", "table"]:  # InfluxDB numbers its tables
        indices.append(2)
    unnamed = not names[0] and (has_header or bool(time_columns)) and 0 not in time_columns
    if unnamed and _are_row_numbers(body.text[:, 0], by_one=not has_header):
        return [0, *indices]
    return indices


def _are_row_numbers(cells: Array, by_one: bool) -> bool:
    """Return whether the cells are row numbers.

    With `by_one`, the numbers must count up in steps of one. Otherwise they need only be distinct,
    because the row numbers of a sorted or filtered table are shuffled and have holes.
    """
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 10 for cell in cells):
        return False
    values = cells.astype(int)
    if not by_one:
        return np.unique(values).size == values.size
    # If the count starts at 0 or 1, fewer than half of the steps may be larger than one, since rows
    # may have been deleted.
    steps = np.diff(values)
    return bool((steps == 1).all() or (values[0] <= 1 <= steps.min() and (steps == 1).mean() > 0.5))

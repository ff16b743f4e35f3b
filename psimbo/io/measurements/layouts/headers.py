"""Name the columns from the rows above them, of which several may belong to the header."""

import re
import unicodedata

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.measurements import numbers, times
from psimbo.io.measurements.cells import SAMPLE, Cells
from psimbo.io.measurements.layouts import words
from psimbo.io.measurements.tables import LABEL, Column, spread

DEPTH = 12  # rows that a header may have
CHANGES = 2  # of a label, as when a meter is exchanged
STEADY = 10  # rows for each such change

_CODE = re.compile(r"0\d*[1-9]\d*|\d{6,}(?<!000)")  # no one would write a constant power so


def columns(above: Cells, body: Cells, dated: list[int], notes: list[str]) -> list[Column]:
    """Every column of `body`, under a name of its own. `dated` are those that hold times."""
    used = (body.text[:SAMPLE] != "").any(axis=0)
    used[dated] = False
    valued = used & [numbers.holds_numbers(cells) for cells in body.text[:SAMPLE].T]
    block = _header_rows(above, used)
    names = np.full(used.size, "", object)
    if len(block):
        width = np.flatnonzero((body.text[:SAMPLE] != "").any(axis=0))[-1] + 1
        if _lacks_first_name(block, body, dated, width, above.rows[-1] in above.padded):
            notes.append("the header is one name short, so the first column is taken to have none")
            block = np.roll(block[block[:, width - 1] == ""], 1, axis=1)
        names = _names(block, valued if valued.any() else used, dated)
        _check_width((names != "") | (block[-1] != ""), body)
    asides = dict.fromkeys(_labels(names, block, body, valued, dated), LABEL)
    if used.sum() > 1:
        asides |= dict.fromkeys(_counters(names, body, dated, bool(len(block))), "counts the rows")
    others = [_unique(row, dated) for row in block]
    return [
        Column(
            name,
            body.text[:, index],
            tuple(row[index] for row, cells in zip(others, block, strict=True) if cells[index]),
            asides.get(index, ""),
        )
        for index, name in enumerate(_unique(names, dated))
    ]


def is_unnamed(column: Column) -> bool:
    return bool(re.fullmatch(r"column_\d+", column.name))


def _header_rows(above: Cells, used: Array) -> Array:
    """The last row with something above the data, and those that adjoin it or hold its names."""
    candidates = np.flatnonzero((above.text[:, used] != "").any(axis=1))
    timed = any(_names_time(row, [0]) for row in above.text[candidates])
    if len(above) and not timed and used.sum() == 1 and above.text[-1, 0]:
        # One name above a time and a value may be the value's, as R writes it, or a title.
        name = above.text[-1, 0]
        if " " not in name and not words.has(words.TIME, name):
            candidates = np.append(candidates, len(above) - 1)
    if not candidates.size:
        return above.text[:0]
    first = last = candidates[-1]
    while first and last - first + 1 < DEPTH:
        adjoins = above.rows[first - 1] == above.rows[first] - 1
        nameless = all(map(_describes, above.text[first : last + 1, used].ravel()))
        fuller = all(above.text[first - 1, used]) and not all(above.text[last, used])
        if not (adjoins or (nameless and (fuller or not above.text[first - 1, 0]))):
            break
        first -= 1
    return np.asarray(np.vectorize(tidy, [object])(above.text[first : last + 1]))


def tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).split())


def _names_time(row: Array, dated: list[int]) -> bool:
    """A title may say `Date` too, but then it gives one."""
    return any(words.has(words.TIME, cell) for cell in row[dated]) and not any(
        map(times.is_stamp, row)
    )


def _lacks_first_name(
    block: Array, body: Cells, dated: list[int], width: int, padded: bool
) -> bool:
    """R writes no name above its row names, so that the others stand one place too far left.
    A full row above is then a title, unless the short one ends in an empty field or holds units,
    or the full one names the time."""
    header, full = block[-1], block[block[:, width - 1] != ""]
    if not header[0] or header[width - 1 :].any() or not header[width - 2]:
        return False
    if any(_names_time(row, dated) for row in full):
        return False
    if dated and dated[0] > 0:
        name_of_time, misplaced = header[dated[0] - 1], header[dated[0]]
        if words.has(words.TIME, name_of_time) or words.has(words.TIME, misplaced):
            return words.has(words.TIME, name_of_time)
    units = 2 * sum(map(_describes, header[1 : width - 1])) >= max(width - 2, 1)
    if len(full) and (padded or units):
        return False
    last = filter(None, body.text[:SAMPLE, width - 1])
    if body.delimiter == "," and not any(dated) and all(map(str.isdigit, last)):
        return False  # 1,5 may have fallen into two cells
    if dated and dated[0] == 0:  # the times are the row names
        return not words.has(words.TIME, header[0])
    return _counts(body.text[:, 0], by_one=not dated) and not words.COUNTER.fullmatch(header[0])


def _check_width(named: Array, body: Cells) -> None:
    """Numbers beyond the last name mean that cells have slipped, as an unquoted 1,5 makes them."""
    beyond = body.text[:, np.flatnonzero(named)[-1] + 1 :]
    for row, column in zip(*np.nonzero(beyond != ""), strict=True):
        if numbers.is_number(beyond[row, column]):
            raise InputError(
                f"row {body.rows[row]} has more numbers than the header has names. Put a row "
                "that names every column directly above the data, and quote numbers that hold "
                "a comma."
            )


def _describes(cell: str) -> bool:
    return (
        bool(words.DESCRIPTION.fullmatch(cell)) or numbers.is_number(cell) or times.is_stamp(cell)
    )


def _names(block: Array, used: Array, dated: list[int]) -> Array:
    """The row that names the columns, with other rows' words where it gives two the same name."""
    time = dated[0] if dated else 0
    filled = (block[:, used] != "").sum(axis=1)
    distinct = [len(set(row[used]) - {""}) for row in block]
    timed = [words.has(words.TIME, row[time]) for row in block]

    def is_title(index: int) -> bool:
        """`Site, demo` above `time, kWh`."""
        first = block[index, time]
        zone = block[-1, time].upper() == "UTC"  # as the time's unit
        below_is_enough = timed[-1] and not zone and distinct[-1] == used.sum()
        return (
            below_is_enough and bool(first) and not (timed[index] or words.has(words.NAMES, first))
        )

    naming = [
        index
        for index, row in enumerate(block)
        if filled[index] >= filled[-1]
        and not all(map(_describes, row[used]))
        and not is_title(index)
    ]
    rows = naming or [index for index in range(len(block)) if filled[index] >= filled[-1]]
    main = max(rows, key=lambda index: (timed[index], distinct[index], index))
    names = block[main].copy()
    for index in sorted(
        set(range(len(block))) - {main}, key=lambda i: (i not in naming, abs(i - main))
    ):
        row = spread(block[index]) if index < main else block[index]
        extra = [cell if re.search(r"\w", cell) else "" for cell in row]
        pairs = zip(extra, names, strict=True) if index < main else zip(names, extra, strict=True)
        longer = np.array([" ".join(filter(None, pair)) for pair in pairs], object)
        if len(set(longer[used])) > len(set(names[used])):
            names[used] = longer[used]
    return np.where((names == "") & ~used, block[-1], names)


def _unique(texts: Array, dated: list[int]) -> list[str]:
    """`time` is kept for the time, since that is its name in what `profiles` prints."""
    names: dict[str, None] = {}
    for index, text in enumerate(texts):
        name = text or f"column_{index + 1}"
        while name in names or (name == "time" and index not in dated):
            name = f"{name}_{index + 1}"
        names[name] = None
    return list(names)


def _labels(names: Array, block: Array, body: Cells, valued: Array, dated: list[int]) -> list[int]:
    """The columns of numbers that only label the rows, if any other holds numbers."""
    found = [
        index
        for index in np.flatnonzero(valued).tolist()
        if index < body.index or _is_label([names[index], *block[:, index]], body.text[:, index])
    ]
    others = (cells for index, cells in enumerate(body.text.T) if index not in (*found, *dated))
    return found if found and any(map(numbers.holds_numbers, others)) else []


def _is_label(header: list[str], cells: Array) -> bool:
    """A meter's number or a duration: it hardly changes, and its name or its digits tell."""
    named = words.has(words.LABEL, header[0])
    numbered = named and words.has(words.IDENTIFIER, header[0]) and _CODE.fullmatch(cells[0])
    measured = words.has(words.MEASURED, " ".join(header)) and not numbered  # `Energy meter ID`
    if measured or not (named or _CODE.fullmatch(cells[0])):
        return False
    filled = cells[cells != ""]
    changes = (filled[1:] != filled[:-1]).sum()
    return bool(changes <= CHANGES * named and STEADY * changes < filled.size)


def _counters(names: Array, body: Cells, dated: list[int], has_header: bool) -> list[int]:
    """The columns of row numbers: the first if it has no name, or one that is named so."""
    found = [
        index
        for index, name in enumerate(names[:2])
        if words.COUNTER.fullmatch(name) and _counts(body.text[:, index], by_one=True)
    ]
    if list(names[1:3]) == ["result", "table"]:  # InfluxDB numbers its tables
        found.append(2)
    unnamed = not names[0] and (has_header or bool(dated)) and 0 not in dated
    return [0, *found] if unnamed and _counts(body.text[:, 0], by_one=not has_header) else found


def _counts(cells: Array, by_one: bool) -> bool:
    """Whether these are row numbers. Those of a sorted or filtered table skip and are shuffled."""
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 10 for cell in cells):
        return False
    values = cells.astype(int)
    if not by_one:
        return np.unique(values).size == values.size
    steps = np.diff(values)  # from near zero, some rows may have been dropped
    return bool((steps == 1).all() or (values[0] <= 1 <= steps.min() and (steps == 1).mean() > 0.5))

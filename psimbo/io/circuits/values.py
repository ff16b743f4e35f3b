"""Resolve property values that refer to a script variable (`@name`) or to a data file."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from psimbo.errors import InputError
from psimbo.io.circuits import limits, rules
from psimbo.io.circuits.files import Files
from psimbo.io.circuits.syntax import excerpt, quote, split_pairs, unquote

# A variable is a word that starts with @, at the start of a value or after a delimiter.
_VARIABLE = re.compile(r"""(?<![^\s,=|("'\[{])@[^\s,|.^)"'\]}]+""")
# OpenDSS's binary files hold little-endian floats in single or double precision.
BINARY_DTYPES = {"sngfile": "<f4", "dblfile": "<f8"}
# No array needs more rows than a circuit can have elements, so further rows are dropped.
_MAX_ROWS = limits.MAX_ELEMENTS


class Variables:
    """The variables that a script has defined with the `var` command."""

    def __init__(self, budget: limits.Budget) -> None:
        self._budget = budget
        self._values: dict[str, str] = {}

    def define(self, name: str, value: str) -> None:
        """Set a variable. A value that starts with another variable is expanded at once."""
        if not name.startswith("@"):
            raise InputError(f"{excerpt(name)} is no variable's name. Start it with @.")
        self._values[name.lower()] = unquote(self.expand(value) if value[:1] == "@" else value)

    def expand(self, value: str) -> str:
        """Return a value with every variable replaced by its text, including nested variables."""
        if "@" not in value:
            return value
        text = unquote(value)
        # A variable's text may contain other variables. Those are expanded now, when the variable
        # is used, so the substitution is repeated until no variable is left.
        for _ in range(limits.MAX_DEPTH):
            text, count = _VARIABLE.subn(self._replacement, text)
            if not count:
                return quote(text, always=value != unquote(value))
        raise InputError(f"{excerpt(value)} is defined by itself. Give it a value.")

    def _replacement(self, match: re.Match[str]) -> str:
        """Return the text of a matched variable.

        If the variable is only a later part of a value, the text is quoted where necessary to keep
        it one word.
        """
        text = self._values.get(match[0].lower())
        if text is None:
            raise InputError(f"{excerpt(match[0])} has no value. Define it with `var` first.")
        self._budget.spend("words")
        self._budget.spend("bytes", len(text))
        return quote(text) if match.start() and not match.string.endswith("=") else text


def read_table(
    files: Files, file_format: str, name: str, width: int, header_lines: int = 0
) -> list[list[str]]:
    """Return the first `width` columns of a data file as text, for at most `_MAX_ROWS` rows.

    The file is binary if `file_format` is a key of `BINARY_DTYPES`. In a text file, the first
    `header_lines` lines are skipped.
    """
    path = files.find(name)
    if dtype := BINARY_DTYPES.get(file_format.lower()):
        raw = files.read(path)
        count = min(len(raw) // (np.dtype(dtype).itemsize * width), _MAX_ROWS)
        files.budget.spend("words", count * width)
        numbers = np.frombuffer(raw, dtype, count * width).reshape(count, width)
        return [[repr(number) for number in row] for row in numbers.tolist()]
    lines = [line for line in files.lines(path)[header_lines:] if line.strip()][:_MAX_ROWS]
    files.budget.spend("words", len(lines) * width)
    rows = [[unquote(value) for _, value in islice(split_pairs(line), width)] for line in lines]
    if any(len(row) < width or not row[-1] for row in rows):
        raise InputError(f"'{path}' has a row without column {width}. Complete it.")
    return rows


class ArrayFile(NamedTuple):
    """The location of an array in a file, as in `(file=name column=2 header=yes)`."""

    file_format: str  # "file" for text, or a key of BINARY_DTYPES
    name: str
    column: int  # counted from 1
    header_lines: int


def parse_array_file(value: str) -> ArrayFile | None:
    """Return the file that an array's value refers to, or None if the value names no file."""
    (word, name), *options = list(islice(split_pairs(unquote(value)), 3)) or [("", "")]
    file_format = next(
        (known for known in ("file", *BINARY_DTYPES) if word and known.startswith(word.lower())),
        None,
    )
    if file_format is None:
        return None
    column, header_lines = 1, 0
    for option, setting in options if file_format == "file" else ():
        if option and "column".startswith(option.lower()):
            column = max(1, int(rules.parse_number("column", setting)))
        elif option and "header".startswith(option.lower()):
            header_lines = rules.is_yes(setting)
    return ArrayFile(file_format, unquote(name), min(column, _MAX_ROWS), header_lines)


def inline_array(files: Files, value: str, points: int) -> str:
    """Replace a value that names a data file by a literal array. Leave other values unchanged.

    `points` is the number of values to take from the file, or 0 for all of them.
    """
    if (source := parse_array_file(value)) is None:
        return value
    rows = read_table(files, source.file_format, source.name, source.column, source.header_lines)
    if len(rows) < points:
        raise InputError(f"{excerpt(source.name)} has fewer than {points} values. Lower NPts.")
    return format_column(rows[: points or None], source.column - 1, quote(source.name))


def format_column(rows: list[list[str]], index: int, name: str) -> str:
    """Return one column of a table as an OpenDSS array. `name` names the file in an error."""
    if not rows:
        raise InputError(f"{excerpt(unquote(name))} holds no values. Fill it.")
    return quote(" ".join(quote(row[index]) for row in rows), always=True)

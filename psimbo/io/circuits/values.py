"""Values that stand elsewhere: in a variable, or in a file."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from psimbo.errors import InputError
from psimbo.io.circuits import limits, rules
from psimbo.io.circuits.files import Files
from psimbo.io.circuits.syntax import bare, pairs, quote, shown

_VARIABLE = re.compile(r"""(?<![^\s,=|("'\[{])@[^\s,|.^)"'\]}]+""")
BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
# No array can use more rows than a list of all elements has.
_MAX_ROWS = limits.MAX_ELEMENTS


class Variables:
    def __init__(self, budget: limits.Budget) -> None:
        self._budget = budget
        self._values: dict[str, str] = {}

    def define(self, name: str, value: str) -> None:
        if not name.startswith("@"):
            raise InputError(f"{shown(name)} is no variable's name. Start it with @.")
        self._values[name.lower()] = bare(self.expand(value) if value[:1] == "@" else value)

    def expand(self, value: str) -> str:
        if "@" not in value:
            return value
        text = bare(value)
        # A variable may hold arithmetic on others, which is worked out where it is used.
        for _ in range(limits.MAX_DEPTH):
            text, count = _VARIABLE.subn(self._replacement, text)
            if not count:
                return quote(text, always=value != bare(value))
        raise InputError(f"{shown(value)} is defined by itself. Give it a value.")

    def _replacement(self, match: re.Match[str]) -> str:
        text = self._values.get(match[0].lower())
        if text is None:
            raise InputError(f"{shown(match[0])} has no value. Define it with `var` first.")
        self._budget.spend("words")
        self._budget.spend("bytes", len(text))
        return quote(text) if match.start() and not match.string.endswith("=") else text


def table(files: Files, form: str, name: str, width: int, skip: int = 0) -> list[list[str]]:
    """The first rows of a file, as text. `width` counts the columns that are needed."""
    path = files.find(name)
    if dtype := BINARY.get(form.lower()):
        raw = files.read(path)
        count = min(len(raw) // (np.dtype(dtype).itemsize * width), _MAX_ROWS)
        files.budget.spend("words", count * width)
        numbers = np.frombuffer(raw, dtype, count * width).reshape(count, width)
        return [[repr(number) for number in row] for row in numbers.tolist()]
    lines = [line for line in files.lines(path)[skip:] if line.strip()][:_MAX_ROWS]
    files.budget.spend("words", len(lines) * width)
    rows = [[bare(value) for _, value in islice(pairs(line), width)] for line in lines]
    if any(len(row) < width or not row[-1] for row in rows):
        raise InputError(f"'{path}' has a row without column {width}. Complete it.")
    return rows


class ArrayFile(NamedTuple):
    """Where an array stands that is given as (file=name column=2 header=yes), or in binary."""

    form: str  # "file" for text, or a key of BINARY
    name: str
    column: int  # from 1
    skip: int  # lines of header


def array_file(value: str) -> ArrayFile | None:
    """Return the file that an array's value names, if it names one."""
    (word, name), *rest = list(islice(pairs(bare(value)), 3)) or [("", "")]
    form = next((f for f in ("file", *BINARY) if word and f.startswith(word.lower())), None)
    if form is None:
        return None
    column, skip = 1, 0
    for option, setting in rest if form == "file" else ():
        if option and "column".startswith(option.lower()):
            column = max(1, int(rules.number("column", setting)))
        elif option and "header".startswith(option.lower()):
            skip = rules.is_yes(setting)
    return ArrayFile(form, bare(name), min(column, _MAX_ROWS), skip)


def array(files: Files, value: str, points: int) -> str:
    """Write out an array that stands in a file. Any other value is returned as it is."""
    if (source := array_file(value)) is None:
        return value
    rows = table(files, source.form, source.name, source.column, source.skip)
    if len(rows) < points:
        raise InputError(f"{shown(source.name)} has fewer than {points} values. Lower NPts.")
    return column_of(rows[: points or None], source.column - 1, quote(source.name))


def column_of(rows: list[list[str]], index: int, name: str) -> str:
    if not rows:
        raise InputError(f"{shown(bare(name))} holds no values. Fill it.")
    return quote(" ".join(quote(row[index]) for row in rows), always=True)

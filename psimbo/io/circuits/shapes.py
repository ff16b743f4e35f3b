"""Find the peak of a load shape whose values are in kW.

OpenDSS sets the kW of an element that uses such a shape to the shape's peak. Shapes never reach the
engine here, so psimbo must find the peak itself. It keeps their definitions as text, and reads
their data files only if a Load or a Generator uses a shape with `UseActual=yes`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.io.circuits import limits, rules, values, vocabulary
from psimbo.io.circuits.files import Files
from psimbo.io.circuits.syntax import Pair, excerpt, split_pairs, unquote

_SEPARATORS = re.compile(r"[\s,]+")
_INTERVALS = ("Interval", "SInterval", "MInterval")


@dataclass
class LoadShape:
    """The commands that have defined one shape so far."""

    use_actual: bool = False  # whether the values are in kW and kvar, rather than multipliers
    # One pair (folder, arguments) for each command. The folder was the script's current directory
    # when the command was read.
    edits: list[tuple[str, list[Pair]]] = field(default_factory=list)
    peak: tuple[float, float] | None = None  # (kW, kvar), cached since many loads may share a shape

    def edit(self, folder: str, arguments: Iterable[Pair], others: dict[str, "LoadShape"]) -> None:
        """Record one command that defines the shape. `Like` can copy any shape in `others`."""
        self.peak = None
        self.edits.append((folder, settings := list(arguments)))
        for index, (name, value) in enumerate(settings):
            if name and "useactual".startswith(name.lower()):
                self.use_actual = rules.is_yes(value)
            elif name and "like".startswith(name.lower()) and unquote(value).lower() in others:
                original = others[unquote(value).lower()]
                self.use_actual = original.use_actual
                self.edits = [*original.edits, (folder, settings[index + 1 :])]
                # Keep only the latest commands. In a long chain of copies, the list would otherwise
                # grow without bound.
                del self.edits[: -limits.MAX_SHAPE_EDITS]


def peak_power(shape: LoadShape, files: Files, variables: values.Variables) -> tuple[float, float]:
    """Return the shape's kW of largest magnitude, and its kvar at that point in time."""
    if shape.peak is None:
        series, current_folder = _Series(files), files.folder
        for files.folder, arguments in shape.edits:
            files.budget.spend("words", len(arguments))
            for name, value in vocabulary.load().properties["LoadShape"].spell(arguments):
                series.set(name, variables.expand(value))
        files.folder = current_folder
        if not series.active.size:
            raise InputError("it holds no values. Give it NPts, and then Mult.")
        point = int(np.abs(series.active).argmax())
        reactive = series.reactive[point] if point < series.reactive.size else 0.0
        shape.peak = float(series.active[point]), float(reactive)
    return shape.peak


class _Series:
    """A shape's active and reactive powers, built by applying its properties in order."""

    def __init__(self, files: Files) -> None:
        self.active = self.reactive = np.zeros(0)
        self._files, self._points = files, 0
        self._has_hours = False  # Interval=0 means that each data file starts with an hour column
        self._bases = {"PBase": 0.0, "QBase": 0.0}

    def set(self, name: str, value: str) -> None:
        """Apply one property of the LoadShape. Properties that change no power are ignored."""
        value_column = int(self._has_hours)
        if name == "NPts":
            self._points = max(0, round(rules.parse_number(name, value)))
        elif name in _INTERVALS:
            self._has_hours = rules.parse_number(name, value) == 0.0
        elif name in self._bases:
            self._bases[name] = rules.parse_number(name, value)
        elif name in ("Mult", "PMult"):
            self.active = self._array(value)
        elif name == "QMult":
            self.reactive = self._array(value)
        elif name in ("CSVFile", "SngFile", "DblFile", "PQCSVFile"):
            self.active = self._column(name, unquote(value), value_column)
            if name == "PQCSVFile":
                self.reactive = self._column(name, unquote(value), value_column + 1)
        elif name == "Action" and unquote(value)[:1].lower() == "n":
            self.active = _normalised(self.active, self._bases["PBase"])
            self.reactive = _normalised(self.reactive, self._bases["QBase"])

    def _array(self, value: str) -> Array:
        """Return the numbers of an array property. `value` lists them, or names a file of them."""
        if source := values.parse_array_file(value):
            return self._column(
                source.file_format, source.name, source.column - 1, source.header_lines
            )
        words = _SEPARATORS.split(unquote(value).strip(" \t,"))
        self._files.budget.spend("bytes of load shapes", len(value))
        return _numbers(words[: self._points], excerpt(value))

    def _column(self, file_format: str, name: str, index: int, header_lines: int = 0) -> Array:
        """Return one column of a text or binary file. `index` counts from 0."""
        path = self._files.find(name)
        raw = self._files.read(path, of_shape=True)
        if dtype := values.BINARY_DTYPES.get(file_format.lower()):
            numbers = np.frombuffer(raw, dtype, len(raw) // np.dtype(dtype).itemsize)
            return _numbers(numbers[index :: index + 1][: self._points or None], f"'{path}'")
        lines = self._files.text(raw, path).split("\n")[header_lines:]
        rows = islice(filter(str.strip, lines), self._points or None)
        return _numbers([_cell(row, index) for row in rows], f"'{path}'")


def _cell(row: str, index: int) -> str:
    """Return one cell of a row of text, or "" if the row is too short."""
    if any(quote in row for quote in "\"'"):
        cells = [unquote(value) for _, value in islice(split_pairs(row), index + 1)]
    else:
        cells = _SEPARATORS.split(row.strip(), index + 1)
    return cells[index] if index < len(cells) else ""


def _numbers(cells: list[str] | Array, place: str) -> Array:
    """Return the cells as finite numbers, or raise an InputError that names `place`."""
    try:
        numbers = np.array(cells, float)
        if np.isfinite(numbers).all():
            return numbers
    except ValueError:
        pass
    raise InputError(f"{place} has a value that is missing or is not a number. Correct it.")


def _normalised(series: Array, base: float) -> Array:
    """Return a series divided by `base`, or by its peak magnitude if `base` is not positive."""
    return series / (base if base > 0.0 else np.abs(series).max(initial=0.0) or 1.0)

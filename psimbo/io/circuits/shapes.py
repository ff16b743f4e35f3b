"""The peak of a load shape that is in kW, which OpenDSS makes the power of an element that uses it.

Shapes never reach the engine. Their definitions are kept as text, and the files that they name are
read only if a Load or a Generator uses a shape with `UseActual=yes`.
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
from psimbo.io.circuits.syntax import Pair, bare, pairs, shown

_SEPARATORS = re.compile(r"[\s,]+")
_INTERVALS = ("Interval", "SInterval", "MInterval")


@dataclass
class LoadShape:
    """The commands that have defined one shape so far."""

    actual: bool = False  # whether its values are in kW and kvar, rather than multipliers
    edits: list[tuple[str, list[Pair]]] = field(default_factory=list)  # each with its folder
    peak: tuple[float, float] | None = None  # kept, since many loads may share a shape

    def edit(self, folder: str, given: Iterable[Pair], others: dict[str, "LoadShape"]) -> None:
        """Record one command. `others` holds the shapes that `Like` can name."""
        self.peak = None
        self.edits.append((folder, settings := list(given)))
        for index, (name, value) in enumerate(settings):
            if name and "useactual".startswith(name.lower()):
                self.actual = rules.is_yes(value)
            elif name and "like".startswith(name.lower()) and bare(value).lower() in others:
                original = others[bare(value).lower()]
                self.actual = original.actual
                self.edits = [*original.edits, (folder, settings[index + 1 :])]
                # The edits of a long chain of copies would otherwise add up without bound.
                del self.edits[: -limits.MAX_SHAPE_EDITS]


def peak_power(shape: LoadShape, files: Files, variables: values.Variables) -> tuple[float, float]:
    """Return the shape's kW of the greatest magnitude, and its kvar at the same point."""
    if shape.peak is None:
        series, current_folder = _Series(files), files.folder
        for files.folder, given in shape.edits:
            files.budget.spend("words", len(given))
            for name, value in vocabulary.load().properties["LoadShape"].spell(given):
                series.set(name, variables.expand(value))
        files.folder = current_folder
        if not series.active.size:
            raise InputError("it holds no values. Give it NPts, and then Mult.")
        point = int(np.abs(series.active).argmax())
        reactive = series.reactive[point] if point < series.reactive.size else 0.0
        shape.peak = float(series.active[point]), float(reactive)
    return shape.peak


class _Series:
    """A shape's values, as its properties are set in turn."""

    def __init__(self, files: Files) -> None:
        self.active = self.reactive = np.zeros(0)
        self._files, self._points = files, 0
        self._has_hours = False  # an interval of 0 puts a column of hours first in each file
        self._bases = {"PBase": 0.0, "QBase": 0.0}

    def set(self, name: str, value: str) -> None:
        first = int(self._has_hours)
        if name == "NPts":
            self._points = max(0, round(rules.number(name, value)))
        elif name in _INTERVALS:
            self._has_hours = rules.number(name, value) == 0.0
        elif name in self._bases:
            self._bases[name] = rules.number(name, value)
        elif name in ("Mult", "PMult"):
            self.active = self._array(value)
        elif name == "QMult":
            self.reactive = self._array(value)
        elif name in ("CSVFile", "SngFile", "DblFile", "PQCSVFile"):
            self.active = self._column(name, bare(value), first)
            if name == "PQCSVFile":
                self.reactive = self._column(name, bare(value), first + 1)
        elif name == "Action" and bare(value)[:1].lower() == "n":
            self.active = _normalised(self.active, self._bases["PBase"])
            self.reactive = _normalised(self.reactive, self._bases["QBase"])

    def _array(self, value: str) -> Array:
        if source := values.array_file(value):
            return self._column(source.form, source.name, source.column - 1, source.skip)
        words = _SEPARATORS.split(bare(value).strip(" \t,"))
        self._files.budget.spend("bytes of load shapes", len(value))
        return _numbers(words[: self._points], shown(value))

    def _column(self, form: str, name: str, index: int, skip: int = 0) -> Array:
        path = self._files.find(name)
        raw = self._files.read(path, of_shape=True)
        if dtype := values.BINARY.get(form.lower()):
            numbers = np.frombuffer(raw, dtype, len(raw) // np.dtype(dtype).itemsize)
            return _numbers(numbers[index :: index + 1][: self._points or None], f"'{path}'")
        lines = self._files.text(raw, path).split("\n")[skip:]
        rows = islice(filter(str.strip, lines), self._points or None)
        return _numbers([_cell(row, index) for row in rows], f"'{path}'")


def _cell(row: str, index: int) -> str:
    if any(quote in row for quote in "\"'"):
        cells = [bare(value) for _, value in islice(pairs(row), index + 1)]
    else:
        cells = _SEPARATORS.split(row.strip(), index + 1)
    return cells[index] if index < len(cells) else ""


def _numbers(cells: list[str] | Array, place: str) -> Array:
    try:
        numbers = np.array(cells, float)
        if np.isfinite(numbers).all():
            return numbers
    except ValueError:
        pass
    raise InputError(f"{place} has a value that is missing or is not a number. Correct it.")


def _normalised(series: Array, base: float) -> Array:
    return series / (base if base > 0.0 else np.abs(series).max(initial=0.0) or 1.0)

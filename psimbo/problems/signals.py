"""Composable signals. Each is a validated piece of configuration that can render itself."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Protocol, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from psimbo.arrays import Array
from psimbo.errors import InputError, suggest
from psimbo.io.measurements.options import Interval, ReadOptions
from psimbo.problems import clouds, regulation
from psimbo.problems.draws import stream
from psimbo.schema import PerChannel, Section, listed

Fraction = Annotated[float, Field(ge=0.0, le=1.0)]


class ElementChannels(Protocol):
    """The loads or the units of a network, where the channels stand for such."""

    @property
    def ranks(self) -> Array | None:
        """The order in which clouds reach them, if that is not their own."""

    def each(self, values: list[float]) -> Array:
        """Each one's value from a list."""

    def columns(self, path: str, headings: Sequence[str]) -> list[int]:
        """Each one's column in a file."""


@dataclass(frozen=True)
class Canvas:
    """What a signal is rendered on: `steps` × `channels` values, with draws of its own."""

    steps: int
    channels: int
    seed: int
    name: str
    elements: ElementChannels | None = None

    @property
    def k(self) -> Array:
        return np.arange(self.steps, dtype=float)[:, None]

    def each(self, values: list[float]) -> Array:
        return self.elements.each(values) if self.elements else np.resize(values, self.channels)

    def child(self, name: str) -> "Canvas":
        return replace(self, name=f"{self.name}/{name}")


class _Signal(Section):
    def render(self, canvas: Canvas) -> Array:
        """The values, of shape (steps, channels)."""
        raise NotImplementedError

    def parts(self) -> "list[Signal]":
        """The signals that this one is made of."""
        return []

    def jumps(self) -> list[float]:
        """Where it switches, as fractions of the horizon."""
        return []

    def walk(self) -> "Iterator[_Signal]":
        """This signal and all inside it."""
        yield self
        for part in self.parts():
            yield from part.walk()

    def measured(self) -> "list[Measured]":
        """Return those of them that come from files or arrays."""
        return [signal for signal in self.walk() if isinstance(signal, Measured)]

    def _render_parts(self, canvas: Canvas) -> Iterator[Array]:
        """In a canonical order, so that reordering terms changes neither draws nor rounding."""
        seen: Counter[str] = Counter()
        for part in sorted(self.parts(), key=lambda part: part.model_dump_json()):
            seen[part.kind] += 1
            yield part.render(canvas.child(f"{part.kind}{seen[part.kind]}"))


class Constant(_Signal):
    kind: Literal["constant"] = "constant"
    value: PerChannel

    def render(self, canvas: Canvas) -> Array:
        return np.tile(canvas.each(self.value), (canvas.steps, 1))


class Ramp(_Signal):
    kind: Literal["ramp"]
    slope: PerChannel
    start: PerChannel = [0.0]

    def render(self, canvas: Canvas) -> Array:
        return np.asarray(canvas.each(self.start) + canvas.each(self.slope) * canvas.k)


class Sine(_Signal):
    kind: Literal["sine"]
    frequency: PerChannel  # radians per step
    amplitude: PerChannel = [1.0]
    phase: PerChannel = [0.0]

    def render(self, canvas: Canvas) -> Array:
        angle = canvas.each(self.frequency) * canvas.k + canvas.each(self.phase)
        return np.asarray(canvas.each(self.amplitude) * np.sin(angle))


class Triangle(_Signal):
    kind: Literal["triangle"]
    period: float = Field(gt=0.0)  # steps
    amplitude: PerChannel = [1.0]
    phase: PerChannel = [0.0]

    def render(self, canvas: Canvas) -> Array:
        turns = canvas.k / self.period + canvas.each(self.phase) / (2.0 * np.pi)
        return np.asarray(canvas.each(self.amplitude) * (np.abs((4.0 * turns - 1.0) % 4 - 2) - 1))


class Piecewise(_Signal):
    kind: Literal["piecewise"]
    at: list[Fraction] = Field(min_length=1)
    values: list[PerChannel]
    interpolation: Literal["linear", "hold"] = "linear"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.at) != len(self.values) or any(a >= b for a, b in pairwise(self.at)):
            raise ValueError("`at` must increase, and have one entry for each of `values`")
        return self

    def render(self, canvas: Canvas) -> Array:
        table = np.array([canvas.each(row) for row in self.values])
        if self.interpolation == "hold":
            return np.asarray(table[_period(self.at[1:], canvas.steps)])
        knots = np.array(self.at) * canvas.steps
        return np.column_stack([np.interp(canvas.k[:, 0], knots, column) for column in table.T])

    def jumps(self) -> list[float]:
        return self.at[1:] if self.interpolation == "hold" else []


class Noise(_Signal):
    """v_k = correlation · v_{k-1} + std · N(0, 1): white at 0, a random walk at 1."""

    kind: Literal["noise"]
    std: PerChannel
    correlation: float = Field(0.0, ge=-1.0, le=1.0)

    def render(self, canvas: Canvas) -> Array:
        values = stream(canvas.seed, canvas.name).standard_normal((canvas.steps, canvas.channels))
        for k in range(1, canvas.steps if self.correlation else 0):
            values[k] += self.correlation * values[k - 1]
        return np.asarray(canvas.each(self.std) * values)


class Clouds(_Signal):
    """A solar plant's power over its peak on a day of broken clouds, at one step a second."""

    kind: Literal["clouds"]
    sky: str = "fitted"  # not last, where it would reorder `_render_parts` and so change the draws
    offset: int = Field(0, ge=0, le=3600)  # steps by which the same clouds reach each next channel

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sky not in clouds.SKIES:
            raise ValueError(f"unknown sky {self.sky!r}. {suggest(self.sky, clouds.SKIES)}")
        return self

    def render(self, canvas: Canvas) -> Array:
        lead, sky = self.offset * (canvas.channels - 1), clouds.SKIES[self.sky]
        power = clouds.power(stream(canvas.seed, canvas.name), canvas.steps + lead, sky)
        turns = np.arange(canvas.channels)
        if canvas.elements and canvas.elements.ranks is not None:
            turns = np.argsort(np.argsort(canvas.elements.ranks, kind="stable"))
        starts = lead - self.offset * turns
        return np.column_stack([power[start : start + canvas.steps] for start in starts])


class Regulation(_Signal):
    """A grid operator's regulation signal, within ±1, at one step a second."""

    kind: Literal["regulation"]

    def render(self, canvas: Canvas) -> Array:
        signal = regulation.signal(stream(canvas.seed, canvas.name), canvas.steps)
        return np.tile(signal[:, None], canvas.channels)


class Sum(_Signal):
    kind: Literal["sum"]
    terms: "list[Signal]" = Field(min_length=1)

    def parts(self) -> "list[Signal]":
        return self.terms

    def render(self, canvas: Canvas) -> Array:
        return np.asarray(sum(self._render_parts(canvas)))


class Product(_Signal):
    kind: Literal["product"]
    factors: "list[Signal]" = Field(min_length=1)

    def parts(self) -> "list[Signal]":
        return self.factors

    def render(self, canvas: Canvas) -> Array:
        return np.asarray(np.prod(list(self._render_parts(canvas)), axis=0))


class Clip(_Signal):
    kind: Literal["clip"]
    signal: "Signal"
    low: float = 0.0
    high: float = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.low > self.high:
            raise ValueError("`low` must not exceed `high`")
        return self

    def parts(self) -> "list[Signal]":
        return [self.signal]

    def render(self, canvas: Canvas) -> Array:
        return np.clip(self.signal.render(canvas), self.low, self.high)


class Switch(_Signal):
    kind: Literal["switch"]
    at: list[Fraction] = Field(min_length=1)
    signals: "list[Signal]"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.at) + 1 != len(self.signals) or any(a >= b for a, b in pairwise(self.at)):
            raise ValueError("`at` must increase, and have one entry fewer than `signals`")
        return self

    def parts(self) -> "list[Signal]":
        return self.signals

    def render(self, canvas: Canvas) -> Array:
        period = _period(self.at, canvas.steps)
        values = np.empty((canvas.steps, canvas.channels))
        for index, signal in enumerate(self.signals):
            values[period == index] = signal.render(canvas.child(str(index)))[period == index]
        return values

    def jumps(self) -> list[float]:
        return self.at


MOST_UPSAMPLED = 3600  # steps for a sample
FEWEST_SAMPLES = 8  # as many as the shortest run has steps; a shorter list of numbers is a sum


class Measured(_Signal):
    """Measured series. Column i goes to channel i; spare columns wrap around and are added, and
    too few are repeated. A network's elements pick their own."""

    scale: PerChannel = [1.0]  # per column
    peak: float | None = Field(None, gt=0.0)  # first bring each column's largest magnitude to this
    upsample: int = Field(1, ge=1, le=MOST_UPSAMPLED)  # steps per sample; above 1 it interpolates
    skip: int = Field(0, ge=0)  # steps to leave out, counted from the first row
    hold: bool = False  # `upsample` repeats each sample, and does not interpolate
    subtract: PerChannel = [0.0]  # per column, before `peak` and `scale`
    ignore_times: bool = False  # run from the first row, whatever the times of the other series

    _key: str = PrivateAttr("load")  # the scenario's key that it serves
    _start: float | None = PrivateAttr(None)  # in steps from its first sample, once it is aligned

    @property
    def name(self) -> str:
        """What messages call it."""
        raise NotImplementedError

    def series(self) -> Any:
        """Return the series as understood, with short gaps filled."""
        raise NotImplementedError

    def seconds(self) -> float:
        """Return the time from one sample to the next, or 0 if a sample is just a step."""
        return float(self.series().seconds)

    def is_dated(self) -> bool:
        """Return whether it is aligned with other series by its times."""
        return bool(self.series().is_dated) and not self.ignore_times

    def serve(self, key: str) -> None:
        """Tell it which key of the scenario it stands under, since that decides how it is read."""
        self._key = key

    def start_at(self, steps: float) -> None:
        """Let the run begin this many steps after its first sample, in place of its `skip`."""
        self._start = steps

    def shape(self) -> tuple[int, int]:
        """Return the numbers of samples and of columns."""
        samples, columns = self.series().values.shape
        return samples, columns

    def headings(self) -> list[str]:
        return list(map(str, self.series().values))

    def unmeasured(self) -> int:
        """Return the steps from the first row until all columns have begun."""
        return int(self.series().skipped * self.upsample)

    def length(self) -> int:
        """Return the steps that it covers."""
        last = self.upsample if self.hold else 1
        start = (math.floor if self.hold else math.ceil)(self._left_out())
        return (self.shape()[0] - 1) * self.upsample + last - start

    def _left_out(self) -> float:
        return max(self.skip - self.unmeasured(), 0) if self._start is None else self._start

    def _centred(self) -> Array:
        values = self.series().values.to_numpy()
        return np.asarray(values - np.resize(self.subtract, values.shape[1]))

    def factors(self) -> Array:
        """Return what each column is multiplied by."""
        largest = np.abs(self._centred()).max(axis=0)
        factors = np.resize(self.scale, largest.size)
        return factors * self.peak / np.where(largest > 0, largest, 1.0) if self.peak else factors

    def assignment(self, channels: int) -> Array:
        """Return a 0/1 matrix from columns to channels."""
        columns = self.shape()[1]
        matrix = np.zeros((columns, channels))
        for index in range(max(columns, channels)):
            matrix[index % columns, index % channels] = 1.0
        return matrix

    def check_length(self, steps: int) -> None:
        """Refuse a horizon that it does not cover."""
        if steps <= (length := max(self.length(), 0)):
            return
        delayed = self._left_out() > max(self.skip - self.unmeasured(), 0)
        covers = f"covers {length} steps" + (" from where all series have begun" if delayed else "")
        problem = f"the scenario has {steps}"
        cure = "Lower `steps`, or set it to null (None in Python) to take the length of the data."
        if length < FEWEST_SAMPLES:
            problem, cure = f"a run needs at least {FEWEST_SAMPLES}", "Give more, or `upsample` it."
        if isinstance(self, ArraySignal):
            cure += (
                " A table needs a row for each step. For a constant value for each channel, write "
                "`{kind: constant, value: [...]}`."
            )
        raise InputError(f"{self.name} {covers}, but {problem}. {cure}")

    def render(self, canvas: Canvas) -> Array:
        self.check_length(canvas.steps)
        values = self._centred() * self.factors()
        if canvas.elements:
            values = values[:, canvas.elements.columns(self.name, self.headings())]
        else:
            values = values @ self.assignment(canvas.channels)
        start = self._left_out()
        if self.hold:
            return np.asarray(values[(int(start) + np.arange(canvas.steps)) // self.upsample])
        return upsampled(values, self.upsample, canvas.steps, start)


class File(Measured, ReadOptions):
    """The series in a measurement file."""

    kind: Literal["file"]
    path: str

    @property
    def name(self) -> str:
        return self.path

    def series(self) -> Any:
        from psimbo.io.measurements.series import read_filled  # pandas is slow to import

        # Only a load comes from an energy meter. Sun, a schedule or a request may just be rising.
        detect_totals = self._key == "load"
        return read_filled(self.path, self.read_options(), self.hold, detect_totals)

    def read_options(self) -> ReadOptions:
        return ReadOptions(**{name: getattr(self, name) for name in ReadOptions.model_fields})


def _table(values: Any) -> Any:
    """Return a number for each sample, or a row of numbers for each, as plain lists."""
    try:
        table = np.asanyarray(values)
        is_real = table.dtype.kind not in "cmM"  # and not complex, or a time
        table = np.ma.filled(table.astype(float), np.nan) if is_real else np.zeros(0)
    except (TypeError, ValueError, OverflowError):
        table = np.zeros(0)
    if table.ndim not in (1, 2) or not table.size:
        raise ValueError("give a real number for each sample, or rows of them of equal length")
    if len(table) < 2:
        raise ValueError("it has one row. Give a row for each step, and a column for each channel")
    if not (finite := np.isfinite(table)).all():
        raise ValueError(
            f"the sample at index {np.argwhere(~finite)[0, 0]} is not a finite number. Fill the "
            "gaps first, as pandas' `interpolate` does"
        )
    return table.tolist()


class ArraySignal(Measured):
    """Series that are given as numbers: a value for each sample, or a row of values."""

    kind: Literal["samples"]
    values: Annotated[list[Any], BeforeValidator(_table)]
    columns: list[str] = []  # the columns' names, by which a network's elements find theirs
    start: str | None = None  # the first sample's time, in ISO 8601
    interval: Interval | None = None  # seconds from one sample to the next

    @field_validator("start", mode="before")
    @classmethod
    def _iso_time(cls, value: Any) -> str | None:
        return None if value is None else datetime.fromisoformat(str(value)).isoformat()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.columns and len(self.columns) != self.shape()[1]:
            raise ValueError("`columns` needs one name for each column of `values`")
        if self.start and not self.interval:
            raise ValueError("`start` needs the `interval` from one sample to the next")
        return self

    @property
    def name(self) -> str:
        return f"the time series in `{self._key}`"

    def seconds(self) -> float:
        return self.interval or 0.0

    def is_dated(self) -> bool:
        return bool(self.start) and not self.ignore_times

    def shape(self) -> tuple[int, int]:
        return len(self.values), np.size(self.values[0])

    def unmeasured(self) -> int:
        return 0

    def series(self) -> Any:
        from psimbo.io.measurements.series import from_values  # pandas is slow to import

        rows = np.array(self.values).reshape(self.shape())
        names = self.columns or [f"column {index}" for index in range(rows.shape[1])]
        start = datetime.fromisoformat(self.start) if self.start else None
        return from_values(rows, names, start, self.interval or 1.0)


def upsampled(samples: Array, factor: int, steps: int, start: float = 0.0) -> Array:
    """Interpolate `samples` to `factor` steps a sample, and return `steps` rows from `start` on."""
    at, known = (start + np.arange(steps)) / factor, np.arange(len(samples))
    return np.array([np.interp(at, known, column) for column in samples.T]).reshape(-1, steps).T


def switch_steps(fractions: list[float], steps: int) -> Array:
    """The first step after each fraction of the horizon."""
    return np.ceil(np.array(fractions) * steps - 1e-9).astype(int)


def _period(fractions: list[float], steps: int) -> Array:
    return np.searchsorted(switch_steps(fractions, steps), np.arange(steps), side="right")


_Simple = Constant | Ramp | Sine | Triangle | Piecewise | Noise | Clouds | Regulation
_Any = _Simple | File | ArraySignal | Sum | Product | Clip | Switch
KINDS = [model.__name__.lower() for model in get_args(_Any)]


def is_time_series(value: Any) -> bool:
    """Return whether `value` is a long list of plain numbers, or of rows of them."""
    if not isinstance(value, list | tuple | range) or len(value) < FEWEST_SAMPLES:
        return False
    cells = (cell for row in value for cell in listed(row))
    return not any(isinstance(cell, dict | list | tuple | Section) for cell in cells)


def _shorthand(value: Any) -> Any:
    """A number is a constant, a long list of numbers is a time series, and another list a sum."""
    if is_time_series(value):
        return {"kind": "samples", "values": value}
    if isinstance(value, list | tuple):
        return {"kind": "sum", "terms": value}
    if isinstance(value, int | float | str):
        return {"kind": "constant", "value": value}
    if isinstance(value, dict) and value.get("kind") not in KINDS:
        raise ValueError(f"unknown kind {value.get('kind')!r}. {suggest(value.get('kind'), KINDS)}")
    return value


Signal = Annotated[_Any, Field(discriminator="kind"), BeforeValidator(_shorthand)]

for _composite in (Sum, Product, Clip, Switch):
    _composite.model_rebuild()

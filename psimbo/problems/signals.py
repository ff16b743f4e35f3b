"""Composable signals. Each is a validated piece of configuration that can render itself."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Protocol, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from psimbo.arrays import Array
from psimbo.errors import InputError, suggest
from psimbo.measurements.options import ReadOptions
from psimbo.problems import clouds, regulation
from psimbo.problems.draws import stream
from psimbo.schema import PerChannel, Section

Fraction = Annotated[float, Field(ge=0.0, le=1.0)]


class Elements(Protocol):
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
    elements: Elements | None = None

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

    def files(self) -> "list[File]":
        """Those of them that come from files."""
        return [signal for signal in self.walk() if isinstance(signal, File)]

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


class File(_Signal, ReadOptions):
    """Measured series. Column i goes to channel i; spare columns wrap around and are added, and
    too few are repeated. A network's elements pick their own."""

    kind: Literal["file"]
    path: str
    scale: PerChannel = [1.0]  # per column
    peak: float | None = Field(None, gt=0.0)  # first bring each column's largest magnitude to this
    upsample: int = Field(1, ge=1, le=MOST_UPSAMPLED)  # steps per sample; above 1 it interpolates
    skip: int = Field(0, ge=0)  # steps to leave out, counted from the file's first row
    hold: bool = False  # `upsample` repeats each sample, and does not interpolate

    def series(self) -> Any:
        """The file as understood, with its short gaps filled."""
        from psimbo.measurements.series import read_filled  # pandas is slow to import

        return read_filled(self.path, self.read_options(), self.hold)

    def headings(self) -> list[str]:
        return list(map(str, self.series().values))

    def read_options(self) -> ReadOptions:
        return ReadOptions(**{name: getattr(self, name) for name in ReadOptions.model_fields})

    def unmeasured(self) -> int:
        """The steps from the file's first row until all its columns have begun."""
        return int(self.series().skipped * self.upsample)

    def length(self) -> int:
        """The steps that the file covers."""
        last = self.upsample if self.hold else 1
        return (len(self.series().values) - 1) * self.upsample + last - self._left_out()

    def _left_out(self) -> int:
        return max(self.skip - self.unmeasured(), 0)

    def factors(self) -> Array:
        """What each column is multiplied by."""
        largest = np.abs(self.series().values.to_numpy()).max(axis=0)
        factors = np.resize(self.scale, largest.size)
        return factors * self.peak / np.where(largest > 0, largest, 1.0) if self.peak else factors

    def assignment(self, channels: int) -> Array:
        """A 0/1 matrix from columns to channels."""
        columns = self.series().values.shape[1]
        matrix = np.zeros((columns, channels))
        for index in range(max(columns, channels)):
            matrix[index % columns, index % channels] = 1.0
        return matrix

    def check_length(self, steps: int) -> None:
        if steps > self.length():
            raise InputError(
                f"{self.path} covers {max(self.length(), 0)} steps, but the scenario has {steps}. "
                "Lower `steps`, or set it to null to take the file's length."
            )

    def render(self, canvas: Canvas) -> Array:
        self.check_length(canvas.steps)
        values = self.series().values.to_numpy() * self.factors()
        if canvas.elements:
            values = values[:, canvas.elements.columns(self.path, self.headings())]
        else:
            values = values @ self.assignment(canvas.channels)
        start = self._left_out()
        if self.hold:
            return np.asarray(values[(start + np.arange(canvas.steps)) // self.upsample])
        return upsampled(values, self.upsample, start + canvas.steps)[start:]


def upsampled(samples: Array, factor: int, steps: int) -> Array:
    """The first `steps` rows of `samples`, linearly interpolated to `factor` steps a sample."""
    at, known = np.arange(steps) / factor, np.arange(len(samples))
    return np.array([np.interp(at, known, column) for column in samples.T]).reshape(-1, steps).T


def switch_steps(fractions: list[float], steps: int) -> Array:
    """The first step after each fraction of the horizon."""
    return np.ceil(np.array(fractions) * steps - 1e-9).astype(int)


def _period(fractions: list[float], steps: int) -> Array:
    return np.searchsorted(switch_steps(fractions, steps), np.arange(steps), side="right")


_Simple = Constant | Ramp | Sine | Triangle | Piecewise | Noise | Clouds | Regulation | File
_Any = _Simple | Sum | Product | Clip | Switch
KINDS = [model.__name__.lower() for model in get_args(_Any)]


def _shorthand(value: Any) -> Any:
    """A number is a constant, and a list is the sum of its entries."""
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

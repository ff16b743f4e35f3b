"""The base classes of the signals, and `Canvas`, which describes the array that a signal fills."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import Field, PrivateAttr

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.schema import PerChannel, Section

Fraction = Annotated[float, Field(ge=0.0, le=1.0)]
MOST_UPSAMPLED = 3600  # the most steps for one sample, enough to bring hourly data to 1 s steps
# The fewest samples that a time series may have. It is also the number of steps in the shortest
# allowed run. A list of fewer numbers is read as a sum of constants, and not as a time series.
FEWEST_SAMPLES = 8


class ElementChannels(Protocol):
    """The loads or the units of a network, when each is one channel of a signal."""

    @property
    def ranks(self) -> Array | None:
        """The order in which a cloud reaches the elements, or None to use the channel order."""

    def each(self, values: list[float]) -> Array:
        """Return one value for each element, from a list in the configuration."""

    def columns(self, path: str, headings: Sequence[str]) -> list[int]:
        """Return, for each element, the index of the file's column that supplies its values."""


@dataclass(frozen=True)
class Canvas:
    """The size of the array that a signal is to fill, and the source of its random draws.

    Attributes:
        steps: The number of rows.
        channels: The number of columns, such as one for each PCC or for each unit.
        seed: The seed of the instance.
        name: The name of the signal's random stream.
        elements: The network's elements that the channels stand for, if there is a network.
    """

    steps: int
    channels: int
    seed: int
    name: str
    elements: ElementChannels | None = None

    @property
    def k(self) -> Array:
        """The step index k = 0, 1, 2, ... as a column."""
        return np.arange(self.steps, dtype=float)[:, None]

    def per_channel(self, values: list[float]) -> Array:
        """Return one value for each channel. A list that is too short is repeated."""
        return self.elements.each(values) if self.elements else np.resize(values, self.channels)

    def child(self, name: str) -> "Canvas":
        """Return the canvas for a nested signal, which gets a separate random stream."""
        return replace(self, name=f"{self.name}/{name}")


class BaseSignal(Section):
    """A section of the configuration that defines a value for each step and each channel."""

    def render(self, canvas: Canvas) -> Array:
        """Return the signal's values, with the shape (steps, channels)."""
        raise NotImplementedError

    def parts(self) -> "Sequence[BaseSignal]":
        """Return the signals that are nested directly in this signal."""
        return []

    def jumps(self) -> list[float]:
        """Return the times at which the signal switches abruptly, as fractions of the horizon."""
        return []

    def walk(self) -> "Iterator[BaseSignal]":
        """Yield this signal, and then all the signals that are nested in it at any depth."""
        yield self
        for part in self.parts():
            yield from part.walk()

    def measured(self) -> "list[Measured]":
        """Return the signals that come from files or arrays, among this one and its nested ones."""
        return [signal for signal in self.walk() if isinstance(signal, Measured)]


class Measured(BaseSignal):
    """A signal that plays back measured time series, with one series in each column.

    Column i goes to channel i, such as the i-th PCC or unit. If there are more columns than
    channels, the spare columns wrap around and are added to the first channels. If there are fewer
    columns than channels, the columns are reused in turn. On a feeder these rules do not apply, and
    each load or unit is matched to one column.
    """

    scale: PerChannel = Field(
        default=[1.0],
        description="The factor by which each column is multiplied, after `subtract` and `peak`. "
        "Use it to convert units, such as 0.001 from W to kW. A negative factor turns generation "
        "into load.",
    )
    peak: float | None = Field(
        default=None,
        gt=0.0,
        description="Each column is rescaled so that its largest magnitude equals this value. That "
        "happens after `subtract` and before `scale`. With null, the columns are not normalised.",
    )
    upsample: int = Field(
        default=1,
        ge=1,
        le=MOST_UPSAMPLED,
        description="The number of steps for each sample. The steps between samples are "
        "interpolated linearly unless `hold` is set. Interpolation smooths the signal, which makes "
        "predictive solvers look better than they are, so the results are labelled as "
        "interpolated. If the scenario has `dispatch`, or its series have different sampling "
        "intervals, all series are upsampled to the shortest step.",
    )
    skip: int = Field(
        default=0,
        ge=0,
        description="The number of steps to leave out, counted from the first row. Other series "
        "with dates then start later too, so that all stay aligned in time.",
    )
    hold: bool = Field(
        default=False,
        description="Whether each sample is repeated until the next one (a zero-order hold), "
        "instead of being interpolated. A gap in a file is then also filled with the value before "
        "the gap. The `signal` and the `schedule` under `dispatch` are always held.",
    )
    subtract: PerChannel = Field(
        default=[0.0],
        description="The offset that is subtracted from each column before `peak` and `scale`, "
        "in the unit of the data, such as 50 for a grid frequency in Hz.",
    )
    ignore_times: bool = Field(
        default=False,
        description="Whether the series runs from its first row, whatever its dates. By default, "
        "all series with dates are aligned, and the run starts when the last of them begins.",
    )

    _scenario_key: str = PrivateAttr("load")  # the key of the scenario that holds this signal
    # The start of the run in steps from the first sample, once the series has been aligned.
    _aligned_start: float | None = PrivateAttr(None)

    @property
    def name(self) -> str:
        """The name of the signal in error messages and notes."""
        raise NotImplementedError

    def series(self) -> Any:
        """Return the time series as they were read, with short gaps filled."""
        raise NotImplementedError

    def seconds(self) -> float:
        """Return the sampling interval in seconds, or 0 if the samples have no times."""
        return float(self.series().seconds)

    def is_dated(self) -> bool:
        """Return whether the signal is aligned with other series by its time stamps."""
        return bool(self.series().is_dated) and not self.ignore_times

    def set_scenario_key(self, key: str) -> None:
        """Record which key of the scenario holds the signal. The key decides how a file is read."""
        self._scenario_key = key

    def start_at(self, steps: float) -> None:
        """Start the run this many steps after the first sample. This overrides `skip`."""
        self._aligned_start = steps

    def shape(self) -> tuple[int, int]:
        """Return the numbers of samples and of columns."""
        samples, columns = self.series().values.shape
        return samples, columns

    def headings(self) -> list[str]:
        """Return the names of the columns."""
        return list(map(str, self.series().values))

    def leading_empty_steps(self) -> int:
        """Return the number of steps from the first row until every column has had a value."""
        return int(self.series().skipped * self.upsample)

    def length(self) -> int:
        """Return the number of steps that the samples cover, from the start of the run."""
        steps_of_last_sample = self.upsample if self.hold else 1
        start = (math.floor if self.hold else math.ceil)(self._start_step())
        return (self.shape()[0] - 1) * self.upsample + steps_of_last_sample - start

    def _start_step(self) -> float:
        """Return the start of the run, in steps from the first sample."""
        if self._aligned_start is None:
            return max(self.skip - self.leading_empty_steps(), 0)
        return self._aligned_start

    def _values_less_offset(self) -> Array:
        values = self.series().values.to_numpy()
        return np.asarray(values - np.resize(self.subtract, values.shape[1]))

    def factors(self) -> Array:
        """Return the factor for each column, which combines `peak` and `scale`."""
        largest = np.abs(self._values_less_offset()).max(axis=0)
        factors = np.resize(self.scale, largest.size)
        return factors * self.peak / np.where(largest > 0, largest, 1.0) if self.peak else factors

    def assignment(self, channels: int) -> Array:
        """Return the matrix whose entry (i, j) is 1 if column i feeds channel j, and else 0."""
        columns = self.shape()[1]
        matrix = np.zeros((columns, channels))
        for index in range(max(columns, channels)):
            matrix[index % columns, index % channels] = 1.0
        return matrix

    def check_length(self, steps: int) -> None:
        """Raise InputError if the samples cover fewer than this many steps."""
        if steps <= (length := max(self.length(), 0)):
            return
        delayed = self._start_step() > max(self.skip - self.leading_empty_steps(), 0)
        covers = f"covers {length} steps" + (" from where all series have begun" if delayed else "")
        problem = f"the scenario has {steps}"
        remedy = "Lower `steps`, or set it to null (None in Python) to take the length of the data."
        if length < FEWEST_SAMPLES:
            problem = f"a run needs at least {FEWEST_SAMPLES}"
            remedy = "Give more, or `upsample` it."
        raise InputError(f"{self.name} {covers}, but {problem}. {remedy}{self._length_hint()}")

    def _length_hint(self) -> str:
        """Return further advice for the message that says that the series is too short."""
        return ""

    def render(self, canvas: Canvas) -> Array:
        self.check_length(canvas.steps)
        values = self._values_less_offset() * self.factors()
        if canvas.elements:
            values = values[:, canvas.elements.columns(self.name, self.headings())]
        else:
            values = values @ self.assignment(canvas.channels)
        start = self._start_step()
        if self.hold:
            return np.asarray(values[(int(start) + np.arange(canvas.steps)) // self.upsample])
        return upsampled(values, self.upsample, canvas.steps, start)


def upsampled(samples: Array, factor: int, steps: int, start: float = 0.0) -> Array:
    """Interpolate each column of `samples` linearly, to `factor` steps for each sample.

    The result has `steps` rows, and begins `start` steps after the first sample.
    """
    positions, sample_indices = (start + np.arange(steps)) / factor, np.arange(len(samples))
    columns = [np.interp(positions, sample_indices, column) for column in samples.T]
    return np.array(columns).reshape(-1, steps).T


def switch_steps(fractions: list[float], steps: int) -> Array:
    """Return the first step at or after each fraction of a horizon of `steps` steps."""
    # The small offset keeps a rounding error in the product from delaying a switch by a step.
    return np.ceil(np.array(fractions) * steps - 1e-9).astype(int)


def segment_indices(fractions: list[float], steps: int) -> Array:
    """Cut the horizon into segments at `fractions`, and return each step's segment index."""
    return np.searchsorted(switch_steps(fractions, steps), np.arange(steps), side="right")

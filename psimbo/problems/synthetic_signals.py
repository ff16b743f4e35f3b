"""The signals that are computed from a formula or from a random process.

In the formulas, k is the step, counted from 0.
"""

from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from psimbo.arrays import Array
from psimbo.errors import suggest_name
from psimbo.problems import clouds, regulation
from psimbo.problems.draws import random_stream
from psimbo.problems.signal_bases import BaseSignal, Canvas, Fraction, segment_indices
from psimbo.schema import PerChannel


class Constant(BaseSignal):
    """A signal that has the same value at every step k::

        v(k) = value

    A plain number in place of a signal is shorthand for this kind of signal.
    """

    kind: Literal["constant"] = Field(default="constant", description="The kind of signal.")
    value: PerChannel = Field(
        description="The value, as one number or as a list with a number for each channel."
    )

    def render(self, canvas: Canvas) -> Array:
        return np.tile(canvas.per_channel(self.value), (canvas.steps, 1))


class Ramp(BaseSignal):
    """A signal that changes linearly with the step k::

        v(k) = start + slope · k

    The step k is counted from 0.
    """

    kind: Literal["ramp"] = Field(description="The kind of signal.")
    slope: PerChannel = Field(
        description="The change in each step, as one number or as one for each channel."
    )
    start: PerChannel = Field(
        default=[0.0], description="The value at step 0, as one number or as one for each channel."
    )

    def render(self, canvas: Canvas) -> Array:
        start, slope = canvas.per_channel(self.start), canvas.per_channel(self.slope)
        return np.asarray(start + slope * canvas.k)


class Sine(BaseSignal):
    """A sinusoid in the step k::

        v(k) = amplitude · sin(frequency · k + phase)

    Its period is 2π / frequency steps.
    """

    kind: Literal["sine"] = Field(description="The kind of signal.")
    frequency: PerChannel = Field(
        description="The angular frequency in radians per step, as one number or as one for each "
        "channel."
    )
    amplitude: PerChannel = Field(
        default=[1.0], description="The peak value, as one number or as one for each channel."
    )
    phase: PerChannel = Field(
        default=[0.0],
        description="The phase at step 0 in radians, as one number or as one for each channel.",
    )

    def render(self, canvas: Canvas) -> Array:
        angle = canvas.per_channel(self.frequency) * canvas.k + canvas.per_channel(self.phase)
        return np.asarray(canvas.per_channel(self.amplitude) * np.sin(angle))


class Triangle(BaseSignal):
    """A triangle wave in the step k::

        v(k) = amplitude · (2/π) · arcsin(sin(2π · k / period + phase))

    Its peaks and zeros are those of a sine with the same period and phase.
    """

    kind: Literal["triangle"] = Field(description="The kind of signal.")
    period: float = Field(gt=0.0, description="The length of one cycle, in steps.")
    amplitude: PerChannel = Field(
        default=[1.0], description="The peak value, as one number or as one for each channel."
    )
    phase: PerChannel = Field(
        default=[0.0],
        description="The phase at step 0 in radians, as one number or as one for each channel.",
    )

    def render(self, canvas: Canvas) -> Array:
        cycles = canvas.k / self.period + canvas.per_channel(self.phase) / (2.0 * np.pi)
        unit_wave = np.abs((4.0 * cycles - 1.0) % 4 - 2) - 1
        return np.asarray(canvas.per_channel(self.amplitude) * unit_wave)


class Piecewise(BaseSignal):
    """A signal that passes through given values at given fractions of the horizon::

        v(at[i] · steps) = values[i]

    Between these points it is interpolated linearly or held. It is constant before the first point
    and after the last.
    """

    kind: Literal["piecewise"] = Field(description="The kind of signal.")
    at: list[Fraction] = Field(
        min_length=1,
        description="The times of the points, as increasing fractions of the horizon from 0 to 1.",
    )
    values: list[PerChannel] = Field(
        description="The value at each time in `at`. Each entry is one number, or a list with a "
        "number for each channel."
    )
    interpolation: Literal["linear", "hold"] = Field(
        default="linear",
        description="How the signal moves between the points. With `linear` it follows a straight "
        "line, and with `hold` it keeps each value until the next point.",
    )

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if len(self.at) != len(self.values) or any(a >= b for a, b in pairwise(self.at)):
            raise ValueError("`at` must increase, and have one entry for each of `values`")
        return self

    def render(self, canvas: Canvas) -> Array:
        table = np.array([canvas.per_channel(row) for row in self.values])
        if self.interpolation == "hold":
            return np.asarray(table[segment_indices(self.at[1:], canvas.steps)])
        knots = np.array(self.at) * canvas.steps
        return np.column_stack([np.interp(canvas.k[:, 0], knots, column) for column in table.T])

    def jumps(self) -> list[float]:
        return self.at[1:] if self.interpolation == "hold" else []


class Noise(BaseSignal):
    """Gaussian noise from a first-order autoregressive process::

        v(k) = correlation · v(k - 1) + std · e(k),    v(-1) = 0

    Each e(k) is drawn from N(0, 1), independently for each step, channel and seed.
    """

    kind: Literal["noise"] = Field(description="The kind of signal.")
    std: PerChannel = Field(
        description="The standard deviation of the white noise that is added in each step, as one "
        "number or as one for each channel. With a `correlation`, the signal's standard deviation "
        "tends to std / √(1 − correlation²)."
    )
    correlation: float = Field(
        default=0.0,
        ge=-1.0,
        le=1.0,
        description="The fraction of each value that is carried over to the next step. With 0 the "
        "signal is white noise, and with 1 it is a random walk.",
    )

    def render(self, canvas: Canvas) -> Array:
        values = random_stream(canvas.seed, canvas.name).standard_normal(
            (canvas.steps, canvas.channels)
        )
        for k in range(1, canvas.steps if self.correlation else 0):
            values[k] += self.correlation * values[k - 1]
        return np.asarray(canvas.per_channel(self.std) * values)


class Clouds(BaseSignal):
    """The power of a solar plant under broken clouds, as a fraction of its peak, from 0 to 1::

        v(k) = shade + (1 - shade) / (1 + exp(thickness(k) - clearness))

    The cloud's thickness is the sum of three Gaussian processes: a slow, a middle and a quick one.
    A little white noise is added to the power. The key ``sky`` selects the parameters. Each step is
    one second, and each seed draws different clouds.
    """

    kind: Literal["clouds"] = Field(description="The kind of signal.")
    # Keep `sky` before `offset`. The order of the fields decides how the terms of a sum or a
    # product are sorted, and therefore which random stream each term gets.
    sky: str = Field(
        default="fitted",
        description="The parameters of the cloud model. Only `fitted` comes from measurements. Its "
        "clouds cut the power to 0.3 of the peak. The others are made up, to test controllers in "
        "other weather: `quick` has clouds that pass two to five times as fast; `deep_shade` is "
        "shaded more often, and down to 0.1; `jittery` flickers from second to second; and `rough` "
        "has flicker, deep shade and few calm spells.",
    )
    offset: int = Field(
        default=0,
        ge=0,
        le=3600,
        description="The number of steps that a cloud takes to travel from one channel to the "
        "next. With 0, all channels are shaded at once. On a feeder, the clouds travel from unit "
        "to unit along the lines.",
    )

    @model_validator(mode="after")
    def _check_sky(self) -> Self:
        if self.sky not in clouds.SKIES:
            raise ValueError(f"unknown sky {self.sky!r}. {suggest_name(self.sky, clouds.SKIES)}")
        return self

    def render(self, canvas: Canvas) -> Array:
        crossing_steps, sky = self.offset * (canvas.channels - 1), clouds.SKIES[self.sky]
        power = clouds.power(
            random_stream(canvas.seed, canvas.name), canvas.steps + crossing_steps, sky
        )
        arrival_order = np.arange(canvas.channels)
        if canvas.elements and canvas.elements.ranks is not None:
            arrival_order = np.argsort(np.argsort(canvas.elements.ranks, kind="stable"))
        starts = crossing_steps - self.offset * arrival_order
        return np.column_stack([power[start : start + canvas.steps] for start in starts])


class Regulation(BaseSignal):
    """A grid operator's frequency-regulation signal, from -1 to 1::

        v(k) = clip(slow(k) + quick(k) + wander(k), -1, 1)

    The terms are two randomly driven oscillations and a small low-pass noise, fitted to the
    statistics of one measured day of PJM's RegD signal. Each step is one second, and the value
    changes every two steps. All channels are equal, and each seed draws a different signal.
    """

    kind: Literal["regulation"] = Field(description="The kind of signal.")

    def render(self, canvas: Canvas) -> Array:
        signal = regulation.signal(random_stream(canvas.seed, canvas.name), canvas.steps)
        return np.tile(signal[:, None], canvas.channels)

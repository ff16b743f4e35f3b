"""The type `Signal`, and the signals that combine other signals.

A signal is a section of the configuration that defines a value for each step and each channel,
such as a load or a reference. A channel is one component of the signal, for example for one PCC or
one unit. The signal's key `kind` selects its class. The other kinds are defined in
`synthetic_signals` and `measured_signals`, and all can be imported from here.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from psimbo.arrays import Array
from psimbo.errors import suggest_name
from psimbo.problems.measured_signals import ArraySignal, File
from psimbo.problems.signal_bases import (
    FEWEST_SAMPLES,
    MOST_UPSAMPLED,
    BaseSignal,
    Canvas,
    ElementChannels,
    Fraction,
    Measured,
    segment_indices,
    switch_steps,
    upsampled,
)
from psimbo.problems.synthetic_signals import (
    Clouds,
    Constant,
    Noise,
    Piecewise,
    Ramp,
    Regulation,
    Sine,
    Triangle,
)
from psimbo.schema import Section, listed

# These names are not used in this file, but other modules import them from it.
__all__ = ["MOST_UPSAMPLED", "ElementChannels", "Measured", "switch_steps", "upsampled"]


class Sum(BaseSignal):
    """The sum of several signals at each step k::

        v(k) = terms[0](k) + terms[1](k) + ...

    A list in place of a signal is shorthand for this kind of signal. The exception is a list of
    eight or more plain numbers or rows of numbers, which is read as a time series.
    """

    kind: Literal["sum"] = Field(description="The kind of signal.")
    terms: "list[Signal]" = Field(
        min_length=1, description="The signals that are added. Their order changes no result."
    )

    def parts(self) -> "list[Signal]":
        return self.terms

    def render(self, canvas: Canvas) -> Array:
        return np.asarray(sum(_render_sorted(self.terms, canvas)))


class Product(BaseSignal):
    """The product of several signals at each step k::

        v(k) = factors[0](k) · factors[1](k) · ...

    Each channel is multiplied separately.
    """

    kind: Literal["product"] = Field(description="The kind of signal.")
    factors: "list[Signal]" = Field(
        min_length=1, description="The signals that are multiplied. Their order changes no result."
    )

    def parts(self) -> "list[Signal]":
        return self.factors

    def render(self, canvas: Canvas) -> Array:
        return np.asarray(np.prod(list(_render_sorted(self.factors, canvas)), axis=0))


def _render_sorted(signals: "list[Signal]", canvas: Canvas) -> Iterator[Array]:
    """Yield the values of each signal, in an order that depends only on the signals' settings.

    Reordering the terms in a configuration then changes neither the random numbers nor the
    rounding.
    """
    count_by_kind: Counter[str] = Counter()
    for signal in sorted(signals, key=lambda signal: signal.model_dump_json()):
        count_by_kind[signal.kind] += 1
        yield signal.render(canvas.child(f"{signal.kind}{count_by_kind[signal.kind]}"))


class Clip(BaseSignal):
    """Another signal, saturated at a lower and an upper limit at each step k::

        v(k) = min(max(signal(k), low), high)

    All channels have the same limits.
    """

    kind: Literal["clip"] = Field(description="The kind of signal.")
    signal: "Signal" = Field(description="The signal that is limited.")
    low: float = Field(default=0.0, description="The lower limit, in the unit of the signal.")
    high: float = Field(default=1.0, description="The upper limit, in the unit of the signal.")

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.low > self.high:
            raise ValueError("`low` must not exceed `high`")
        return self

    def parts(self) -> "list[Signal]":
        return [self.signal]

    def render(self, canvas: Canvas) -> Array:
        return np.clip(self.signal.render(canvas), self.low, self.high)


class Switch(BaseSignal):
    """Several signals that follow one another over the horizon::

        v(k) = signals[i](k)    while    at[i - 1] ≤ k / steps < at[i]

    The step k is counted from the start of the run, so a signal does not restart when it takes
    over.
    """

    kind: Literal["switch"] = Field(description="The kind of signal.")
    at: list[Fraction] = Field(
        min_length=1,
        description="The times at which the next signal takes over, as increasing fractions of the "
        "horizon from 0 to 1.",
    )
    signals: "list[Signal]" = Field(
        description="The signals in the order in which they apply. The list has one more entry "
        "than `at`."
    )

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if len(self.at) + 1 != len(self.signals) or any(a >= b for a, b in pairwise(self.at)):
            raise ValueError("`at` must increase, and have one entry fewer than `signals`")
        return self

    def parts(self) -> "list[Signal]":
        return self.signals

    def render(self, canvas: Canvas) -> Array:
        segments = segment_indices(self.at, canvas.steps)
        values = np.empty((canvas.steps, canvas.channels))
        for index, signal in enumerate(self.signals):
            applies = segments == index
            values[applies] = signal.render(canvas.child(str(index)))[applies]
        return values

    def jumps(self) -> list[float]:
        return self.at


_Simple = Constant | Ramp | Sine | Triangle | Piecewise | Noise | Clouds | Regulation
_Any = _Simple | File | ArraySignal | Sum | Product | Clip | Switch
KINDS = [get_args(model.model_fields["kind"].annotation)[0] for model in get_args(_Any)]


def is_time_series(value: Any) -> bool:
    """Return whether `value` lists at least `FEWEST_SAMPLES` plain numbers or rows of numbers."""
    if not isinstance(value, list | tuple | range) or len(value) < FEWEST_SAMPLES:
        return False
    cells = (cell for row in value for cell in listed(row))
    return not any(isinstance(cell, dict | list | tuple | Section) for cell in cells)


def _expand_shorthand(value: Any) -> Any:
    """Return the mapping of keys that a signal's short form stands for.

    A number is a constant, a long list of numbers is a time series, and any other list is a sum.
    """
    if is_time_series(value):
        return {"kind": "samples", "values": value}
    if isinstance(value, list | tuple):
        return {"kind": "sum", "terms": value}
    if isinstance(value, int | float | str):
        return {"kind": "constant", "value": value}
    if isinstance(value, dict) and value.get("kind") not in KINDS:
        raise ValueError(
            f"unknown kind {value.get('kind')!r}. {suggest_name(value.get('kind'), KINDS)}"
        )
    return value


Signal = Annotated[_Any, Field(discriminator="kind"), BeforeValidator(_expand_shorthand)]

# These classes refer to `Signal`, so pydantic can finish them only now.
for _composite in (Sum, Product, Clip, Switch):
    _composite.model_rebuild()

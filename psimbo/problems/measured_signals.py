"""The signals that play back a user's time series, from a file or from an array."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from psimbo.io.measurements.options import Interval, ReadOptions
from psimbo.problems.signal_bases import Measured


class File(Measured, ReadOptions):
    """The time series in a measurement file. Each column u is converted as follows::

        v = scale · (u - subtract)                                    without peak
        v = scale · peak · (u - subtract) / max(abs(u - subtract))    with peak

    Column i goes to channel i, such as the i-th PCC or unit. If there are more columns than
    channels, the spare columns wrap around and are added to the first channels. If there are fewer
    columns than channels, the columns are reused in turn.

    On a feeder, columns are never summed. Instead, each load or unit uses the column whose heading
    is its name, its index or its kind. Without such headings, the columns are assigned in order.
    """

    kind: Literal["file"] = Field(description="The kind of signal.")
    path: str = Field(
        description="The path of a CSV, xlsx or Parquet file, which may be compressed. A relative "
        "path is looked for in the working directory, and then beside the configuration file."
    )

    @property
    def name(self) -> str:
        return self.path

    def series(self) -> Any:
        from psimbo.io.measurements.series import read_filled  # pandas is slow to import

        # A column that never falls may be the running total of an energy meter. Only loads are
        # checked for this, because solar power, a schedule or a dispatch signal may really rise
        # throughout a file.
        detect_totals = self._scenario_key == "load"
        return read_filled(self.path, self.read_options(), self.hold, detect_totals)

    def read_options(self) -> ReadOptions:
        """Return only the keys that say how the file is read."""
        return ReadOptions(**{name: getattr(self, name) for name in ReadOptions.model_fields})


def _validate_samples(values: Any) -> Any:
    """Return the samples as plain lists, or raise ValueError unless they are a table of numbers."""
    try:
        table = np.asanyarray(values)
        is_real = table.dtype.kind not in "cmM"  # complex numbers, durations and dates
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
    """Time series that are given as numbers. By default, each sample is one step k::

        v(k) = scale · (values[k] - subtract)

    The columns are converted and assigned to channels as those of a ``file`` are. A list of eight
    or more numbers, or of rows of numbers, is shorthand for this kind of signal. In Python, you can
    also give a NumPy array, or a pandas Series or DataFrame. If a pandas object is indexed by time,
    ``start`` and ``interval`` are taken from its index.
    """

    kind: Literal["samples"] = Field(description="The kind of signal.")
    values: Annotated[list[Any], BeforeValidator(_validate_samples)] = Field(
        description="The samples. Each is one number, or a row with a number for each column. "
        "They must have no gaps, and must cover the scenario's `steps`."
    )
    columns: list[str] = Field(
        default=[],
        description="A name for each column of `values`. On a feeder, each load or unit follows "
        "the column that has its name.",
    )
    start: str | None = Field(
        default=None,
        description="The date and time of the first sample in ISO 8601. It is used to align the "
        "series with other series, and it needs `interval`. With null, the series runs from its "
        "first row.",
    )
    interval: Interval | None = Field(
        default=None,
        description="The time from one sample to the next, as a number of seconds or as a text "
        "such as 1s, 15min, 1h or 1d. With null, the samples have no times, and do not set the "
        "length of a step.",
    )

    @field_validator("start", mode="before")
    @classmethod
    def _iso_time(cls, value: Any) -> str | None:
        return None if value is None else datetime.fromisoformat(str(value)).isoformat()

    @model_validator(mode="after")
    def _check_columns_and_times(self) -> Self:
        if self.columns and len(self.columns) != self.shape()[1]:
            raise ValueError("`columns` needs one name for each column of `values`")
        if self.start and not self.interval:
            raise ValueError("`start` needs the `interval` from one sample to the next")
        return self

    @property
    def name(self) -> str:
        return f"the time series in `{self._scenario_key}`"

    def seconds(self) -> float:
        return self.interval or 0.0

    def is_dated(self) -> bool:
        return bool(self.start) and not self.ignore_times

    def shape(self) -> tuple[int, int]:
        return len(self.values), np.size(self.values[0])

    def leading_empty_steps(self) -> int:
        return 0

    def _length_hint(self) -> str:
        return (
            " A table needs a row for each step. For a constant value for each channel, write "
            "`{kind: constant, value: [...]}`."
        )

    def series(self) -> Any:
        from psimbo.io.measurements.series import from_values  # pandas is slow to import

        rows = np.array(self.values).reshape(self.shape())
        names = self.columns or [f"column {index}" for index in range(rows.shape[1])]
        start = datetime.fromisoformat(self.start) if self.start else None
        return from_values(rows, names, start, self.interval or 1.0)

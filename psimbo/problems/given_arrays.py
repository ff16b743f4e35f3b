"""Turn the arrays that a Python caller gives for a scenario's signals into time series."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from psimbo.errors import InputError
from psimbo.problems.signals import ArraySignal, is_time_series

# The keys whose value is one signal. The key "signal" belongs to a signal of the kind `clip`, and
# the other three belong to a scenario.
SIGNAL_KEYS = ("load", "reference", "availability", "signal")
LISTS_OF_SIGNALS = ("terms", "factors", "signals")  # the keys of `sum`, `product` and `switch`


def convert_arrays(
    keys: Mapping[str, Any], sections: Mapping[str, Collection[str]], where: str = ""
) -> dict[str, Any]:
    """Return a scenario's `keys`, with each signal given as an array turned into `ArraySignal`.

    Converting an array to a plain list would not do, for three reasons. First, a configuration may
    hold only a limited number of plain values. Second, a list has no times and no column names.
    Third, a short list is read as a sum of signals.

    `sections` maps each task's name to the names of that task's keys whose value is a signal.
    """
    converted = dict(keys)
    for key, value in keys.items():
        if key in SIGNAL_KEYS:
            converted[key] = _convert_signal(value, where or key)
        elif key in LISTS_OF_SIGNALS and isinstance(value, list | tuple):
            converted[key] = [_convert_signal(item, where) for item in value]
        elif key in sections and isinstance(value, Mapping):
            converted[key] = {
                name: _convert_signal(item, key) if name in sections[key] else item
                for name, item in value.items()
            }
    return converted


def _convert_signal(value: Any, where: str) -> Any:
    """Convert each array in the signal `value`. `where` is the key to name in error messages."""
    if isinstance(value, Mapping):
        if value.get("kind") == "samples" and "values" in value:
            return _build_array_signal(dict(value), where)
        return convert_arrays(value, {}, where)
    if (hasattr(value, "__array__") and np.ndim(value)) or is_time_series(value):
        return _build_array_signal({"kind": "samples", "values": value}, where)
    if isinstance(value, list | tuple):
        return [_convert_signal(item, where) for item in value]
    return value


def _build_array_signal(keys: dict[str, Any], where: str) -> ArraySignal:
    """Validate the keys of a `samples` signal. A pandas object supplies its names and times."""
    values = keys["values"]
    if isinstance(values, pd.DataFrame) and not isinstance(values.columns, pd.RangeIndex):
        keys.setdefault("columns", list(map(str, values.columns)))
    if isinstance(values, pd.Series) and isinstance(values.name, str):
        keys.setdefault("columns", [values.name])
    if isinstance(values, pd.Series | pd.DataFrame):
        keys = _time_keys(values.index, where) | keys
    try:
        return ArraySignal.model_validate(keys)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, (where, *problem["loc"])))
        raise InputError(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None


def _time_keys(index: pd.Index, where: str) -> dict[str, Any]:
    """Return the keys `start` and `interval` for an index of times, or {} for any other index."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or len(index) < 2:
        return {}
    seconds = (index[1:] - index[:-1]).total_seconds().to_numpy()
    if (uneven := ~((seconds > 0.0) & (seconds == seconds[0]))).any():
        at = int(uneven.argmax())
        raise InputError(
            f"{where}: its times must rise in equal steps, but {index[at + 1]} follows "
            f"{index[at]}. Sort and resample it, or give `.to_numpy()` for one row a step."
        )
    start = {"start": index[0].isoformat()} if isinstance(index, pd.DatetimeIndex) else {}
    return start | {"interval": float(seconds[0])}

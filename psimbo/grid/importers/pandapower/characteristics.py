"""Rebuild the curves in a network file, such as a transformer's impedance versus tap position.

Only the numbers of a curve are read. Only pandapower's `Characteristic`,
`SplineCharacteristic` and `LogSplineCharacteristic` are built. Curves of other classes are skipped.
"""

import json
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.util import characteristic

# Only these options of a saved curve are passed on to SciPy's interpolator.
INTERPOLATION_OPTIONS = ("kind", "fill_value", "bounds_error", "extrapolate")


def rebuild(net: Any, table: pd.DataFrame) -> None:
    """Build the curves that `table` describes, and store them in `net.characteristic`.

    A curve of an unsupported class is left out, which matters only if an element refers to it.
    """
    curves = {}
    for index, entry in table["object"].items():
        # A curve registers itself in the network passed to its constructor, so a throwaway network
        # is passed to keep `net` unchanged.
        data, scratch = unwrap(json.loads(entry["_object"])), type(net)({})
        options = data.get("kwargs", data)
        options = {name: options[name] for name in INTERPOLATION_OPTIONS if name in options}
        if entry["_class"] == "Characteristic":
            curves[index] = characteristic.Characteristic(scratch, *_points(data))
        elif entry["_class"] in ("SplineCharacteristic", "LogSplineCharacteristic"):
            kind = data.get("interpolator_kind", "interp1d")
            curves[index] = getattr(characteristic, entry["_class"])(
                scratch, *_points(data), interpolator_kind=kind, **options
            )
    net["characteristic"] = pd.DataFrame({"object": pd.Series(curves, dtype=object)})


def _points(data: dict[str, Any]) -> list[Any]:
    """Return the x and y values of a curve. A logarithmic spline saves their base-10 logarithms."""
    if "x_vals" in data:
        return [np.array(data[name], float) for name in ("x_vals", "y_vals")]
    return [10.0 ** np.array(data[name], float) for name in ("_x_vals", "_y_vals")]


def unwrap(node: Any) -> Any:
    """Return JSON data without the wrappers in which pandapower saves arrays, tuples and series."""
    if isinstance(node, list):
        return [unwrap(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_object" not in node:
        return {key: unwrap(item) for key, item in node.items()}
    if node.get("_class") == "Series":
        return json.loads(node["_object"])["data"]
    inner = unwrap(node["_object"])
    return tuple(inner) if node.get("_class") == "tuple" else inner

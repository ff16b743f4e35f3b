"""Rebuild the curves of a network file, such as a transformer's impedance over its tap position.

Only their numbers are read. The classes are these three of pandapower's, whatever a file names.
"""

import json
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.util import characteristic

INTERPOLATION = ("kind", "fill_value", "bounds_error", "extrapolate")


def rebuild(net: Any, table: pd.DataFrame) -> None:
    """A curve of another kind is left out, which matters only if an element refers to it."""
    curves = {}
    for index, entry in table["object"].items():
        data, scratch = plain(json.loads(entry["_object"])), type(net)({})
        options = data.get("kwargs", data)
        options = {name: options[name] for name in INTERPOLATION if name in options}
        if entry["_class"] == "Characteristic":
            curves[index] = characteristic.Characteristic(scratch, *_points(data))
        elif entry["_class"] in ("SplineCharacteristic", "LogSplineCharacteristic"):
            kind = data.get("interpolator_kind", "interp1d")
            curves[index] = getattr(characteristic, entry["_class"])(
                scratch, *_points(data), interpolator_kind=kind, **options
            )
    net["characteristic"] = pd.DataFrame({"object": pd.Series(curves, dtype=object)})


def _points(data: dict[str, Any]) -> list[Any]:
    if "x_vals" in data:
        return [np.array(data[name], float) for name in ("x_vals", "y_vals")]
    return [10.0 ** np.array(data[name], float) for name in ("_x_vals", "_y_vals")]


def plain(node: Any) -> Any:
    """Less the wrappings in which pandapower saves arrays, tuples and series."""
    if isinstance(node, list):
        return [plain(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_object" not in node:
        return {key: plain(item) for key, item in node.items()}
    if node.get("_class") == "Series":
        return json.loads(node["_object"])["data"]
    inner = plain(node["_object"])
    return tuple(inner) if node.get("_class") == "tuple" else inner

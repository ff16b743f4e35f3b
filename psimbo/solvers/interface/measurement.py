"""What a controller gets at each step."""

from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.interface.checks import numbers
from psimbo.solvers.interface.model import Model, checked_weights


@dataclass(frozen=True)
class Layout:
    """Where each part of a measurement lies in its one array. Kernels rely on the order."""

    size: int
    pccs: int
    outputs: int
    batteries: int
    places: dict[str, slice]
    width: int


@cache
def layout_of(size: int, pccs: int, outputs: int, batteries: int = 0) -> Layout:
    widths = dict.fromkeys(("applied", "lower", "upper", "preferred"), size)
    widths |= {"pcc": pccs, "outputs": outputs, "charge": batteries}
    widths |= {"pcc_reference": pccs, "reference": pccs}
    ends = dict(zip(widths, accumulate(widths.values()), strict=True))
    places = {name: slice(end - widths[name], end) for name, end in ends.items()}
    return Layout(size, pccs, outputs, batteries, places, ends["reference"])


def _part(name: str) -> Any:
    def read(self: "Measurement") -> Array | None:
        values = self._values[self._layout.places[name]]
        return values if values.size else None

    return property(read)


class Measurement:
    """The units' reports and the meters' samples, as they have arrived. A lost one repeats the
    last. The arguments are also its attributes, each a flat array or None.

    Args:
        applied: what each unit gave.
        lower, upper: each unit's limits. For one that follows the weather, `upper` is what is
            available.
        preferred: what each owner wants.
        outputs: the measured voltages and loadings.
        pcc: the measured PCC powers.
        reference: the newest one for them, which comes with `pcc`.
        pcc_reference: the one that held when `pcc` was sampled. The default is `reference`.
        weights: the owners' W, if it changes. The default is the model's.
        charge: of each of the model's `batteries`, as a share of its energy.
    """

    __slots__ = ("_layout", "_values", "weights")
    applied, lower, upper = _part("applied"), _part("lower"), _part("upper")
    preferred, outputs, pcc = _part("preferred"), _part("outputs"), _part("pcc")
    reference, pcc_reference = _part("reference"), _part("pcc_reference")
    charge = _part("charge")

    def __init__(
        self,
        *,
        applied: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        preferred: ArrayLike,
        outputs: ArrayLike | None = None,
        pcc: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        pcc_reference: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        charge: ArrayLike | None = None,
    ) -> None:
        if pcc is not None and reference is None:
            raise ValueError("pcc needs its reference")
        size, pccs, count, batteries = (
            0 if part is None else np.size(part) for part in (applied, pcc, outputs, charge)
        )
        parts = {
            "applied": numbers("applied", applied, size),
            "lower": numbers("lower", lower, size, bound=True),
            "upper": numbers("upper", upper, size, bound=True),
            "preferred": numbers("preferred", preferred, size),
        }
        if (parts["lower"] > parts["upper"]).any():
            raise ValueError("lower must not exceed upper")
        if outputs is not None:
            parts["outputs"] = numbers("outputs", outputs, count)
        if charge is not None:
            parts["charge"] = numbers("charge", charge, batteries)
        if pcc is not None and reference is not None:
            then = reference if pcc_reference is None else pcc_reference
            given = {"pcc": pcc, "reference": reference, "pcc_reference": then}
            parts |= {name: numbers(name, value, pccs) for name, value in given.items()}
        self._layout = layout_of(size, pccs, count, batteries)
        self._values = np.concatenate([parts.get(name, ()) for name in self._layout.places])
        self.weights = None if weights is None else checked_weights(weights)

    def __repr__(self) -> str:
        given = ((name, getattr(self, name)) for name in (*self._layout.places, "weights"))
        return f"Measurement({', '.join(f'{n}={v!r}' for n, v in given if v is not None)})"


def packed(values: Array, layout: Layout, weights: Array | None) -> Measurement:
    """From an array of its own, with no checks: a plant makes one every few microseconds."""
    measurement = object.__new__(Measurement)
    measurement._values, measurement._layout, measurement.weights = values, layout, weights
    return measurement


def changed(measurement: Measurement, **parts: Array) -> Measurement:
    """A copy with other values for some of its parts, which are not checked."""
    values, layout = measurement._values.copy(), measurement._layout
    for name, part in parts.items():
        values[layout.places[name]] = part
    return packed(values, layout, measurement.weights)


def check_fit(measurement: object, model: Model) -> None:
    """Raise ValueError unless it is a measurement whose sizes are those of the model."""
    if not isinstance(measurement, Measurement):
        raise ValueError(f"act needs a psimbo.Measurement; got {type(measurement).__name__}")
    layout, weights = measurement._layout, measurement.weights
    # Without a sensitivity, a limit that is one number serves any count of outputs.
    counted = model.low is not None and (model.sensitivity is not None or model.low.size > 1)
    for name, found, rows in (
        ("applied", layout.size, model.weights),
        ("pcc", layout.pccs, model.pcc_sensitivity),
        ("outputs", layout.outputs, model.low if counted else None),
        ("charge", layout.batteries, model.batteries),
    ):
        if rows is not None and found != len(rows) and (found or name == "applied"):
            raise ValueError(f"{name} has {found} entries, and the model {len(rows)}")
    if weights is not None and len(weights) != model.size:
        raise ValueError(f"weights has {len(weights)} rows, and the model {model.size}")

"""The measurement that a controller receives at each step, stored as one flat array."""

from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.interface.checks import checked_array
from psimbo.solvers.interface.model import Model, checked_weights


@dataclass(frozen=True)
class Layout:
    """The position of each part of a measurement (such as `applied`) in the flat array.

    Compiled kernels index the array directly, so they rely on the order that `layout_of` sets.
    """

    size: int  # the number of entries of a set-point
    pccs: int  # the number of points of common coupling
    outputs: int  # the number of measured voltages and loadings
    batteries: int  # the number of reported states of charge
    places: dict[str, slice]  # maps each part's name to its slice of the array
    width: int  # the length of the whole array


@cache
def layout_of(size: int, pccs: int, outputs: int, batteries: int = 0) -> Layout:
    """Return the layout for the given counts. Equal arguments give the same cached object."""
    widths = dict.fromkeys(("applied", "lower", "upper", "preferred"), size)
    widths |= {"pcc": pccs, "outputs": outputs, "charge": batteries}
    widths |= {"pcc_reference": pccs, "reference": pccs}
    ends = dict(zip(widths, accumulate(widths.values()), strict=True))
    places = {name: slice(end - widths[name], end) for name, end in ends.items()}
    return Layout(size, pccs, outputs, batteries, places, ends["reference"])


def _part_property(name: str) -> Any:
    """Return a property whose value is a measurement's part `name`, or None if that is absent."""

    def read(self: "Measurement") -> Array | None:
        values = self._values[self._layout.places[name]]
        return values if values.size else None

    return property(read)


class Measurement:
    """The reports of the units and the readings of the meters, as they reach the controller.

    Measurements may be late or noisy. A lost measurement is replaced by the previous one, and
    nothing marks it as lost. Use the same units of measure as in the :class:`~psimbo.Model`; the
    benchmark's feeders use kW, kvar and per unit. Each parameter is also an attribute, which is a
    flat array or None. Only ``weights`` may be a matrix.

    Parameters
    ----------
    applied : array_like, shape (n,)
        The power that each unit delivered.
    lower : float or array_like, shape (n,)
        The lower limit of each unit, which may be infinite.
    upper : float or array_like, shape (n,)
        The upper limit of each unit, which may be infinite. For a weather-dependent unit,
        this is the available power.
    preferred : array_like, shape (n,)
        The set-point that each unit's owner prefers.
    outputs : array_like, optional
        The measured voltages and branch loadings.
    pcc : array_like, optional
        The measured power at each point of common coupling (PCC).
    reference : array_like, optional
        The newest reference (target) for the power at each PCC. It is required with ``pcc``.
    pcc_reference : array_like, optional
        The reference that was in force when ``pcc`` was sampled. The default is ``reference``.
    weights : array_like, shape (n,) or (n, n), optional
        The present value of the cost's weight matrix W, or its diagonal. Give it if W changes with
        time. By default the model's W applies.
    charge : array_like, optional
        The state of charge of each of the model's ``batteries``, as a fraction of its capacity.

    Raises
    ------
    ValueError
        If the sizes disagree, a reading is not finite, or ``lower`` exceeds ``upper``.

    Examples
    --------
    Two solar units, of which the second is curtailed from 90 kW to 60 kW:

    >>> import psimbo
    >>> measurement = psimbo.Measurement(
    ...     applied=[80, 60], lower=0, upper=[80, 90], preferred=[100, 100], outputs=[1.04]
    ... )
    >>> (measurement.upper - measurement.applied).tolist()
    [0.0, 30.0]
    >>> measurement.pcc is None
    True
    """

    __slots__ = ("_layout", "_values", "weights")
    applied, lower, upper = (
        _part_property("applied"),
        _part_property("lower"),
        _part_property("upper"),
    )
    preferred, outputs, pcc = (
        _part_property("preferred"),
        _part_property("outputs"),
        _part_property("pcc"),
    )
    reference, pcc_reference = _part_property("reference"), _part_property("pcc_reference")
    charge = _part_property("charge")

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
        size, pccs, output_count, batteries = (
            0 if part is None else np.size(part) for part in (applied, pcc, outputs, charge)
        )
        parts = {
            "applied": checked_array("applied", applied, size),
            "lower": checked_array("lower", lower, size, bound=True),
            "upper": checked_array("upper", upper, size, bound=True),
            "preferred": checked_array("preferred", preferred, size),
        }
        if (parts["lower"] > parts["upper"]).any():
            raise ValueError("lower must not exceed upper")
        if outputs is not None:
            parts["outputs"] = checked_array("outputs", outputs, output_count)
        if charge is not None:
            parts["charge"] = checked_array("charge", charge, batteries)
        if pcc is not None and reference is not None:
            sampled_reference = reference if pcc_reference is None else pcc_reference
            pcc_parts = {"pcc": pcc, "reference": reference, "pcc_reference": sampled_reference}
            parts |= {name: checked_array(name, value, pccs) for name, value in pcc_parts.items()}
        self._layout = layout_of(size, pccs, output_count, batteries)
        self._values = np.concatenate([parts.get(name, ()) for name in self._layout.places])
        self.weights = None if weights is None else checked_weights(weights)

    def __repr__(self) -> str:
        given = ((name, getattr(self, name)) for name in (*self._layout.places, "weights"))
        return f"Measurement({', '.join(f'{n}={v!r}' for n, v in given if v is not None)})"


def wrap_array(values: Array, layout: Layout, weights: Array | None) -> Measurement:
    """Return a measurement that wraps `values`, which the caller must not reuse.

    Nothing is checked or copied, because a simulated plant creates a measurement every few
    microseconds.
    """
    measurement = object.__new__(Measurement)
    measurement._values, measurement._layout, measurement.weights = values, layout, weights
    return measurement


def replace_parts(measurement: Measurement, **parts: Array) -> Measurement:
    """Return a copy of `measurement` in which the named parts have new, unchecked values."""
    values, layout = measurement._values.copy(), measurement._layout
    for name, part in parts.items():
        values[layout.places[name]] = part
    return wrap_array(values, layout, measurement.weights)


def check_sizes(measurement: object, model: Model) -> None:
    """Raise ValueError unless `measurement` is a Measurement whose sizes match those of `model`.

    The parts `pcc`, `outputs` and `charge` are compared only if both the measurement and the model
    have them.
    """
    if not isinstance(measurement, Measurement):
        raise ValueError(f"act needs a psimbo.Measurement; got {type(measurement).__name__}")
    layout, weights = measurement._layout, measurement.weights
    # A model with no sensitivity and with scalar limits fits any number of outputs.
    knows_outputs = model.low is not None and (model.sensitivity is not None or model.low.size > 1)
    for name, count, rows in (
        ("applied", layout.size, model.weights),
        ("pcc", layout.pccs, model.pcc_sensitivity),
        ("outputs", layout.outputs, model.low if knows_outputs else None),
        ("charge", layout.batteries, model.batteries),
    ):
        if rows is not None and count != len(rows) and (count or name == "applied"):
            raise ValueError(f"{name} has {count} entries, and the model {len(rows)}")
    if weights is not None and len(weights) != model.size:
        raise ValueError(f"weights has {len(weights)} rows, and the model {model.size}")

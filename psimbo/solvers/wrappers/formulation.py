"""Options that every algorithm takes as a controller, which change the problem that it is given."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers import registry
from psimbo.solvers.interface.checks import flag, number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import (
    Layout,
    Measurement,
    changed,
    check_fit,
    layout_of,
    packed,
)
from psimbo.solvers.interface.model import Model, as_matrix

NETWORK_MODELS = ("given", "balanced", "none")


@dataclass(frozen=True)
class Formulation:
    beta: float | None = None  # in place of the model's
    scaled: bool = False  # it works on √W · x, so that a step moves cheap units more than dear ones
    hold_pcc: bool = False  # the PCCs' misses are outputs with the limit 0, and no part of the cost
    feedforward: bool = False  # a PCC's reading is held against the newest reference
    network_model: str = "given"  # or "balanced", with S averaged over the phases; or "none"

    def __post_init__(self) -> None:
        if self.beta is not None:
            number("beta", self.beta, closed=True)
        for name in ("scaled", "hold_pcc", "feedforward"):
            flag(name, getattr(self, name))
        if self.network_model not in NETWORK_MODELS:
            raise ValueError(f"network_model must be one of {', '.join(NETWORK_MODELS)}")

    @classmethod
    def split(cls, algorithm: Any, options: dict[str, Any]) -> tuple["Formulation", dict[str, Any]]:
        """With the remaining options. A class that takes one of these names itself gets it."""
        own = registry.defaults(algorithm)
        names = {field.name for field in fields(cls)} - set(options if own is None else own)
        taken = {name: options[name] for name in names & options.keys()}
        return cls(**taken), {name: value for name, value in options.items() if name not in taken}

    def around(
        self, make: Callable[[Model, ArrayLike], Controller], model: Model, x0: ArrayLike
    ) -> Controller:
        """The controller that `make` gives for the problem in this form."""
        if self.beta is not None:
            model = model._with(beta=self.beta)
        if self.network_model != "given":
            model = model._with(
                sensitivity=_balanced(model) if self.network_model == "balanced" else None
            )
        if self.scaled or self.hold_pcc or self.feedforward:
            return _Reformulated(model, x0, self, make)
        return make(model, x0)


class _Reformulated(Controller):
    def __init__(
        self,
        model: Model,
        x0: ArrayLike,
        form: Formulation,
        make: Callable[[Model, ArrayLike], Controller],
    ) -> None:
        super().__init__(model, x0)
        self._feedforward = form.feedforward
        self._holds = form.hold_pcc and model.pcc_sensitivity is not None
        weights, own = as_matrix(model.weights), _holding(model) if self._holds else model
        self._scales = scales = np.sqrt(weights.diagonal()) if form.scaled else np.ones(model.size)
        if not scales.all():
            raise ValueError("`scaled` needs a positive weight for every entry of x")
        self._ratings, self._products = model.ratings * scales, np.outer(scales, scales)
        given = {"pcc_sensitivity": own.pcc_sensitivity, "sensitivity": own.sensitivity}
        rows = {name: found / scales for name, found in given.items() if found is not None}
        own = own._with(weights=weights / self._products, ratings=self._ratings, **rows)
        self._inner, self._of_units = make(own, self.x0 * scales), np.tile(scales, 4)

    def act(self, measurement: Measurement) -> Array:
        check_fit(measurement, self.model)
        if self._feedforward and measurement.reference is not None:
            measurement = changed(measurement, pcc_reference=measurement.reference)
        values, layout = measurement._values.copy(), measurement._layout
        if self._holds:
            values, layout = self._with_misses(measurement)
        values[: self._of_units.size] *= self._of_units
        if (weights := measurement.weights) is not None:
            weights = as_matrix(weights) / self._products
        x = np.asarray(self._inner.act(packed(values, layout, weights)), float).ravel()
        return np.where(x == self._ratings, self.model.ratings, x / self._scales)

    def _with_misses(self, measurement: Measurement) -> tuple[Array, Layout]:
        limited, outputs = self.model.sensitivity is not None, measurement.outputs
        if measurement.pcc is None or (limited and outputs is None):
            raise ValueError("with `hold_pcc`, every measurement needs all of the model's meters")
        misses = measurement.pcc - measurement.pcc_reference
        outputs = np.append(outputs, misses) if limited else misses
        units = measurement._values[: self._of_units.size]
        return np.append(units, outputs), layout_of(self.model.size, 0, outputs.size)


def _balanced(model: Model) -> Array | None:
    """S as a balanced model of the network has it: the same for all phases of a place."""
    if model.sensitivity is None or model.phases is None:
        return model.sensitivity
    _, places, counts = np.unique(model.phases, return_inverse=True, return_counts=True)
    sums = np.zeros((counts.size, model.size))
    np.add.at(sums, places, model.sensitivity)
    return np.asarray((sums / counts[:, None])[places])


def _holding(model: Model) -> Model:
    """With the PCCs' misses as its last outputs, whose limits are both 0."""
    J, S, low, high = model.pcc_sensitivity, model.sensitivity, model.low, model.high
    assert J is not None
    if low is None or high is None:
        return model._with(pcc_sensitivity=None, sensitivity=J, low=0.0, high=0.0)
    if S is None:
        raise ValueError("`hold_pcc` needs the model's `sensitivity`")
    low, high = (np.pad(ends, (0, len(J))) for ends in (low, high))
    model = model._with(phases=None)
    return model._with(pcc_sensitivity=None, sensitivity=np.vstack([S, J]), low=low, high=high)

"""The options of `make_controller` that restate the problem before an algorithm receives it.

Together, these options are called the "formulation". A PCC is a point of common coupling.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers import registry
from psimbo.solvers.interface.checks import checked_flag, checked_number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import (
    Layout,
    Measurement,
    check_sizes,
    layout_of,
    replace_parts,
    wrap_array,
)
from psimbo.solvers.interface.model import Model, as_matrix

NETWORK_MODELS = ("given", "balanced", "none")


@dataclass(frozen=True)
class Formulation:
    """The form in which an algorithm receives the problem. See `make_controller` for details."""

    beta: float | None = None  # replaces the model's β
    scaled: bool = False  # the algorithm works on the variables √(W_ii) · x_i
    hold_pcc: bool = False  # the tracking errors at the PCCs are constrained to 0, not penalised
    feedforward: bool = False  # a PCC's reading is compared with the newest reference
    network_model: str = "given"  # "balanced" averages S over the phases, and "none" removes S

    def __post_init__(self) -> None:
        if self.beta is not None:
            checked_number("beta", self.beta, closed=True)
        for name in ("scaled", "hold_pcc", "feedforward"):
            checked_flag(name, getattr(self, name))
        if self.network_model not in NETWORK_MODELS:
            raise ValueError(f"network_model must be one of {', '.join(NETWORK_MODELS)}")

    @classmethod
    def split(cls, algorithm: Any, options: dict[str, Any]) -> tuple["Formulation", dict[str, Any]]:
        """Return the formulation that `options` asks for, and the options left for the algorithm.

        An option stays with the algorithm if its class has a parameter of that name, or accepts
        `**kwargs`.
        """
        class_options = registry.defaults(algorithm)
        names = {field.name for field in fields(cls)} - set(
            options if class_options is None else class_options
        )
        taken = {name: options[name] for name in names & options.keys()}
        return cls(**taken), {name: value for name, value in options.items() if name not in taken}

    def build_controller(
        self, make: Callable[[Model, ArrayLike], Controller], model: Model, x0: ArrayLike
    ) -> Controller:
        """Restate the problem of `model`, and call `make` to build a controller for the result."""
        if self.beta is not None:
            model = model._replace(beta=self.beta)
        if self.network_model != "given":
            model = model._replace(
                sensitivity=_balanced_sensitivity(model)
                if self.network_model == "balanced"
                else None
            )
        if self.scaled or self.hold_pcc or self.feedforward:
            return _Reformulated(model, x0, self, make)
        return make(model, x0)


class _Reformulated(Controller):
    """Runs an inner controller on the restated problem, converting measurements and set-points."""

    def __init__(
        self,
        model: Model,
        x0: ArrayLike,
        formulation: Formulation,
        make: Callable[[Model, ArrayLike], Controller],
    ) -> None:
        super().__init__(model, x0)
        self._feedforward = formulation.feedforward
        self._holds_pcc = formulation.hold_pcc and model.pcc_sensitivity is not None
        weights, restated = (
            as_matrix(model.weights),
            _with_pcc_constraints(model) if self._holds_pcc else model,
        )
        self._scales = scales = (
            np.sqrt(weights.diagonal()) if formulation.scaled else np.ones(model.size)
        )
        if not scales.all():
            raise ValueError("`scaled` needs a positive weight for every entry of x")
        self._scaled_ratings, self._weight_scales = model.ratings * scales, np.outer(scales, scales)
        jacobians = {
            "pcc_sensitivity": restated.pcc_sensitivity,
            "sensitivity": restated.sensitivity,
        }
        scaled_jacobians = {
            name: jacobian / scales for name, jacobian in jacobians.items() if jacobian is not None
        }
        restated = restated._replace(
            weights=weights / self._weight_scales, ratings=self._scaled_ratings, **scaled_jacobians
        )
        self._inner = make(restated, self.x0 * scales)
        self._report_scales = np.tile(scales, 4)  # for applied, lower, upper and preferred

    def act(self, measurement: Measurement) -> Array:
        check_sizes(measurement, self.model)
        if self._feedforward and measurement.reference is not None:
            measurement = replace_parts(measurement, pcc_reference=measurement.reference)
        values, layout = measurement._values.copy(), measurement._layout
        if self._holds_pcc:
            values, layout = self._with_pcc_errors(measurement)
        values[: self._report_scales.size] *= self._report_scales
        if (weights := measurement.weights) is not None:
            weights = as_matrix(weights) / self._weight_scales
        x = np.asarray(self._inner.act(wrap_array(values, layout, weights)), float).ravel()
        # A rating means "not curtailed", so undoing the scaling must return it with no rounding
        # error.
        return np.where(x == self._scaled_ratings, self.model.ratings, x / self._scales)

    def _with_pcc_errors(self, measurement: Measurement) -> tuple[Array, Layout]:
        """Return a measurement's array and layout with the PCCs' errors appended to the outputs."""
        has_outputs, outputs = self.model.sensitivity is not None, measurement.outputs
        if measurement.pcc is None or (has_outputs and outputs is None):
            raise ValueError("with `hold_pcc`, every measurement needs all of the model's meters")
        pcc_errors = measurement.pcc - measurement.pcc_reference
        outputs = np.append(outputs, pcc_errors) if has_outputs else pcc_errors
        reports = measurement._values[: self._report_scales.size]
        return np.append(reports, outputs), layout_of(self.model.size, 0, outputs.size)


def _balanced_sensitivity(model: Model) -> Array | None:
    """Return S with each row replaced by the mean over the phases of its bus or branch."""
    if model.sensitivity is None or model.phases is None:
        return model.sensitivity
    _, groups, counts = np.unique(model.phases, return_inverse=True, return_counts=True)
    sums = np.zeros((counts.size, model.size))
    np.add.at(sums, groups, model.sensitivity)
    return np.asarray((sums / counts[:, None])[groups])


def _with_pcc_constraints(model: Model) -> Model:
    """Return a model with the PCCs' tracking errors appended as outputs that must equal 0."""
    J, S, low, high = model.pcc_sensitivity, model.sensitivity, model.low, model.high
    assert J is not None
    if low is None or high is None:
        return model._replace(pcc_sensitivity=None, sensitivity=J, low=0.0, high=0.0)
    if S is None:
        raise ValueError("`hold_pcc` needs the model's `sensitivity`")
    low, high = (np.pad(ends, (0, len(J))) for ends in (low, high))
    model = model._replace(phases=None)
    return model._replace(pcc_sensitivity=None, sensitivity=np.vstack([S, J]), low=low, high=high)

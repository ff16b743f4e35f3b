"""Any solver as a controller."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import sets
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.jit import kernel
from psimbo.solvers import registry
from psimbo.solvers.interface.checks import checked_vector
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Layout, Measurement, check_fit
from psimbo.solvers.interface.model import Model, as_matrix, checked_model
from psimbo.solvers.interface.solver import Solver, stepper
from psimbo.solvers.wrappers.causal_cost import CausalCost
from psimbo.solvers.wrappers.formulation import Formulation
from psimbo.solvers.wrappers.modelled_cost import ModelledCost

STILL, MOVED, NOT_FINITE = range(3)
AT_LIMIT = 1e-12  # a set-point this close below its limit, relative to it, is at the limit


def make_controller(name: str | type, model: Model, x0: ArrayLike, **options: Any) -> Controller:
    """Build any algorithm as a controller for `model`, whose units begin at `x0`.

    `name` is a built-in name, "path/to/file.py:Class", "package.module:Class" or a class, of a
    solver or of a controller. Every one takes `delay`, in place of the model's, and the options
    of `Formulation`.
    """
    return build(registry.label(name), registry.load(name), model, x0, options)


def build(
    name: str, algorithm: Any, model: Model, x0: ArrayLike, options: dict[str, Any]
) -> Controller:
    """`make_controller` for a class that is loaded."""
    form, options = Formulation.split(algorithm, options)
    return form.around(partial(_build, name, algorithm, options), checked_model(model), x0)


def _build(
    name: str, algorithm: Any, options: dict[str, Any], model: Model, x0: ArrayLike
) -> Controller:
    if not registry.is_controller(algorithm):
        return Adapter(model, x0, name, algorithm, options)
    registry.check_options(name, algorithm, options)
    options, x0 = dict(options), checked_vector("x0", x0, model.size)
    if "delay" in options and not registry.takes_delay(algorithm):
        model = model.told(options.pop("delay"))
    return cast(Controller, algorithm(model=model, x0=x0, **options))


class Adapter(Controller):
    """From each measurement it forms what a solver needs: the gradient

        ∇f = βJᵀ(pcc - its reference) + W(applied - preferred)

    and the set, which is the box with the limits on the measured outputs. Where the solver's
    set-point is at a unit's availability, the unit gets its rating, and so follows the sun.
    """

    def __init__(
        self, model: Model, x0: ArrayLike, name: str, solver_class: Any, options: dict[str, Any]
    ) -> None:
        super().__init__(model, x0)
        blind = model.low is not None and model.sensitivity is None
        if blind and not registry.is_local(solver_class):
            raise ValueError(f"{name} needs the model's `sensitivity` to hold its limits")
        options, x0 = _told(solver_class, model) | options, self.x0.copy()
        self.solver: Any = registry.build(name, solver_class, x0, model.spectrum, options)
        self._step, self._observe = stepper(self.solver), getattr(self.solver, "observe", None)
        self._prefers = model.low is not None and getattr(solver_class, "needs_preferred", False)
        # For a solver that takes the cost itself: gives that, and the time of the measurement.
        self.oracle: Callable[[], tuple[Any, float]] | None = None
        self._modelled = ModelledCost(model) if self._observe else None
        self._causal: CausalCost | None = None
        self._layout: Layout | None = None
        self._weights = as_matrix(model.weights)
        self._limits: Any = None

    def act(self, measurement: Measurement) -> Array:
        if getattr(measurement, "_layout", False) is not self._layout:
            self._fit(measurement)
        model, gradient, weights = self.model, np.empty(self.model.size), self._weights
        if measurement.weights is not None:
            check_fit(measurement, model)
            weights = as_matrix(measurement.weights)
        news = _gradient(measurement._values, weights, self._pull, self._bounds, gradient)
        if news == NOT_FINITE:
            raise ValueError("the gradient is not finite")
        if self._outputs is not None:
            self._limits = self._with_outputs(measurement)
        elif news == MOVED:
            self._limits = sets.unchecked_box(self._bounds.copy())
        if self._prefers:
            self.solver.prefer(measurement.preferred.copy())
        if self._observe:
            self._observe(*self._cost(measurement))

        if model.exact_devices:
            return self._step(gradient, self._limits, None).copy()
        x = self._step(gradient, self._limits, measurement._values[: model.size].copy()).copy()
        if not model.foresight and x.size == model.size:
            _uncap(x, self._bounds, model.ratings)
        return x

    def _fit(self, measurement: Measurement) -> None:
        """Check a measurement of a new shape against the model. A meter that is absent, or that the
        model has no use for, drops out of the gradient or the set."""
        check_fit(measurement, self.model)
        model, layout = self.model, measurement._layout
        if layout == self._layout:  # a copy of this controller holds an equal one
            self._layout = layout
            return
        J, S = model.pcc_sensitivity, model.sensitivity
        self._layout, self._outputs = layout, None
        self._bounds = np.full((2, model.size, 1), np.nan)  # of the last measurement
        self._pull = np.zeros((layout.pccs, model.size))
        if J is not None and layout.pccs:
            self._pull = model.beta * J
        if model.low is not None and model.high is not None and layout.outputs:
            self._outputs = OutputLimits(
                measurement.lower,
                measurement.upper,
                np.zeros((layout.outputs, model.size)) if S is None else S,
                measurement.outputs,
                measurement.applied,
                model.low,
                model.high,
            )

    def _with_outputs(self, measurement: Measurement) -> OutputLimits:
        assert self._outputs
        lower, upper, at = measurement.lower, measurement.upper, measurement.applied
        self._outputs = self._outputs.changed(
            lower=lower, upper=upper, measured=measurement.outputs, at=at
        )
        return self._outputs

    def _cost(self, measurement: Measurement) -> tuple[Any, float]:
        """Return the cost to hand to the solver's `observe`, and the time of the measurement."""
        if self.oracle is None:
            assert self._modelled
            return self._modelled, self._modelled.add(measurement)
        cost, now = self.oracle()
        if self._causal is None:
            self._causal = CausalCost(cost)
        self._causal._now = now
        return self._causal, now


def _told(solver_class: Any, model: Model) -> dict[str, Any]:
    """The options that a solver gets from the model, unless it is given its own."""
    told = solver_class._options_from(model) if issubclass(solver_class, Solver) else {}
    if registry.needs_hessian(solver_class):
        told["hessian"] = model.hessian
    if model.delay and not registry.is_local(solver_class):
        told["delay"] = model.delay
    return dict(told)


@kernel
def _gradient(values: Array, weights: Array, pull: Array, bounds: Array, out: Array) -> int:
    """From a measurement's array, with `pull` = βJ. It updates `bounds`, and says if they moved."""
    pccs, size = pull.shape
    moved = False
    out[:] = 0.0
    for i in range(size):
        off = values[i] - values[3 * size + i]
        for j in range(size):  # by rows, since W is symmetric; that order is vectorised
            out[j] += weights[i, j] * off
        for side in range(2):
            moved = moved or bounds[side, i, 0] != values[(1 + side) * size + i]
            bounds[side, i, 0] = values[(1 + side) * size + i]
    for pcc in range(pccs):
        miss = values[4 * size + pcc] - values[values.size - 2 * pccs + pcc]
        for i in range(size):
            out[i] += pull[pcc, i] * miss
    if not vectors.finite(out):
        return NOT_FINITE
    return MOVED if moved else STILL


@kernel
def _uncap(x: Array, bounds: Array, ratings: Array) -> None:
    for i in range(x.size):
        upper = bounds[1, i, 0]
        if x[i] >= upper - AT_LIMIT * abs(upper) and ratings[i] < np.inf:
            x[i] = max(x[i], ratings[i])

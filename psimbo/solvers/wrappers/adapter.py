"""Build a controller from any algorithm. A solver is wrapped in an adapter for that purpose."""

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
from psimbo.solvers.interface.measurement import Layout, Measurement, check_sizes
from psimbo.solvers.interface.model import Model, as_matrix, checked_model
from psimbo.solvers.interface.solver import Solver, stepper
from psimbo.solvers.wrappers.causal_cost import CausalCost
from psimbo.solvers.wrappers.formulation import Formulation
from psimbo.solvers.wrappers.modelled_cost import ModelledCost

# The statuses that `_form_gradient` returns.
BOUNDS_UNCHANGED, BOUNDS_CHANGED, NOT_FINITE = range(3)
# The relative tolerance for rounding, within which a set-point counts as being at its upper limit.
LIMIT_TOLERANCE = 1e-12


def make_controller(name: str | type, model: Model, x0: ArrayLike, **options: Any) -> Controller:
    """Build a controller from any algorithm, whether that is a solver or a controller.

    A solver is wrapped in an adapter, which forms this gradient from each measurement::

        ∇f = β Jᵀ (pcc - pcc_reference) + W (applied - preferred)

    Here ``pcc`` is the power at the points of common coupling (PCCs). The solver's feasible set is
    the box of the units' limits. If the model has limits on outputs (voltages and branch loadings),
    these limits are linearised and added to the set. Without PCC readings the gradient has no PCC
    term, and without readings of the outputs the set is only the box.

    A set-point that equals the available power is raised to the unit's rating, so that the unit
    stays uncurtailed if more power becomes available. You can reach the wrapped
    solver as ``controller.solver``, unless ``scaled``, ``hold_pcc`` or ``feedforward`` is set.

    Parameters
    ----------
    name : str or type
        A built-in name such as ``"pogd"`` or ``"adaptive"``, a class, or the name of a class as
        ``"path/to/file.py:Class"`` or ``"package.module:Class"``.
    model : Model
        What the controller knows of the plant in advance.
    x0 : array_like, shape (n,)
        The set-point that the units apply before the first measurement.
    **options
        The options of the algorithm's class. ``make_controller`` itself handles the options under
        Other Parameters, with two exceptions. If the class names one of them in its signature, the
        class receives it and must apply it. A class that accepts ``**kwargs`` receives, and must
        apply, all of them except ``delay``.

    Returns
    -------
    Controller
        The controller, whose method ``act`` returns a set-point for each measurement.

    Other Parameters
    ----------------
    delay : int or "auto", optional
        The number of steps by which each measurement is late, where a step is one call of ``act``.
        It replaces the model's delay. For a solver, ``"auto"`` estimates the delay.
    beta : float, optional
        The weight β of the tracking error at the PCCs, in place of the model's. The benchmark still
        evaluates the run with the scenario's β.
    network_model : {"given", "balanced", "none"}, default "given"
        Which sensitivity S of the outputs the algorithm receives. ``"given"`` is the model's S,
        ``"balanced"`` averages that S over the phases of each bus or branch, and ``"none"``
        withholds it.
    scaled : bool, default False
        Whether the algorithm works on the scaled variables √(W_ii) · x_i instead of x_i. A gradient
        step then moves units with small weights more than units with large weights.
    hold_pcc : bool, default False
        Whether the tracking error at each PCC is constrained to 0 instead of being penalised in the
        cost. ``primal_dual`` then enforces this constraint with a Lagrange multiplier.
    feedforward : bool, default False
        Whether a late PCC reading is compared with the newest reference (the target for the PCC
        power), instead of the reference at the time of the reading. Leave it off for a solver that
        already compensates for the delay by prediction.

    Raises
    ------
    ValueError
        If the name or an option is unknown, a value is out of range, or the model lacks something
        that the algorithm needs.

    Examples
    --------
    A solar unit delivers 80 kW and raises its voltage to 1.06 p.u. POGD curtails it by the 10 kW
    that bring the voltage back to its limit:

    >>> import psimbo
    >>> model = psimbo.Model(weights=[1], ratings=[100], sensitivity=[[0.001]], high=1.05)
    >>> controller = psimbo.make_controller("pogd", model, x0=[80])
    >>> measurement = psimbo.Measurement(
    ...     applied=[80], lower=0, upper=80, preferred=[100], outputs=[1.06]
    ... )
    >>> controller.act(measurement).round(3).tolist()
    [70.0]
    """
    return build_controller(registry.label(name), registry.load(name), model, x0, options)


def build_controller(
    name: str, algorithm: Any, model: Model, x0: ArrayLike, options: dict[str, Any]
) -> Controller:
    """Build a controller from a class that is already loaded. `name` is used in error messages."""
    formulation, options = Formulation.split(algorithm, options)
    return formulation.build_controller(
        partial(_build_for_model, name, algorithm, options), checked_model(model), x0
    )


def _build_for_model(
    name: str, algorithm: Any, options: dict[str, Any], model: Model, x0: ArrayLike
) -> Controller:
    """Build a controller for `model`, after options such as `scaled` have been applied to it."""
    if not registry.is_controller(algorithm):
        return Adapter(model, x0, name, algorithm, options)
    registry.check_options(name, algorithm, options)
    options, x0 = dict(options), checked_vector("x0", x0, model.size)
    if "delay" in options and not registry.takes_delay(algorithm):
        model = model.with_delay(options.pop("delay"))
    return cast(Controller, algorithm(model=model, x0=x0, **options))


class Adapter(Controller):
    """A controller that runs a solver.

    From each measurement the adapter forms the gradient::

        ∇f = β Jᵀ (pcc - pcc_reference) + W (applied - preferred)

    It also forms the feasible set from the units' limits and the limits on the measured outputs. A
    set-point that equals the available power is raised to the unit's rating, so that the unit stays
    uncurtailed if more power becomes available.
    """

    def __init__(
        self, model: Model, x0: ArrayLike, name: str, solver_class: Any, options: dict[str, Any]
    ) -> None:
        super().__init__(model, x0)
        lacks_sensitivity = model.low is not None and model.sensitivity is None
        if lacks_sensitivity and not registry.is_local(solver_class):
            raise ValueError(f"{name} needs the model's `sensitivity` to hold its limits")
        options, x0 = _options_from_model(solver_class, model) | options, self.x0.copy()
        self.solver: Any = registry.build(name, solver_class, x0, model.spectrum, options)
        self._step, self._observe = stepper(self.solver), getattr(self.solver, "observe", None)
        self._needs_preferred = model.low is not None and getattr(
            solver_class, "needs_preferred", False
        )
        # The benchmark sets `oracle` to a function that returns the true cost and the time of the
        # measurement. If `oracle` is None, a solver with the method `observe` gets the cost that
        # the model implies.
        self.oracle: Callable[[], tuple[Any, float]] | None = None
        self._modelled_cost = ModelledCost(model) if self._observe else None
        self._causal_cost: CausalCost | None = None
        self._layout: Layout | None = None
        self._weights = as_matrix(model.weights)
        self._limits: Any = None

    def act(self, measurement: Measurement) -> Array:
        if getattr(measurement, "_layout", False) is not self._layout:
            self._adopt_layout(measurement)
        model, gradient, weights = self.model, np.empty(self.model.size), self._weights
        if measurement.weights is not None:
            check_sizes(measurement, model)
            weights = as_matrix(measurement.weights)
        status = _form_gradient(
            measurement._values, weights, self._weighted_jacobian, self._bounds, gradient
        )
        if status == NOT_FINITE:
            raise ValueError("the gradient is not finite")
        if self._output_limits is not None:
            self._limits = self._update_output_limits(measurement)
        elif status == BOUNDS_CHANGED:
            self._limits = sets.unchecked_box(self._bounds.copy())
        if self._needs_preferred:
            self.solver.prefer(measurement.preferred.copy())
        if self._observe:
            self._observe(*self._cost_to_observe(measurement))

        if model.exact_devices:
            return self._step(gradient, self._limits, None).copy()
        x = self._step(gradient, self._limits, measurement._values[: model.size].copy()).copy()
        if not model.foresight and x.size == model.size:
            _release_caps(x, self._bounds, model.ratings)
        return x

    def _adopt_layout(self, measurement: Measurement) -> None:
        """Prepare the gradient and the feasible set for measurements with a new layout.

        The layout lists a measurement's parts and their sizes. The sizes must fit the model. A
        meter is used only if both the measurement and the model include it.
        """
        check_sizes(measurement, self.model)
        model, layout = self.model, measurement._layout
        # After a copy, the two layouts are equal but not identical, and the state must be kept.
        if layout == self._layout:
            self._layout = layout
            return
        J, S = model.pcc_sensitivity, model.sensitivity
        self._layout, self._output_limits = layout, None
        self._bounds = np.full((2, model.size, 1), np.nan)  # the last lower and upper limits
        self._weighted_jacobian = np.zeros((layout.pccs, model.size))
        if J is not None and layout.pccs:
            self._weighted_jacobian = model.beta * J
        if model.low is not None and model.high is not None and layout.outputs:
            self._output_limits = OutputLimits(
                measurement.lower,
                measurement.upper,
                np.zeros((layout.outputs, model.size)) if S is None else S,
                measurement.outputs,
                measurement.applied,
                model.low,
                model.high,
            )

    def _update_output_limits(self, measurement: Measurement) -> OutputLimits:
        """Return the feasible set with the output limits linearised around `measurement`."""
        assert self._output_limits
        lower, upper, at = measurement.lower, measurement.upper, measurement.applied
        self._output_limits = self._output_limits.changed(
            lower=lower, upper=upper, measured=measurement.outputs, at=at
        )
        return self._output_limits

    def _cost_to_observe(self, measurement: Measurement) -> tuple[Any, float]:
        """Return the cost to hand to the solver's `observe`, and the time of the measurement."""
        if self.oracle is None:
            assert self._modelled_cost
            return self._modelled_cost, self._modelled_cost.add(measurement)
        cost, now = self.oracle()
        if self._causal_cost is None:
            self._causal_cost = CausalCost(cost)
        self._causal_cost._now = now
        return self._causal_cost, now


def _options_from_model(solver_class: Any, model: Model) -> dict[str, Any]:
    """Return the options that a solver takes from the model. The user's options override them."""
    options = solver_class._options_from(model) if issubclass(solver_class, Solver) else {}
    if registry.needs_hessian(solver_class):
        options["hessian"] = model.hessian
    if model.delay and not registry.is_local(solver_class):
        options["delay"] = model.delay
    return dict(options)


@kernel
def _form_gradient(
    values: Array, weights: Array, weighted_jacobian: Array, bounds: Array, out: Array
) -> int:
    """Write the cost's gradient into `out`, from a measurement's flat array of `values`.

    `weighted_jacobian` is βJ. The units' lower and upper limits are copied into `bounds`. The
    result is NOT_FINITE if the gradient is not finite. Otherwise it says whether those limits
    changed.
    """
    # `values` starts with applied, lower, upper, preferred and pcc. Other fields follow, and the
    # last two are pcc_reference and reference.
    pccs, size = weighted_jacobian.shape
    moved = False
    out[:] = 0.0
    for i in range(size):
        deviation = values[i] - values[3 * size + i]
        for j in range(size):  # W is symmetric, and reading it by rows can be vectorised
            out[j] += weights[i, j] * deviation
        for side in range(2):
            moved = moved or bounds[side, i, 0] != values[(1 + side) * size + i]
            bounds[side, i, 0] = values[(1 + side) * size + i]
    for pcc in range(pccs):
        pcc_error = values[4 * size + pcc] - values[values.size - 2 * pccs + pcc]
        for i in range(size):
            out[i] += weighted_jacobian[pcc, i] * pcc_error
    if not vectors.finite(out):
        return NOT_FINITE
    return BOUNDS_CHANGED if moved else BOUNDS_UNCHANGED


@kernel
def _release_caps(x: Array, bounds: Array, ratings: Array) -> None:
    """Raise each entry of `x` that is at its upper limit to the unit's rating, in place."""
    for i in range(x.size):
        upper = bounds[1, i, 0]
        if x[i] >= upper - LIMIT_TOLERANCE * abs(upper) and ratings[i] < np.inf:
            x[i] = max(x[i], ratings[i])

"""A simple baseline for `adaptive`: a disturbance observer, a quadratic program and power caps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.interface.checks import checked_number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Measurement, check_sizes
from psimbo.solvers.interface.model import Model, as_matrix

# The gain of the disturbance observer. Below 2/3, the loop stays stable when the meters are sampled
# one step before or after the units' reports.
OBSERVER_GAIN = 0.5
# The weight of the newest step in the moving average of how much the available power changes.
CHANGE_SMOOTHING = 0.3
# How far a unit's cap may exceed its available power when that is steady, as a fraction of its
# rating.
HEADROOM = 0.003
RESPONSE_STEPS = 3  # steps, beyond the delay, until a set-point has taken effect


class Filtered(Controller):
    """A controller with a disturbance observer and caps, registered as ``filtered``.

    A first-order observer estimates the disturbance d, which is the part of each reading that the
    linear model does not explain::

        d_pcc ← d_pcc + ½ (pcc - J · applied - d_pcc)
        d_out ← d_out + ½ (outputs - S · applied - d_out)

    The controller then solves the model's problem with ``pcc = J x + d_pcc`` and ``outputs = S x +
    d_out``, and sends the solution as caps: each unit delivers the lesser of its cap and its
    available power. A unit's cap may exceed its available power ``upper``, though not its rating,
    so that the unit can deliver more when the sun brightens::

        x ≤ upper + caution · (delay + 3) · Δ + 0.003 · rating

    Here Δ is a moving average of the absolute change of ``upper`` per step. If the model has
    ``foresight``, ``upper`` is already that of the next step, so nothing is added to it.

    Parameters
    ----------
    model : Model
        What the controller knows of the plant in advance.
    x0 : array_like, shape (n,)
        The set-point that the units apply before the first measurement.
    caution : float, default 2.0
        The caps allow for the available power to rise by ``caution`` times Δ in each step.

    References
    ----------
    The controller is this project's baseline. Its disturbance model is that of offset-free control:
    K. R. Muske and T. A. Badgwell, "Disturbance modeling for offset-free linear model predictive
    control", Journal of Process Control, 2002.

    Examples
    --------
    The voltage is within its limit, so the cap lies just above the available 80 kW:

    >>> import psimbo
    >>> model = psimbo.Model(weights=[1], ratings=[100], sensitivity=[[0.001]], high=1.05)
    >>> controller = psimbo.make_controller("filtered", model, x0=[80])
    >>> measurement = psimbo.Measurement(
    ...     applied=[80], lower=0, upper=80, preferred=[100], outputs=[1.02]
    ... )
    >>> controller.act(measurement).round(3).tolist()
    [80.3]
    """

    def __init__(self, model: Model, x0: ArrayLike, *, caution: float = 2.0) -> None:
        super().__init__(model, x0)
        if model.low is not None and model.sensitivity is None:
            raise ValueError("filtered needs the model's `sensitivity` to hold its limits")
        self._rise_factor = checked_number("caution", caution, closed=True) * (
            model.delay + RESPONSE_STEPS
        )
        self._headroom = HEADROOM * np.abs(model.ratings)
        self._caps = self.x0
        self._disturbances: dict[str, Array] = {}
        self._last_upper, self._mean_change = np.full(model.size, np.nan), np.zeros(model.size)
        self._limits = OutputLimits(-np.inf, np.inf, np.zeros((0, model.size)), [], self.x0)
        if (
            (S := model.sensitivity) is not None
            and model.low is not None
            and model.high is not None
        ):
            self._limits = OutputLimits(-np.inf, np.inf, S, np.zeros(len(S)), self.x0)

    def act(self, measurement: Measurement) -> Array:
        check_sizes(measurement, model := self.model)
        J, S, at = model.pcc_sensitivity, model.sensitivity, measurement.applied
        hessian = as_matrix(model.weights if measurement.weights is None else measurement.weights)
        optimum = measurement.preferred
        limits: dict[str, Any] = {"upper": self._highest_caps(measurement.upper)}
        if J is not None and (pcc := measurement.pcc) is not None:
            # The part of a cap above the available power is not delivered.
            delivered = optimum - np.maximum(self._caps - measurement.upper, 0.0)
            pcc_error = (
                J @ delivered
                + self._observe_disturbance("pcc", pcc - J @ at)
                - measurement.reference
            )
            hessian = hessian + model.beta * J.T @ J
            optimum = optimum - np.linalg.solve(hessian, model.beta * pcc_error @ J)
        if S is not None and (outputs := measurement.outputs) is not None:
            disturbance = self._observe_disturbance("outputs", outputs - S @ at)
            limits |= {
                "measured": disturbance + S @ at,
                "at": at,
                "low": model.low,
                "high": model.high,
            }
        feasible = self._limits.changed(lower=measurement.lower, **limits)
        self._caps = feasible.nearest(optimum, hessian)
        return self._caps.copy()

    def _observe_disturbance(self, name: str, unexplained: Array) -> Array:
        """Update and return one disturbance estimate. `name` is either "pcc" or "outputs"."""
        last = self._disturbances.get(name, unexplained)
        self._disturbances[name] = last + OBSERVER_GAIN * (unexplained - last)
        return self._disturbances[name]

    def _highest_caps(self, upper: Array) -> Array:
        """Update the mean change of the available power `upper`, and return the highest caps."""
        if self.model.foresight:
            return upper
        known, change = np.isfinite(upper) & np.isfinite(self._last_upper), np.zeros(upper.size)
        np.subtract(upper, self._last_upper, out=change, where=known)
        self._last_upper, self._mean_change = (
            upper,
            self._mean_change + CHANGE_SMOOTHING * (np.abs(change) - self._mean_change),
        )
        highest = np.minimum(
            upper + self._rise_factor * self._mean_change + self._headroom, self.model.ratings
        )
        return np.asarray(np.maximum(highest, upper))

"""The volt-var and volt-watt curves of IEEE 1547, by which each unit responds to its voltage."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.interface.checks import (
    checked_array,
    checked_flag,
    checked_number,
    checked_vector,
)
from psimbo.solvers.interface.model import Model
from psimbo.solvers.interface.solver import Solver

# The default curves of IEEE 1547-2018 for category B. Each is a pair: the voltages of its corners
# in p.u., and the powers at those corners. Each power is a fraction of the unit's reactive limit
# (volt-var) or of its rating (volt-watt).
VOLT_VAR = ((0.92, 0.98, 1.02, 1.08), (1.0, 0.0, 0.0, -1.0))
VOLT_WATT = ((1.06, 1.10), (1.0, 0.0))
# The standard's open-loop response times, in seconds, for P and for Q. Each is the time to complete
# 90% of a change.
RESPONSE_SECONDS = (10.0, 5.0)


class Droop(Solver):
    """Local volt-var and volt-watt control according to IEEE 1547, registered as ``droop``.

    Each unit responds only to the voltage v at its terminals, with no communication. The set-point
    holds every unit's active power P followed by every unit's reactive power Q. Both Q and a cap C
    on the active power approach the values of their curves through a first-order lag::

        Q_{k+1} = Q_k + r_Q (volt_var(v_k) - Q_k)
        C_{k+1} = C_k + r_P (volt_watt(v_k) - C_k)
        P_{k+1} = min(preferred, C_{k+1})

    The curves are the standard's defaults for category B. Volt-var falls from the upper limit of Q
    at 0.92 p.u. to 0 at 0.98 p.u., and from 0 at 1.02 p.u. to the lower limit at 1.08 p.u.
    Volt-watt lowers the cap C from the rating at 1.06 p.u. to 0 at 1.10 p.u. The rates r_Q and r_P
    are such that Q completes 90% of a change in 5 s, and C in 10 s. The result is clipped to the
    units' limits.

    The limits must be an :class:`~psimbo.OutputLimits`, from which the solver reads the units'
    limits and the measured voltages. The gradient is not used. When it runs as a controller, the
    solver takes ``voltages``, ``ratings`` and ``seconds`` from the model, and ``preferred`` from
    each measurement.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    voltages : array_like of int, optional
        For each unit, the index of the output that is its voltage. A unit on several phases has a
        row of indices and responds to their mean, as IEEE 1547-2018 prescribes for both curves.
        There is no default, and ``step`` raises ValueError without it.
    ratings : array_like, optional
        The rated active power of each unit. There is no default, and ``step`` raises ValueError
        without it.
    preferred : array_like, optional
        The active power that each unit's owner prefers. The default is the unit's rating.
    seconds : float, default 1.0
        The length of a step, in seconds.
    shift : float, default 0.0
        The amount, in p.u., by which the upper corners of both curves (those above 1 p.u.) are
        moved towards lower voltages. It must be above -0.1 and at most 0.06.
    volt_watt : bool, default True
        Whether the volt-watt curve curtails active power.

    References
    ----------
    IEEE Std 1547-2018, "IEEE Standard for Interconnection and Interoperability of Distributed
    Energy Resources with Associated Electric Power Systems Interfaces".

    Examples
    --------
    At 1.05 p.u., a unit of 100 kW settles at absorbing half of its 44 kvar, and is not curtailed:

    >>> import psimbo
    >>> solver = psimbo.make_solver("droop", [100, 0], (1, 1), voltages=[0], ratings=[100])
    >>> limits = psimbo.OutputLimits([0, -44], [100, 44], [[0, 0]], [1.05], at=[100, 0])
    >>> for k in range(60):
    ...     set_point = solver.step([0, 0], limits)
    >>> set_point.round(3).tolist()
    [100.0, -22.0]
    """

    is_local = True
    # Real droop acts continuously, so within a long time step the simulated plant lets it settle.
    settles = True
    needs_voltages = needs_preferred = True

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        voltages: ArrayLike | None = None,
        ratings: ArrayLike | None = None,
        preferred: ArrayLike | None = None,
        seconds: float = 1.0,
        shift: float = 0.0,
        volt_watt: bool = True,
    ) -> None:
        super().__init__(x0, spectrum)
        shift = checked_number("shift", shift, -0.1, 0.06)
        # If the shift takes the dead band's upper edge below its lower edge, both edges move down
        # together.
        lowest, dead_band_start, *upper_corners = VOLT_VAR[0]
        self._var_voltages = (
            lowest,
            min(dead_band_start, upper_corners[0] - shift),
            *np.subtract(upper_corners, shift),
        )
        self._watt_voltages = np.subtract(VOLT_WATT[0], shift)
        self.volt_watt = checked_flag("volt_watt", volt_watt)
        # The fraction of the remaining change that P and Q make in one step.
        self._rates = [
            -math.expm1(-math.log(10) * checked_number("seconds", seconds) / response)
            for response in RESPONSE_SECONDS
        ]
        self._voltage_indices: Array | None = None
        self._follows_preferred = preferred is None
        if voltages is not None and ratings is not None:
            units, odd = divmod(self._x.size, 2)
            if odd:
                raise ValueError("x0 must hold an active and a reactive power for each unit")
            self._voltage_indices, self._phase_weights = _phase_averaging(voltages, units)
            self._ratings = checked_vector("ratings", ratings, units)
            wanted = ratings if preferred is None else preferred
            self._preferred = checked_vector("preferred", wanted, units)
            self._active_cap, self._reactive = self._ratings.copy(), self._x[units:].copy()

    @classmethod
    def _options_from(cls, model: Model) -> dict[str, Any]:
        if model.voltages is None:
            return {"seconds": model.seconds}
        voltages = model.voltages if model.terminals is None else model.terminals
        ratings = model.ratings[: model.voltages.size]
        return {"voltages": voltages, "ratings": ratings, "seconds": model.seconds}

    def prefer(self, preferred: Array) -> None:
        """Store the owners' preferred set-point, unless the option ``preferred`` was given."""
        if self._follows_preferred:
            self._preferred = preferred[: preferred.size // 2]

    def update(self, gradient: Array, limits: Any) -> Array:
        if self._voltage_indices is None or not isinstance(limits, OutputLimits):
            raise ValueError("droop needs the options `voltages` and `ratings`, and OutputLimits")
        if not (
            (self._voltage_indices >= 0) & (self._voltage_indices < limits.measured.size)
        ).all():
            raise ValueError(f"voltages must name outputs from 0 to {limits.measured.size - 1}")
        units = len(self._voltage_indices)
        voltages = (limits.measured[self._voltage_indices] * self._phase_weights).sum(axis=1)
        share = np.interp(voltages, self._var_voltages, VOLT_VAR[1])
        reactive_target = share * np.where(share > 0.0, limits.upper[units:], -limits.lower[units:])
        if not np.isfinite(reactive_target).all():
            raise ValueError("droop needs finite limits on reactive power")
        self._reactive += self._rates[1] * (reactive_target - self._reactive)
        if self.volt_watt:
            cap_target = self._ratings * np.interp(voltages, self._watt_voltages, VOLT_WATT[1])
            self._active_cap += self._rates[0] * (cap_target - self._active_cap)
        x = np.append(np.minimum(self._preferred, self._active_cap), self._reactive)
        return np.asarray(np.clip(x, limits.lower, limits.upper))


def _phase_averaging(voltages: ArrayLike, units: int) -> tuple[Array, Array]:
    """Return the indices of each unit's phase voltages, and the weights that average them."""
    rows = checked_array("voltages", voltages)
    if rows.ndim != 2 or len(rows) != units:
        rows = checked_vector("voltages", voltages, units)[:, None]
    # A phase that is listed several times counts only once.
    weights = 1.0 / (rows[:, :, None] == rows[:, None, :]).sum(axis=2)
    return rows.astype(int), weights / weights.sum(axis=1, keepdims=True)

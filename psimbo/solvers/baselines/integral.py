"""Industry's usual plant controller: integral control with feedforward and pro-rata sharing."""

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.baselines.droop import Droop
from psimbo.solvers.interface.checks import checked_flag, checked_number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Measurement, check_sizes, replace_parts
from psimbo.solvers.interface.model import Model
from psimbo.solvers.wrappers.adapter import Adapter

# The number of steps, beyond the delay, that the devices are assumed to need to respond.
RESPONSE_STEPS = 3.0


class Integral(Controller):
    """Integral control of a site's imported power, with feedforward, registered as ``integral``.

    The controller holds the total power at the points of common coupling (PCCs) to its reference.
    An integrator estimates the site's load, and the units are asked for the difference between that
    load and the newest reference::

        load_{k+1} = load_k + gain / (delay + 3) · Σ (pcc - pcc_reference)
        Σ x_{k+1}  = load_{k+1} - Σ reference

    So both the reference and the reported solar power are fed forward. The generators deliver all
    their available power, and the batteries share the remaining demand in proportion to their
    limits. A surplus that the batteries cannot absorb is curtailed pro rata. If the model has no
    batteries, all units share the adjustment.

    The integrator stops while all units are saturated, which prevents windup. It also stops when
    the meter repeats its last reading, which indicates a lost message. The controller uses only the
    signs of the model's ``pcc_sensitivity``, and ignores the voltages unless ``droop`` is set.

    Parameters
    ----------
    model : Model
        What the controller knows of the plant in advance.
    x0 : array_like, shape (n,)
        The set-point that the units apply before the first measurement.
    gain : float, default 1.0
        The integral gain, which has no unit. At 1, the integrator's time constant is ``delay + 3``
        steps.
    lead : float, default 0.0
        The lead compensation for the batteries' lag and delay. Each battery is sent
        ``x_k + lead * (x_k - x_{k-1})`` instead of its set-point ``x_k``.
    droop : bool, default False
        Whether the curves of :class:`~psimbo.solvers.baselines.droop.Droop` set the reactive power
        and cap the active power. The curves receive the voltages with the same delay as the rest of
        the measurement.
    shift : float, default 0.0
        How far the upper parts of the droop curves are moved towards lower voltages, in p.u.

    References
    ----------
    K. J. Åström and T. Hägglund, "Advanced PID Control", ISA, 2006, on feedforward and on
    anti-windup by conditional integration.

    Examples
    --------
    A site imports 30 kW and is to import 10 kW, so its battery discharges at 20 kW:

    >>> import psimbo
    >>> model = psimbo.Model(weights=[1], ratings=[50], pcc_sensitivity=[[-1]], batteries=[0])
    >>> controller = psimbo.make_controller("integral", model, x0=[0])
    >>> measurement = psimbo.Measurement(
    ...     applied=[0], lower=-50, upper=50, preferred=[0], pcc=[30], reference=[10]
    ... )
    >>> controller.act(measurement).round(6).tolist()
    [20.0]
    """

    def __init__(
        self,
        model: Model,
        x0: ArrayLike,
        *,
        gain: float = 1.0,
        lead: float = 0.0,
        droop: bool = False,
        shift: float = 0.0,
    ) -> None:
        super().__init__(model, x0)
        self._gain = checked_number("gain", gain) / (model.delay + RESPONSE_STEPS)
        # The droop solver is built even if it is off, so that `shift` is always checked.
        local = Adapter(model, x0, "droop", Droop, {"shift": shift})
        self._droop = local if checked_flag("droop", droop) else None
        J = model.pcc_sensitivity
        entries = np.arange(model.size)
        units = model.size if model.voltages is None else model.voltages.size
        self._is_active_power = active = entries < units  # the others are reactive powers
        # +1 for an entry of x that lowers the PCC power, -1 for one that raises it, and 0 for Q.
        self._signs = active * (0.0 if J is None else -np.sign(J.sum(axis=0)))
        self._is_battery = np.isin(entries, () if model.batteries is None else model.batteries)
        self._lead, self._x = checked_number("lead", lead, closed=True) * self._is_battery, self.x0
        self._load: float | None = None  # the integrator's state
        self._last_pcc = np.zeros(0)

    def act(self, measurement: Measurement) -> Array:
        check_sizes(measurement, self.model)
        lower, upper = measurement.lower, measurement.upper
        x = np.where(self._is_battery, 0.0, measurement.preferred)
        if self._droop:
            droop_set_point = self._droop.act(
                replace_parts(measurement, preferred=self.model.ratings)
            )
            x, upper = (
                np.where(self._is_active_power, x, droop_set_point),
                np.minimum(upper, droop_set_point),
            )
            lower = np.where(self._is_active_power, lower, upper)
        x = np.maximum(np.minimum(x, upper), lower)
        if measurement.pcc is not None:
            x = self._allocate(measurement, x, lower, upper)
        last, self._x = self._x, x
        x = np.maximum(np.minimum(x + self._lead * (x - last), upper), lower)
        # A generator that is not curtailed is sent its rating, so that its power can rise with the
        # available power.
        uncurtailed = (x >= measurement.upper) & ~self._is_battery & np.isfinite(self.model.ratings)
        return (
            x
            if self.model.foresight
            else np.where(uncurtailed, np.maximum(self.model.ratings, x), x)
        )

    def _allocate(self, measurement: Measurement, x: Array, lower: Array, upper: Array) -> Array:
        """Return `x` moved so that the PCC power meets its reference, and update the integrator.

        The batteries move first, and the other units make up the remainder. Within each of these
        two groups, every unit moves by the same fraction of the distance to its limit.
        """
        signs, error = self._signs, (measurement.pcc - measurement.pcc_reference).sum()
        # A repeated reading means that the new one was lost, so it is not integrated again.
        error *= not np.array_equal(measurement.pcc, self._last_pcc)
        self._last_pcc = measurement.pcc.copy()
        if self._load is None:
            self._load, error = measurement.pcc.sum() + signs @ measurement.applied, 0.0
        needed = self._load + self._gain * error - measurement.reference.sum() - signs @ x
        for group in (self._is_battery, ~self._is_battery):
            room = np.where(signs * needed > 0.0, upper - x, lower - x)
            # A unit with no limit can make the whole of the needed change.
            room = np.where(np.isinf(room), np.sign(room) * abs(needed), room)
            room *= group & (signs != 0.0)
            if abs(total_room := signs @ room) > abs(needed):
                x, needed = x + needed / total_room * room, 0.0
                break
            x, needed = x + room, needed - total_room
        # Anti-windup: do not integrate an error that would drive saturated units further.
        if needed * error <= 0.0:
            self._load += self._gain * error
        return x

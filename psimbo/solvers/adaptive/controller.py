"""The public class of `adaptive`, a controller that needs no tuning for the plant at hand."""

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.adaptive.planner import Planner
from psimbo.solvers.interface.checks import checked_flag, checked_number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Measurement, check_sizes
from psimbo.solvers.interface.model import Model


class Adaptive(Controller):
    """Control a loop whose delay, lag and sensitivities are not known exactly.

    The controller tracks a reference for the power at the points of common coupling (PCCs), holds
    outputs such as voltages within their limits, or does both. Its defaults suit any units of
    measure. It is this project's own combination of known techniques, and has no proof of
    stability.

    At each step, the controller does four things:

    1. A disturbance observer estimates the part of each reading that the units' powers do not
       explain.
    2. Predictors extrapolate the available power and the reference.
    3. A quadratic program minimises the model's cost within the limits, which are tightened by
       a safety margin.
    4. The solution is sent as caps: each unit delivers the lesser of its cap and its available
       power. The caps are chosen so that the limits still hold when the available power rises.

    Parameters
    ----------
    model : Model
        What the controller is told about the plant. The model may give limits on outputs without a
        sensitivity matrix, provided that generation is counted as positive.
    x0 : array_like
        The first set-point, with one entry for each of the model's ratings.
    learn : bool, default True
        Whether to learn the sensitivities while the loop runs. Learning adds random test signals,
        called probes, to the set-points. A probe's amplitude is 4% of the unit's range. It can grow
        to 80% if there are no limits on outputs and the PCCs are far from their reference. Choose
        False if the model is known to be right, or if the meters round coarsely. If the model has
        limits on outputs but no sensitivity matrix for them, that matrix is learnt even with
        ``learn=False``.
    battery_weight : float, default 0.1
        A positive factor on the cost weights of the model's batteries. Curtailed solar energy is
        lost, whereas a battery keeps the energy that it absorbs, so by default the controller
        charges the batteries before it curtails solar power. With 1, the controller minimises the
        cost as it is given.

    Attributes
    ----------
    learn : bool
        The value of the option ``learn``.
    battery_weight : float
        The value of the option ``battery_weight``.

    Notes
    -----
    The controller needs meters that average over three steps at most, units that respond within a
    few seconds, and noise-free reports of the applied powers.

    It also needs all units to have the same communication delay. If their delays differ, it tracks
    the reference at the PCCs less accurately than integral control does.

    If the arithmetic overflows or the quadratic program cannot be solved, the controller repeats
    its last set-point within the units' present limits. It then discards what it has learnt, and
    starts again from the model.

    The idea of learning the sensitivities in closed loop is taken from Picallo et al.

    References
    ----------
    M. Picallo, L. Ortmann, S. Bolognani and F. Dörfler, "Adaptive real-time grid operation via
    Online Feedback Optimization with sensitivity estimation", Electric Power Systems Research,
    2022. arXiv:2110.00954.

    Examples
    --------
    A solar unit of 100 kW raises its voltage by 0.001 p.u. for each kW. The controller curtails
    the unit to 50 kW, where the voltage is at its limit of 1.05 p.u.

    >>> import psimbo
    >>> model = psimbo.Model(
    ...     weights=[1.0], ratings=100.0, sensitivity=[[0.001]], low=0.95, high=1.05
    ... )
    >>> controller = psimbo.make_controller("adaptive", model, x0=[0.0], learn=False)
    >>> power = controller.x0
    >>> for _ in range(20):
    ...     voltage = 1.0 + 0.001 * power
    ...     measurement = psimbo.Measurement(
    ...         applied=power, lower=0.0, upper=100.0, preferred=[100.0], outputs=voltage
    ...     )
    ...     power = controller.act(measurement)
    >>> round(float(power[0]), 1)
    50.0
    """

    def __init__(
        self, model: Model, x0: ArrayLike, *, learn: bool = True, battery_weight: float = 0.1
    ) -> None:
        super().__init__(model, x0)
        self.learn = checked_flag("learn", learn)
        self.battery_weight = checked_number("battery_weight", battery_weight)
        self._planner: Planner | None = None
        self._last_sent, self._output_count = self.x0, 0

    def act(self, measurement: Measurement) -> Array:
        """Return the next set-point.

        Parameters
        ----------
        measurement : Measurement
            The units' newest reports and the meters' newest readings.

        Returns
        -------
        numpy.ndarray
            The set-point to send, which is finite and within the units' ratings.

        Raises
        ------
        ValueError
            If the sizes of the measurement do not fit the model or the earlier measurements.
        """
        check_sizes(measurement, self.model)
        count = measurement._layout.outputs
        if count and self._output_count not in (0, count):
            raise ValueError(f"outputs has {count} entries, and had {self._output_count} before")
        self._output_count = count or self._output_count
        try:
            with np.errstate(all="ignore"):
                self._planner = self._planner or Planner(
                    self.model, measurement, self.learn, self.battery_weight
                )
                self._last_sent = self._planner.next_caps(measurement)
        except (ValueError, ArithmeticError):  # LinAlgError is a ValueError.
            highest = np.maximum(self.model.ratings, measurement.upper)
            self._planner = None
            self._last_sent = np.clip(self._last_sent, measurement.lower, highest)
        return self._last_sent.copy()

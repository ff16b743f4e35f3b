"""Two simple variants of projected online gradient descent (POGD) for moving clouds.

The first caps each unit just above its available power. The second extrapolates the available
power.
"""

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.interface.checks import checked_number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Measurement, check_sizes, replace_parts
from psimbo.solvers.interface.model import Model
from psimbo.solvers.paper.pogd import POGD
from psimbo.solvers.wrappers.adapter import Adapter


class _POGDVariant(Controller):
    """A controller that runs POGD on a modified measurement."""

    # Reports rank these variants with POGD, and not with the controllers that use a model.
    _knowledge = "gradient"

    def __init__(self, model: Model, x0: ArrayLike) -> None:
        super().__init__(model, x0)
        self._pogd = Adapter(model, x0, "pogd", POGD, {})

    def _worst_case_outputs(self, measurement: Measurement, move: Array) -> Measurement:
        """Return `measurement` with the outputs as they would be after the units make a `move`.

        An output is changed only if the move takes it towards its nearer limit.
        """
        model, outputs = self.model, measurement.outputs
        if model.sensitivity is None or outputs is None:
            return measurement
        shift = model.sensitivity @ move
        towards_limit = (shift > 0.0) == (model.high - outputs < outputs - model.low)
        return replace_parts(measurement, outputs=outputs + shift * towards_limit)


class CappedPOGD(_POGDVariant):
    """POGD whose set-points are sent as caps, registered as ``pogd_capped``.

    If a unit is not curtailed, plain POGD sends the unit's rating, so a sudden clearing of the sky
    can violate a limit. This controller plans with a little more power than is available, and sends
    the planned powers p as caps. A unit delivers the lesser of its cap and its available power, so
    it can rise only as far as was planned::

        upper'  = min(upper + headroom · rating, rating)
        p_{k+1} = proj(applied - h ∇f)  on the feasible set with upper' in place of upper
        x_{k+1} = p_{k+1} + damping · (x_k - p_{k+1})

    More solar power can also move an output away from its limit. In that case the plan does not
    rely on power that is not yet available.

    Parameters
    ----------
    model : Model
        What the controller knows of the plant in advance.
    x0 : array_like, shape (n,)
        The set-point that the units apply before the first measurement.
    headroom : float, default 0.02
        How far a cap may exceed the available power, as a fraction (0 to 1) of the unit's rating.
        It is ignored if the model has ``foresight``.
    damping : float, default 0.0
        The weight of the previous set-point in the next one, from 0 to 0.99.

    References
    ----------
    The variant is this project's baseline. For POGD, see :class:`~psimbo.solvers.paper.pogd.POGD`.

    Examples
    --------
    The voltage is within its limit, so the cap is 2% of the rating above the available 80 kW:

    >>> import psimbo
    >>> model = psimbo.Model(weights=[1], ratings=[100], sensitivity=[[0.001]], high=1.05)
    >>> controller = psimbo.make_controller("pogd_capped", model, x0=[80])
    >>> measurement = psimbo.Measurement(
    ...     applied=[80], lower=0, upper=80, preferred=[100], outputs=[1.02]
    ... )
    >>> controller.act(measurement).round(3).tolist()
    [82.0]
    """

    def __init__(
        self, model: Model, x0: ArrayLike, *, headroom: float = 0.02, damping: float = 0.0
    ) -> None:
        super().__init__(model, x0)
        headroom = checked_number("headroom", headroom, 0.0, 1.0, closed=True) * (
            not model.foresight
        )
        self._headroom = headroom * np.abs(np.nan_to_num(model.ratings, posinf=0.0))
        self._damping, self._x = checked_number("damping", damping, 0.0, 0.99, closed=True), self.x0

    def act(self, measurement: Measurement) -> Array:
        check_sizes(measurement, self.model)
        upper = measurement.upper
        upper = np.maximum(np.minimum(upper + self._headroom, self.model.ratings), upper)
        unavailable = np.clip(self._x - measurement.upper, 0.0, self._headroom)
        planned = self._pogd.act(
            replace_parts(self._worst_case_outputs(measurement, -unavailable), upper=upper)
        )
        planned = np.minimum(planned, upper)
        self._x = planned + self._damping * (self._x - planned)
        return np.asarray(np.clip(self._x, measurement.lower, upper))


class TrendPOGD(_POGDVariant):
    """POGD that extrapolates the available power, registered as ``pogd_trend``.

    Let Δ be the latest change of the available power, for the units that are not curtailed. POGD
    receives each output as it will be if that change continues::

        outputs' = outputs + caution · S Δ
        x_{k+1}  = proj(applied - h ∇f)  on the feasible set with outputs' in place of outputs

    An output is changed only if the trend takes it towards its nearer limit, so the trend never
    relaxes that limit.

    Parameters
    ----------
    model : Model
        What the controller knows of the plant in advance.
    x0 : array_like, shape (n,)
        The set-point that the units apply before the first measurement.
    caution : float, default 1.2
        The number of steps over which the change is extrapolated. It is ignored if the model has
        ``foresight``.

    References
    ----------
    The variant is this project's baseline. For POGD, see :class:`~psimbo.solvers.paper.pogd.POGD`.

    Examples
    --------
    The voltage would reach its limit at 50 kW. While the available power rises by 10 kW per step,
    the controller curtails before the limit is reached:

    >>> import psimbo
    >>> model = psimbo.Model(weights=[1], ratings=[100], sensitivity=[[0.001]], high=1.05)
    >>> controller = psimbo.make_controller("pogd_trend", model, x0=[35])
    >>> for sun in (35, 45):
    ...     measurement = psimbo.Measurement(
    ...         applied=[sun], lower=0, upper=sun, preferred=[100], outputs=[1 + 0.001 * sun]
    ...     )
    ...     print(controller.act(measurement).round(3).tolist())
    [100.0]
    [38.0]
    """

    def __init__(self, model: Model, x0: ArrayLike, *, caution: float = 1.2) -> None:
        super().__init__(model, x0)
        self._caution = checked_number("caution", caution, closed=True) * (not model.foresight)
        self._last_upper, self._x = np.full(model.size, np.nan), self.x0

    def act(self, measurement: Measurement) -> Array:
        check_sizes(measurement, self.model)
        upper, rise = measurement.upper, np.zeros(self.model.size)
        uncurtailed = (
            (self._x >= self._last_upper) & np.isfinite(upper) & np.isfinite(self._last_upper)
        )
        rise[uncurtailed] = upper[uncurtailed] - self._last_upper[uncurtailed]
        self._last_upper = upper.copy()
        self._x = self._pogd.act(self._worst_case_outputs(measurement, self._caution * rise))
        return self._x.copy()

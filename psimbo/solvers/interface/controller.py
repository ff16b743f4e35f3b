"""The base class of the algorithms that compute a set-point from a whole measurement."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from psimbo.solvers.interface.checks import checked_vector
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model, checked_model


class Controller(ABC):
    """The base class of a feedback controller, which turns each measurement into a set-point.

    A subclass implements :meth:`act`, and takes its options as keyword arguments. An algorithm that
    needs only a gradient and a feasible set can derive from :class:`~psimbo.Solver` instead.

    Parameters
    ----------
    model : Model
        What the controller knows of the plant in advance.
    x0 : array_like, shape (n,)
        The set-point that the units apply before the first measurement.

    Attributes
    ----------
    model : Model
        The model that was given.
    x0 : ndarray, shape (n,)
        A copy of the first set-point.

    Examples
    --------
    An integral controller of the power at the point of common coupling (PCC):

    >>> import psimbo
    >>> class Integrator(psimbo.Controller):
    ...     def act(self, measurement):
    ...         error = measurement.reference - measurement.pcc
    ...         move = 0.5 * error @ self.model.pcc_sensitivity
    ...         return (measurement.applied + move).clip(measurement.lower, measurement.upper)
    >>> model = psimbo.Model(weights=[1], ratings=[100], pcc_sensitivity=[[-1]])
    >>> measurement = psimbo.Measurement(
    ...     applied=[20], lower=[0], upper=[80], preferred=[80], pcc=[30], reference=[10]
    ... )
    >>> Integrator(model, x0=[20]).act(measurement).tolist()
    [30.0]
    """

    def __init__(self, model: Model, x0: ArrayLike) -> None:
        self.model = checked_model(model)
        self.x0 = checked_vector("x0", x0, model.size)

    @abstractmethod
    def act(self, measurement: Measurement) -> ArrayLike:
        """Return the next set-point.

        Parameters
        ----------
        measurement : Measurement
            The units' newest reports and the meters' newest readings.

        Returns
        -------
        array_like, shape (n,)
            The set-point. For a weather-dependent unit, such as solar, the set-point is a cap: the
            unit delivers the lesser of the cap and its available power. A cap at the unit's rating
            means "not curtailed".
        """

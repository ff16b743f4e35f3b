"""The interface of everything that closes the loop."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from psimbo.solvers.interface.checks import checked_vector
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model, checked_model


class Controller(ABC):
    """A subclass implements `act`, and takes its options as keyword arguments."""

    def __init__(self, model: Model, x0: ArrayLike) -> None:
        self.model = checked_model(model)
        self.x0 = checked_vector("x0", x0, model.size)  # what the units apply at first

    @abstractmethod
    def act(self, measurement: Measurement) -> ArrayLike:
        """The next set-point. For a unit that follows the weather it is a cap, and the unit's
        rating means "not curtailed"."""

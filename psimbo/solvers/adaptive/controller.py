"""A controller for loops that nobody tuned for. An extension by this project."""

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.solvers.adaptive.planner import Planner
from psimbo.solvers.interface.checks import flag, number
from psimbo.solvers.interface.controller import Controller
from psimbo.solvers.interface.measurement import Measurement, check_fit
from psimbo.solvers.interface.model import Model


class Adaptive(Controller):
    """It filters what the set-points do not explain, predicts only the sun and the reference,
    solves the model's problem, and sends caps that are safe under any sun. `Planner` has the
    equations.

    Where the numbers overflow or no solver finds a plan, it repeats its last set-point and begins
    again.

    Options:
        learn: whether to learn the sensitivities, which takes probes. With limits and no model of
            them it always learns those.
        battery_weight: it multiplies the weights of the model's batteries. Sun that is curtailed is
            lost, and what a battery takes is not, so by default the batteries go first.
    """

    def __init__(
        self, model: Model, x0: ArrayLike, *, learn: bool = True, battery_weight: float = 0.1
    ) -> None:
        super().__init__(model, x0)
        self.learn = flag("learn", learn)
        self.battery_weight = number("battery_weight", battery_weight)
        self._planner: Planner | None = None
        self._sent, self._outputs = self.x0, 0

    def act(self, measurement: Measurement) -> Array:
        check_fit(measurement, self.model)
        count = measurement._layout.outputs
        if count and self._outputs not in (0, count):
            raise ValueError(f"outputs has {count} entries, and had {self._outputs} before")
        self._outputs = count or self._outputs
        try:
            with np.errstate(all="ignore"):
                self._planner = self._planner or Planner(
                    self.model, measurement, self.learn, self.battery_weight
                )
                self._sent = self._planner.caps(measurement)
        except (ValueError, ArithmeticError):  # LinAlgError is a ValueError
            highest = np.maximum(self.model.ratings, measurement.upper)
            self._planner, self._sent = None, np.clip(self._sent, measurement.lower, highest)
        return self._sent.copy()

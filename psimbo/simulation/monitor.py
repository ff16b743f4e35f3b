"""The meters of a feeder with output limits: an AC power flow at every step."""

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.convex.sets import Box
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow import Network
from psimbo.problems.draws import measurement_noise
from psimbo.problems.instance import Instance


class Monitor:
    """Records the true outputs, and turns their measurements into the solver's set."""

    def __init__(self, instance: Instance, noise: float, seed: int) -> None:
        assert instance.outputs
        self._network, self._loads = Network(instance.network), instance.load[:, :-1]
        self.values = np.empty((instance.steps, instance.outputs.low.size))
        self.empty_steps = 0  # at which no set-point met the limits that the solver got
        self._noise = measurement_noise(seed, noise, self.values.shape)
        box = instance.lower[0], instance.upper[0]
        self._limits = instance.outputs.limits(*box, self._noise[0], box[0])

    def measure(self, x: Array, k: int) -> None:
        try:
            self.values[k] = self._network.outputs(x, self._loads[k])
        except PowerFlowError as error:
            raise PowerFlowError(f"no convergence at step {k}: {error}") from None

    def limits(self, box: Box, k: int, at: Array) -> OutputLimits:
        """With the measurement of step `k`, when the devices applied `at`."""
        measured = self.values[k] + self._noise[k]
        self._limits = self._limits.changed(
            lower=box.l.ravel(), upper=box.u.ravel(), measured=measured, at=at.copy()
        )
        return self._limits

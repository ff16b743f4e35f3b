"""A scenario as a Gymnasium environment. Importing this registers "psimbo/Feeder-v0"."""

from typing import Any

import numpy as np

from psimbo.api import File, Plants
from psimbo.arrays import Array
from psimbo.config.cases import FIRST_TUNING_SEED
from psimbo.solvers.interface.checks import checked_number, checked_vector
from psimbo.solvers.interface.measurement import Measurement

try:
    import gymnasium
except ImportError as error:
    raise ImportError(
        "psimbo.gym needs the extra `gym`: install the package with [gym]."
    ) from error

FAR = float(np.finfo(np.float32).max)  # stands in an observation for a limit that is infinite
# Gymnasium's wrappers divide by the width of a range, so one of zero width gets this much each way.
SLACK = 1e-6
SEEDS = 2**31


class FeederEnv(gymnasium.Env[Array, Array]):
    """An action is a set-point, and an observation is a measurement as one flat array.

    The reward is minus the cost of the steps that the action was held for. Limits on outputs are no
    part of that cost: `info["violation"]` tells how far they were broken, and `penalty` times that
    is taken off the reward. At the end, `info["metrics"]` has the suite's metrics.

    `reset(seed=s)` gives the suite's seed s. Without one it draws a seed that is never reported.
    Further keywords are those of `psimbo.make_plant`.
    """

    metadata: dict[str, Any] = {"render_modes": []}

    def __init__(
        self,
        scenario: str = "case33_field",
        *,
        penalty: float = 0.0,
        config: File | None = None,
        render_mode: None = None,
        **keys: Any,
    ) -> None:
        self._penalty = checked_number("penalty", penalty, closed=True)
        self._plants = Plants(scenario, config, keys)
        self.plant = self._plants.make(0)
        self.measurement: Measurement = self.plant.reset()  # the last, with its parts by name
        self.action_space = _box(self.plant.lowest, self.plant.model.ratings)
        self.observation_space = _box(*self._observation_bounds())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        seed = int(self.np_random.integers(FIRST_TUNING_SEED, SEEDS)) if seed is None else seed
        self.plant = self._plants.make(seed)
        self.measurement = self.plant.reset()
        return self._observation(), {"seed": seed}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """The horizon truncates an episode. Nothing terminates it."""
        plant, first = self.plant, self.plant.k + 1
        asked = checked_vector("the action", action, plant.model.size)
        self.measurement = plant.step(np.clip(asked, *self._action_limits()))
        cost, violation = plant.price(first)
        info: dict[str, Any] = {"violation": violation}
        if plant.done:
            info["metrics"] = plant.metrics()
        return self._observation(), -cost - self._penalty * violation, False, plant.done, info

    def _action_limits(self) -> tuple[Array, Array]:
        """Return the limits that an action is clipped to, so that it is never infeasible.

        A battery's reported limits follow its charge and may be out of date, so only its ratings
        count here. The plant keeps it within its charge.
        """
        model, measurement = self.plant.model, self.measurement
        lower, upper = measurement.lower, measurement.upper if model.foresight else model.ratings
        if model.batteries is None:
            return lower, upper
        is_battery = np.isin(np.arange(model.size), model.batteries)
        lowest, ratings = self.plant.lowest, model.ratings
        return np.where(is_battery, lowest, lower), np.where(is_battery, ratings, upper)

    def _observation_bounds(self) -> Array:
        """Return the observation's lower and upper bounds. A meter's readings have none."""
        layout = self.measurement._layout
        bounds = np.repeat([[-np.inf], [np.inf]], layout.width, axis=1)
        for name in ("applied", "lower", "upper"):
            bounds[:, layout.places[name]] = self.plant.lowest, self.plant.model.ratings
        bounds[:, layout.places["charge"]] = [[0.0], [1.0]]
        return bounds

    def _observation(self) -> Array:
        return np.asarray(np.clip(self.measurement._values, -FAR, FAR))


def _box(low: Array, high: Array) -> gymnasium.spaces.Box:
    slack = np.where(low == high, SLACK, 0.0)
    return gymnasium.spaces.Box(low - slack, high + slack, dtype=np.float64)


gymnasium.register("psimbo/Feeder-v0", entry_point=f"{__name__}:FeederEnv")

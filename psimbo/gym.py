"""A Gymnasium environment for any scenario of the suite.

Importing this module registers the environment as ``psimbo/Feeder-v0``.
"""

from typing import Any

import numpy as np

from psimbo.api import File, PlantFactory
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

# The number that an observation holds in place of an infinite limit.
LARGEST_OBSERVATION = float(np.finfo(np.float32).max)
# The margin, in kW or kvar, that is added on each side of a range of zero width. It prevents a
# division by zero in Gymnasium's wrappers, which divide by the width of a range.
ZERO_RANGE_PADDING = 1e-6
SEED_LIMIT = 2**31  # seeds are drawn below this number, so they fit a 32-bit integer


class FeederEnv(gymnasium.Env[Array, Array]):
    """A scenario as a Gymnasium environment, in which an action is a set-point.

    The environment needs the optional dependencies ``psimbo[gym]``. After ``import psimbo.gym``,
    ``gymnasium.make("psimbo/Feeder-v0", ...)`` builds the environment from the parameters below.

    Parameters
    ----------
    scenario : str, default "case33_field"
        The name of a shipped scenario, or of one that ``config`` defines. A scenario on a feeder
        needs the optional dependencies ``psimbo[grid]``, and a scenario on an OpenDSS circuit needs
        ``psimbo[opendss]``.
    penalty : float, default 0.0
        The weight of limit violations in the reward, per p.u. of voltage and per step. The cost
        does not include violations of voltage or loading limits. On a scenario with such limits and
        a penalty of 0, the best policy is therefore not to control at all.
    config : str or path-like, optional
        A configuration file, or the name of a shipped configuration such as ``"voltage"``.
    render_mode : None, default None
        Accepted because Gymnasium passes it. The environment draws nothing.
    **keys
        Any keys of a scenario, such as ``steps=600`` or ``loop={"delay": 3}``. They are merged into
        the scenario's definition as they would be in a configuration file. If a signal such as
        ``load`` is given as an array or a pandas object, it is read as a time series.

    Attributes
    ----------
    plant : ScoredPlant
        The plant of the current episode.
    measurement : Measurement
        The latest observation, with its parts as named attributes. If Gymnasium has wrapped the
        environment, use ``env.unwrapped.measurement``.
    action_space : gymnasium.spaces.Box
        The set-points in kW and kvar, from each unit's lowest power to its rating. Gymnasium's
        ``RescaleAction`` normalises them.
    observation_space : gymnasium.spaces.Box
        The bounds of an observation. The parts ``applied``, ``lower`` and ``upper`` lie within the
        units' ranges, and ``charge`` lies between 0 and 1. The other parts are unbounded.

    Notes
    -----
    Action
        A set-point in kW and kvar. It is clipped to the units' limits. A battery's set-point is
        clipped only to the battery's ratings.
    Observation
        The :class:`~psimbo.Measurement` as one flat array, in the order ``applied``, ``lower``,
        ``upper``, ``preferred``, ``pcc``, ``outputs``, ``charge``, ``pcc_reference``,
        ``reference``. Parts that the scenario lacks are left out.
    Reward
        ``-cost - penalty * info["violation"]``. The cost is the plant's true cost, summed over the
        steps for which the action was held.
    Violation
        ``info["violation"]`` is how far the worst voltage or loading was beyond its limit, summed
        over the same steps. It is in p.u. of voltage, and an overload of 1% counts as 0.001 p.u.
    End of an episode
        The scenario's last step truncates the episode, and ``info["metrics"]`` then holds the
        benchmark's metrics. An episode never terminates early. If a power flow does not converge, a
        ``RuntimeError`` is raised instead.

    Examples
    --------
    Run an episode in which every unit is asked for its preferred power:

    >>> import gymnasium
    >>> import psimbo.gym
    >>> env = gymnasium.make("psimbo/Feeder-v0", scenario="moving_limits", steps=50)
    >>> observation, info = env.reset(seed=3)
    >>> truncated = False
    >>> while not truncated:
    ...     action = env.unwrapped.measurement.preferred
    ...     observation, reward, terminated, truncated, info = env.step(action)
    >>> info["metrics"]["status"]
    'ok'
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
        self._plants = PlantFactory(scenario, config, keys)
        self.plant = self._plants.make(0)
        self.measurement: Measurement = self.plant.reset()
        self.action_space = _box_space(self.plant.lowest, self.plant.model.ratings)
        self.observation_space = _box_space(*self._observation_bounds())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start a new episode.

        Parameters
        ----------
        seed : int, optional
            The scenario's random seed for this episode. By default a seed of 1000 or more is drawn,
            so that training never uses a seed on which the benchmark reports results.
        options : dict, optional
            Accepted because Gymnasium passes it, and ignored.

        Returns
        -------
        observation : ndarray
            The measurement of step 0.
        info : dict
            The episode's seed, under the key ``"seed"``.
        """
        super().reset(seed=seed)
        seed = int(self.np_random.integers(FIRST_TUNING_SEED, SEED_LIMIT)) if seed is None else seed
        self.plant = self._plants.make(seed)
        self.measurement = self.plant.reset()
        return self._observation(), {"seed": seed}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Apply a set-point for one control period.

        Parameters
        ----------
        action : array_like, shape (n,)
            The set-point, in kW and kvar.

        Returns
        -------
        observation : ndarray
            The measurement at the end of the period.
        reward : float
            ``-cost - penalty * violation``, summed over the period.
        terminated : bool
            Always False.
        truncated : bool
            Whether the scenario's last step has been reached.
        info : dict
            The ``"violation"`` in p.u., and at the end of the episode the ``"metrics"``.
        """
        plant, first_step = self.plant, self.plant.k + 1
        set_point = checked_vector("the action", action, plant.model.size)
        self.measurement = plant.step(np.clip(set_point, *self._action_limits()))
        cost, violation = plant.cost_and_violation_since(first_step)
        info: dict[str, Any] = {"violation": violation}
        if plant.done:
            info["metrics"] = plant.metrics()
        return self._observation(), -cost - self._penalty * violation, False, plant.done, info

    def _action_limits(self) -> tuple[Array, Array]:
        """Return the limits that an action is clipped to, so that it is never infeasible.

        A battery's reported limits depend on its state of charge and may be out of date, so only
        its ratings count here. The plant itself keeps the battery's charge in range.
        """
        model, measurement = self.plant.model, self.measurement
        lower, upper = measurement.lower, measurement.upper if model.foresight else model.ratings
        if model.batteries is None:
            return lower, upper
        is_battery = np.isin(np.arange(model.size), model.batteries)
        lowest, ratings = self.plant.lowest, model.ratings
        return np.where(is_battery, lowest, lower), np.where(is_battery, ratings, upper)

    def _observation_bounds(self) -> Array:
        """Return the observation's lower and upper bounds. Meter readings are unbounded."""
        layout = self.measurement._layout
        bounds = np.repeat([[-np.inf], [np.inf]], layout.width, axis=1)
        for name in ("applied", "lower", "upper"):
            bounds[:, layout.places[name]] = self.plant.lowest, self.plant.model.ratings
        bounds[:, layout.places["charge"]] = [[0.0], [1.0]]
        return bounds

    def _observation(self) -> Array:
        return np.asarray(
            np.clip(self.measurement._values, -LARGEST_OBSERVATION, LARGEST_OBSERVATION)
        )


def _box_space(low: Array, high: Array) -> gymnasium.spaces.Box:
    """Return the space between two bounds, with every range of zero width padded."""
    padding = np.where(low == high, ZERO_RANGE_PADDING, 0.0)
    return gymnasium.spaces.Box(low - padding, high + padding, dtype=np.float64)


gymnasium.register("psimbo/Feeder-v0", entry_point=f"{__name__}:FeederEnv")

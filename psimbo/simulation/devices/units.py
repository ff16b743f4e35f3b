"""The response that all units share: a first-order lag, and a limit at the available power."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.problems.instance import Instance
from psimbo.simulation.devices.registry import start_devices


class NotFinite(ValueError):
    """A set-point is NaN or infinite. The benchmark counts such a run as diverged."""


class UnitResponse:
    """The power x that each unit delivers for its set-point u, at step k:

        cap_k = a · cap_{k-1} + (1 - a) · u_k,   clipped to the lower limit and the rating
        x_k = min(cap_k, available_k)

    The cap is the most that the unit may deliver, and a is the pole of the lag. The lag slows the
    response to a set-point, but not the response to a change in the available power. Each
    registered kind of device then limits x further, and updates its own state.
    """

    def __init__(self, instance: Instance, lag: float) -> None:
        self._lag, self._ratings = float(lag), np.array(instance.ratings, float)
        limits = np.broadcast_arrays(instance.lower, instance.upper)
        self._limits = np.ascontiguousarray(np.stack(limits, axis=1), float)
        self._history = np.empty((instance.steps, 2, instance.size))  # set-points and caps
        self._applied = np.empty(instance.size)
        self.devices = start_devices(instance)
        self.reporting = [device for device in self.devices if device.reports]

    @property
    def set_points(self) -> Array:
        """The set-points that were applied, with a row for each step."""
        return self._history[:, 0]

    def apply(self, set_point: Array, k: int) -> Array:
        """Return the powers delivered at step `k`, in an array that the next call overwrites."""
        applied = self._applied
        for device in self.reporting:
            limits = device.state(k)[:2]
            self._limits[min(k, len(self._limits) - 1), :, device.units] = limits
            self._ratings[device.units] = limits[1]  # anti-windup: the cap stays within the limit
        if not _apply(set_point, k, self._lag, self._ratings, self._limits, self._history, applied):
            raise NotFinite("the set-point is not finite")
        for device in self.devices:
            device.deliver(applied, k)
        return applied


@kernel
def _apply(
    set_point: Array, k: int, lag: float, ratings: Array, limits: Array, history: Array, out: Array
) -> bool:
    """Write the delivered powers into `out`, and the set-points and caps into `history[k]`.

    Return False, and change nothing, if the set-point is not finite.
    """
    for i in range(out.size):
        if not math.isfinite(set_point[i]):
            return False
    now = min(k, len(limits) - 1)  # constant limits have only one row
    for i in range(out.size):
        lower, available = limits[now, 0, i], limits[now, 1, i]
        if k > 0:
            cap = lag * history[k - 1, 1, i] + (1.0 - lag) * set_point[i]
        else:  # a unit that starts at its available power is not curtailed
            cap = ratings[i] if set_point[i] >= available else set_point[i]
        cap = max(min(cap, ratings[i]), lower)
        history[k, 0, i], history[k, 1, i], out[i] = set_point[i], cap, min(cap, available)
    return True

"""A shortcut to a power flow's answers, where few of a feeder's nodes have loads or units.

Between those the network is linear. So each voltage and current is its value at no load, less the
effect of each such node's current, and the library is asked for those effects once. On the European
feeder that is several times as quick as asking it at every step.
"""

from collections.abc import Callable

import numpy as np

from psimbo.arrays import Array
from psimbo.grid.power_flow.zbus import fixed_point

# From the kW and then the kvar of the loaded nodes, all phasors; or None without convergence.
Solver = Callable[[Array], Array | None]
MOST_LOADED = 300  # nodes; the work grows with their square
DROP = 0.05  # p.u., by a load on all of them. It sizes the loads whose effects are taken.
AGREEMENT = 1e-7  # of the phasors, with the library's under that load


class Superposition:
    def __init__(self, idle: Array, effects: Array, loaded: Array) -> None:
        self._idle, self._effects = idle, effects
        self._own = idle[loaded], np.ascontiguousarray(effects[:, loaded])

    @classmethod
    def of(cls, solve: Solver, loaded: Array) -> "Superposition | None":
        """`loaded` says which phasors are those nodes' voltages. None if it does not suit."""
        if loaded.size > MOST_LOADED:
            return None
        each = np.eye(loaded.size, 2 * loaded.size)
        idle, trial = solve(0.0 * each[0]), solve(each.sum(axis=0))
        if idle is None or trial is None or not (drop := np.abs(idle - trial)[loaded].max()):
            return None
        each, effects = each * (size := DROP / drop), []
        for demand, node in zip(each, loaded, strict=True):
            if (phasors := solve(demand)) is None:
                return None
            effects.append((idle - phasors) * phasors[node].conj() / size)
        found = cls(idle, np.array(effects), loaded)
        ours, theirs = found.solve(each.sum(axis=0)), solve(each.sum(axis=0))
        if ours is None or theirs is None:
            return None
        return found if np.allclose(ours, theirs, rtol=AGREEMENT, atol=AGREEMENT) else None

    def solve(self, demand: Array) -> Array | None:
        """As a `Solver`."""
        if (voltages := fixed_point(*self._own, demand[None])) is None:
            return None
        active, reactive = demand.reshape(2, -1)
        return np.asarray(
            self._idle - ((active - 1j * reactive) / voltages[0].conj()) @ self._effects
        )

"""The power flow of a small feeder, by a fixed point on its impedance matrix.

On 33 buses, calling power-grid-model takes about six times as long as this. The library still
solves whatever this does not.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.grid.sensitivity import admittances
from psimbo.jit import kernel

MOST_BUSES = 150  # the work grows with their square, and beyond this the library is quicker
WORST_CONDITION = 1e6  # very short lines would cost the inverse more digits than can be spared
TOLERANCE = 1e-12  # p.u.
ITERATIONS = 40  # enough unless the feeder is near its collapse


class Impedances:
    """V = V₀ - Z conj(demand / V) at all buses but the sources, from the voltages V₀ at no load."""

    def __init__(self, data: dict[str, Array], ends: Array, Y: Array, free: Array) -> None:
        self._idle = np.zeros(len(Y), complex)
        self._idle[data["sources"]] = data["source_voltages"]
        Z = np.linalg.inv(Y[np.ix_(free, free)])
        self._idle[free] = -Z @ (Y[free] @ self._idle)
        self._drops = np.zeros_like(Y)  # a row for each bus: what its current, in kW, takes off
        self._drops[np.ix_(free, free)] = Z.T / (1e3 * data["base_mva"])

        rated, self._ampacity = data["rated"], data["ampacity"].ravel()
        self._starts = data["f_bus"][rated].astype(int)
        self._sources, self._base = data["sources"], 1e3 * data["base_mva"]
        self._supply = Y[self._sources].T
        self._currents = ends[np.append(rated, rated + len(data["f_bus"]))].T

    @classmethod
    def of(cls, data: dict[str, Array]) -> "Impedances | None":
        """None for a network that this method does not suit."""
        buses = len(data["shunts"])
        if buses > MOST_BUSES:
            return None
        ends, free = admittances(data).toarray(), np.setdiff1d(np.arange(buses), data["sources"])
        Y = np.diag(data["shunts"] @ [1.0, 1.0j] / data["base_mva"])
        np.add.at(Y, np.append(data["f_bus"], data["t_bus"]).astype(int), ends)
        suits = np.isfinite(Y).all() and np.linalg.cond(Y[np.ix_(free, free)]) < WORST_CONDITION
        return cls(data, ends, Y, free) if suits else None

    def voltages(self, demand: Array) -> Array | None:
        """Complex, for each row of kW and then kvar. None unless all converge."""
        return fixed_point(self._idle, self._drops, demand)

    def imports(self, voltages: Array, demand: Array) -> Array:
        """The kW that all sources give together."""
        power = voltages[:, self._sources] * (voltages @ self._supply).conj()
        return np.asarray((self._base * power.real + demand[:, self._sources]).sum(axis=1))

    def outputs(self, voltages: Array) -> Array:
        """The voltages' magnitudes, and the signed loadings."""
        if not (count := self._starts.size):
            return np.abs(voltages)
        currents = voltages @ self._currents
        sizes = np.abs(currents) / self._ampacity
        power = voltages[:, self._starts] * currents[:, :count].conj()
        loadings = np.copysign(np.maximum(sizes[:, :count], sizes[:, count:]), power.real)
        return np.concatenate([np.abs(voltages), loadings], axis=1)


def fixed_point(idle: Array, drops: Array, demand: Array) -> Array | None:
    """V = idle - conj(demand / V) @ drops, for each row of `demand`. None unless all converge."""
    voltages = np.empty((len(demand) + 1, idle.size), complex)
    return voltages[:-1] if _solve(idle, drops, demand, voltages) else None


@kernel
def _solve(idle: Array, drops: Array, demand: Array, voltages: Array) -> bool:
    """The last row of `voltages` is working memory."""
    buses, new = idle.size, voltages[-1]
    for point in range(len(demand)):
        own = voltages[point]
        for i in range(buses):
            own[i] = idle[i]
        for iteration in range(ITERATIONS + 1):
            if iteration == ITERATIONS:
                return False
            for i in range(buses):
                new[i] = idle[i]
            for j in range(buses):
                size = own[j].real ** 2 + own[j].imag ** 2
                if not size > 0.0:
                    return False
                current = complex(demand[point, j], -demand[point, buses + j]) * own[j] / size
                for i in range(buses):
                    new[i] -= drops[j, i] * current
            settled = True
            for i in range(buses):
                change = new[i] - own[i]
                settled = settled and abs(change.real) + abs(change.imag) <= TOLERANCE
                own[i] = new[i]
            if settled:
                break
    return True

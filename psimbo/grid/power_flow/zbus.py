"""The power flow of a small feeder, by a fixed point on its impedance matrix.

On 33 buses, calling power-grid-model takes about six times as long as this. The library still
solves whatever this does not.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.grid.power_flow import loadings
from psimbo.grid.power_flow.sensitivity import admittances
from psimbo.jit import kernel

MOST_BUSES = 150  # the work grows with their square, and beyond this the library is quicker
WORST_CONDITION = 1e6  # very short lines would cost the inverse more digits than can be spared
TOLERANCE = 1e-12  # p.u.
ITERATIONS = 40  # enough unless the feeder is near its collapse


class ZBusFlow:
    """V = V₀ - Z conj(demand / V) at all buses but the sources, from the voltages V₀ at no load."""

    def __init__(self, data: dict[str, Array], ends: Array, Y: Array, free: Array) -> None:
        self._idle = np.zeros(len(Y), complex)
        self._idle[data["sources"]] = data["source_voltages"]
        Z = np.linalg.inv(Y[np.ix_(free, free)])
        self._idle[free] = -Z @ (Y[free] @ self._idle)
        self._drops = np.zeros_like(Y)  # a row for each bus: what its current, in kW, takes off
        self._drops[np.ix_(free, free)] = Z.T / (1e3 * data["base_mva"])

        both = np.append(data["rated"], data["rated"] + len(data["f_bus"]))  # ends of branches
        self._terminals = np.append(data["f_bus"], data["t_bus"]).astype(int)[both]
        self._currents = (ends[both] / data["ampacity"].reshape(-1, 1)).T  # over their ratings
        self._angles = data["facet_angles"]
        self._sources, self._base = data["sources"], 1e3 * data["base_mva"]
        self._supply = Y[self._sources].T

    @classmethod
    def of(cls, data: dict[str, Array]) -> "ZBusFlow | None":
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
        """Return the voltages' magnitudes, and then the outputs for the branches' loadings."""
        sizes = np.abs(voltages)
        if not self._terminals.size:
            return sizes
        flows = (voltages / sizes)[:, self._terminals] * (voltages @ self._currents).conj()
        ends = flows.reshape(len(flows), 2, -1).swapaxes(0, 1)
        return np.hstack([sizes, loadings.facets(loadings.of_both_ends(ends), self._angles)])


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

"""The Z-bus Gauss power flow, a fixed-point iteration on a small feeder's bus impedance matrix.

On 33 buses, a call of power-grid-model takes about six times as long as this method. That library
remains the fallback wherever this method is unsuitable or does not converge.

Reference: T.-H. Chen, M.-S. Chen, K.-J. Hwang, P. Kotas and E. A. Chebli, "Distribution system
power flow analysis: a rigid approach", IEEE Transactions on Power Delivery, 1991.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.grid.power_flow import loadings
from psimbo.grid.power_flow.sensitivity import branch_admittances
from psimbo.jit import kernel
from psimbo.problems.network import BalancedNetwork

# The largest number of buses for which this method is used. Its work grows as buses², so
# power-grid-model is quicker on larger networks.
MAX_ZBUS_BUSES = 150
# Very short lines make the admittance matrix ill-conditioned. Beyond this condition number, its
# inverse would lose too many digits.
MAX_CONDITION_NUMBER = 1e6
TOLERANCE_PU = 1e-12  # The iteration ends when no voltage changes by more than this.
MAX_ITERATIONS = 40  # More iterations are needed only near voltage collapse.


class ZBusFlow:
    """The solution of V = V₀ - Z conj(S / V) at all buses except the sources.

    V₀ holds the no-load voltages, Z is the bus impedance matrix, and S is the complex demand.
    """

    def __init__(self, network: BalancedNetwork, Y_branch: Array, Y: Array, pq: Array) -> None:
        """Invert the bus admittance matrix `Y` on `pq`, the buses that are not sources.

        `Y_branch` is the result of `branch_admittances`, as a dense matrix.
        """
        self._no_load = np.zeros(len(Y), complex)
        self._no_load[network.sources] = network.source_voltages
        Z = np.linalg.inv(Y[np.ix_(pq, pq)])
        self._no_load[pq] = -Z @ (Y[pq] @ self._no_load)
        # Row j holds the voltage drops in p.u. caused by a unit current drawn at bus j. A unit
        # current carries 1 kVA at a voltage of 1 p.u.
        self._drops = np.zeros_like(Y)
        self._drops[np.ix_(pq, pq)] = Z.T / (1e3 * network.base_mva)

        rated_ends = np.append(network.rated, network.rated + len(network.f_bus))
        self._end_buses = np.append(network.f_bus, network.t_bus).astype(int)[rated_ends]
        # This matrix maps the bus voltages to the current into each end of each rated branch,
        # divided by that end's rating.
        self._to_currents = (Y_branch[rated_ends] / network.ampacity.reshape(-1, 1)).T
        self._angles = network.facet_angles
        self._sources, self._base_kva = network.sources, 1e3 * network.base_mva
        self._to_source_currents = Y[self._sources].T

    @classmethod
    def build_if_suitable(cls, network: BalancedNetwork) -> "ZBusFlow | None":
        """Return the power flow, or None if the network is too large or too ill-conditioned."""
        buses = len(network.shunts)
        if buses > MAX_ZBUS_BUSES:
            return None
        Y_branch = branch_admittances(network).toarray()
        pq = np.setdiff1d(np.arange(buses), network.sources)
        Y = np.diag(network.shunts @ [1.0, 1.0j] / network.base_mva)
        np.add.at(Y, np.append(network.f_bus, network.t_bus).astype(int), Y_branch)
        suitable = np.isfinite(Y).all() and np.linalg.cond(Y[np.ix_(pq, pq)]) < MAX_CONDITION_NUMBER
        return cls(network, Y_branch, Y, pq) if suitable else None

    def voltages(self, demand: Array) -> Array | None:
        """Return the complex voltages for each row of `demand`, or None if any row diverges.

        A row lists each bus's P in kW, followed by each bus's Q in kvar.
        """
        return gauss_iteration(self._no_load, self._drops, demand)

    def imports(self, voltages: Array, demand: Array) -> Array:
        """Return the total active power of all sources in kW, for each row of complex voltages."""
        power = voltages[:, self._sources] * (voltages @ self._to_source_currents).conj()
        return np.asarray((self._base_kva * power.real + demand[:, self._sources]).sum(axis=1))

    def outputs(self, voltages: Array) -> Array:
        """Return the voltage magnitudes and the branch loadings, for each row of voltages.

        Each loading is returned as its facets: components along four directions in the P-Q plane.
        """
        magnitudes = np.abs(voltages)
        if not self._end_buses.size:
            return magnitudes
        flows = (voltages / magnitudes)[:, self._end_buses] * (voltages @ self._to_currents).conj()
        ends = flows.reshape(len(flows), 2, -1).swapaxes(0, 1)
        return np.hstack([magnitudes, loadings.facets(loadings.combine_ends(ends), self._angles)])


def gauss_iteration(no_load: Array, drops: Array, demand: Array) -> Array | None:
    """Solve V = no_load - conj(S / V) @ drops for each row of `demand`, or return None on failure.

    A row of `demand` holds the real parts of the complex demand S, followed by the imaginary parts.
    """
    voltages = np.empty((len(demand) + 1, no_load.size), complex)
    return voltages[:-1] if _iterate(no_load, drops, demand, voltages) else None


@kernel
def _iterate(no_load: Array, drops: Array, demand: Array, voltages: Array) -> bool:
    """Write a row of `voltages` for each row of `demand`, and return whether all converged.

    `voltages` needs one more row than `demand`. That last row serves as working memory.
    """
    buses, updated = no_load.size, voltages[-1]
    for point in range(len(demand)):
        V = voltages[point]
        for i in range(buses):
            V[i] = no_load[i]
        for iteration in range(MAX_ITERATIONS + 1):
            if iteration == MAX_ITERATIONS:
                return False
            for i in range(buses):
                updated[i] = no_load[i]
            for j in range(buses):
                squared = V[j].real ** 2 + V[j].imag ** 2
                if not squared > 0.0:
                    return False
                current = complex(demand[point, j], -demand[point, buses + j]) * V[j] / squared
                for i in range(buses):
                    updated[i] -= drops[j, i] * current
            converged = True
            for i in range(buses):
                change = updated[i] - V[i]
                converged = converged and abs(change.real) + abs(change.imag) <= TOLERANCE_PU
                V[i] = updated[i]
            if converged:
                break
    return True

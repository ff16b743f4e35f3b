"""A fast power flow by superposition, for a feeder on which few nodes have loads or units.

Apart from those loaded nodes, the network is linear. Every voltage or current phasor is therefore
u = u₀ - Σ_j T_j I_j, where u₀ is its no-load value and I_j is the current of loaded node j. The
transfer coefficients T_j are identified once with a full power flow. A Z-bus Gauss iteration on the
loaded nodes alone then finds the currents I_j. On the IEEE European LV feeder, this is several
times as fast as calling the full power flow at every step.
"""

from collections.abc import Callable

import numpy as np

from psimbo.arrays import Array
from psimbo.grid.power_flow.zbus import gauss_iteration

# The type of a full power flow. Its argument lists the loaded nodes' active powers (kW), followed
# by their reactive powers (kvar). It returns the phasors of all voltages and currents, or None if
# it does not converge.
FullPowerFlow = Callable[[Array], Array | None]
MAX_LOADED_NODES = 300  # The work grows with the square of the number of loaded nodes.
# The test loads that identify the coefficients are sized to drop the voltage by this many p.u. when
# all of them are applied together.
TEST_DROP_PU = 0.05
# Under all test loads, the phasors must agree with the full power flow to this many p.u.
MAX_MISMATCH_PU = 1e-7


class Superposition:
    """The phasors of a network as a linear function of the currents of its loaded nodes."""

    def __init__(self, no_load: Array, transfers: Array, loaded: Array) -> None:
        """Keep the no-load phasors, and a row of transfer coefficients for each loaded node."""
        self._no_load, self._transfers = no_load, transfers
        self._reduced_model = no_load[loaded], np.ascontiguousarray(transfers[:, loaded])

    @classmethod
    def identify(cls, power_flow: FullPowerFlow, loaded: Array) -> "Superposition | None":
        """Identify the transfer coefficients by applying a test load to one node at a time.

        `loaded` holds the indices of the loaded nodes' voltages among the phasors. The result is
        None if there are too many loaded nodes, or if the model fails to match `power_flow`.
        """
        if loaded.size > MAX_LOADED_NODES:
            return None
        one_kw = np.eye(loaded.size, 2 * loaded.size)  # Row i draws 1 kW at loaded node i.
        no_load, trial = power_flow(0.0 * one_kw[0]), power_flow(one_kw.sum(axis=0))
        if no_load is None or trial is None or not (drop := np.abs(no_load - trial)[loaded].max()):
            return None
        test_kw = TEST_DROP_PU / drop
        test_loads, transfers = one_kw * test_kw, []
        for demand, node in zip(test_loads, loaded, strict=True):
            if (phasors := power_flow(demand)) is None:
                return None
            transfers.append((no_load - phasors) * phasors[node].conj() / test_kw)
        model, all_loads = cls(no_load, np.array(transfers), loaded), test_loads.sum(axis=0)
        predicted, exact = model.solve(all_loads), power_flow(all_loads)
        if predicted is None or exact is None:
            return None
        agrees = np.allclose(predicted, exact, rtol=MAX_MISMATCH_PU, atol=MAX_MISMATCH_PU)
        return model if agrees else None

    def solve(self, demand: Array) -> Array | None:
        """Return all phasors, or None if the iteration diverges.

        `demand` lists the loaded nodes' P in kW, followed by their Q in kvar.
        """
        if (voltages := gauss_iteration(*self._reduced_model, demand[None])) is None:
            return None
        active, reactive = demand.reshape(2, -1)
        currents = (active - 1j * reactive) / voltages[0].conj()
        return np.asarray(self._no_load - currents @ self._transfers)

"""The three-phase power flow of an asymmetric pandapower network, using power-grid-model."""

from functools import partial
from typing import Any

import numpy as np
from power_grid_model import CalculationMethod, DatasetType, PowerGridModel, initialize_array
from power_grid_model import ComponentType as Part
from power_grid_model.errors import PowerGridError

from psimbo.arrays import Array
from psimbo.grid.power_flow.superposition import Superposition
from psimbo.grid.power_flow.three_phase import ATTEMPTS, PhaseFlow
from psimbo.problems.network import AsymmetricNetwork

# The branch ends at which a loading can be measured. One phase of a measured end is called a
# terminal. Do not reorder the ends, since the indices `terminal_places` in stored networks assume
# this order.
ENDS = (
    *((Part.line, "from"), (Part.transformer, "from")),
    *((Part.transformer, "to"), (Part.line, "to")),
)
# Maps each transformer end to the name of the network's field that lists the transformers earthed
# at that end. The zero-sequence paths to earth are modelled by the last rows of the shunt table:
# first those of the "from" ends, then those of the "to" ends.
EARTHED = {"to": "earthed", "from": "earthed_high"}
# The tolerance in p.u. of the power flows from which `Superposition` gets its coefficients. It is
# tight because the errors of these power flows add up.
IDENTIFICATION_TOLERANCE = 1e-10


class AsymmetricFlow(PhaseFlow[AsymmetricNetwork]):
    """The `Flow` of an asymmetric network, solved by superposition wherever that is possible.

    The loads and units of each bus are summed into one `asym_load`. A solution is one array of
    phasors in three parts. The voltages of the supplied nodes come first. Next are the terminals'
    currents, divided by their ratings. Last are the sources' currents, scaled so that current times
    p.u. voltage is in kVA.
    """

    def __init__(self, network: AsymmetricNetwork, imports: bool) -> None:
        super().__init__(network, imports)
        parts: dict[Any, Any] = {Part(name): table for name, table in network.components.items()}
        self._model = PowerGridModel(parts, system_frequency=float(network.frequency))
        loads, sources = parts[Part.asym_load], parts[Part.source]
        self._update: Any = initialize_array(DatasetType.update, Part.asym_load, loads["id"].size)
        self._update["id"] = loads["id"]

        self._ends = [end for end in ENDS if end[0] in parts and network.ampacity.size]
        self._result_columns: Any = {Part.node: ["u_pu", "u_angle"], Part.source: ["p", "q"]}
        for part, end in self._ends:
            self._result_columns.setdefault(part, []).extend([f"p_{end}", f"q_{end}"])
        earthed = {end: getattr(network, name) for end, name in EARTHED.items()}
        self._earthed = {end: trafos for end, trafos in earthed.items() if trafos.size}
        if self._ends and self._earthed:
            self._result_columns[Part.shunt] = ["p", "q"]

        def voltage_indices(phase_indices: Array) -> Array:
            """Return the positions among the phasors of the voltages at these nodes."""
            return np.searchsorted(network.node_places, phase_indices)

        self._live_sources = sources["status"] > 0
        source_nodes = voltage_indices(flat_phase_indices(sources["node"][self._live_sources]))
        # Each current among the phasors has a node and a base. The base is the power in VA that a
        # current of 1 carries at a voltage of 1 p.u.
        self._current_nodes = np.append(voltage_indices(network.terminal_nodes), source_nodes)
        self._current_bases = np.append(network.ampacity, np.full(source_nodes.size, 1e3))
        element_phases = flat_phase_indices(network.element_places)
        self._loaded_phases = np.unique(element_phases[network.shares.any(axis=0).ravel()])
        self._superposition = Superposition.identify(
            partial(
                self._solve_fully, tolerance=IDENTIFICATION_TOLERANCE, iterations=ATTEMPTS[0][1]
            ),
            voltage_indices(flat_phase_indices(loads["node"])[self._loaded_phases]),
        )

    def _set_operating_point(self, x: Array, w: Array) -> None:
        demand = phase_demand(self._network, x, w).reshape(2, -1)
        self._demand = demand[:, self._loaded_phases].ravel()

    def _try_solve(self, tolerance: float, iterations: int) -> tuple[float, Array, Array] | None:
        phasors = self._superposition.solve(self._demand) if self._superposition else None
        if phasors is None:
            phasors = self._solve_fully(self._demand, tolerance, iterations)
        if phasors is None:
            return None
        voltages, terminals = phasors[: self.buses], self._network.ampacity.size
        magnitudes = np.abs(voltages)
        conjugate_powers = phasors[self.buses :] * voltages[self._current_nodes].conj()
        currents = conjugate_powers[:terminals] / magnitudes[self._current_nodes[:terminals]]
        return conjugate_powers[terminals:].real.sum(), magnitudes, currents

    def _solve_fully(self, demand: Array, tolerance: float, iterations: int) -> Array | None:
        """Return the phasors that power-grid-model finds, or None if it does not converge.

        `demand` lists the loaded phases' P in kW, followed by their Q in kvar.
        """
        watts = np.zeros((2, 3 * self._update.size))
        watts[:, self._loaded_phases] = 1e3 * demand.reshape(2, -1)
        self._update["p_specified"], self._update["q_specified"] = watts.reshape(2, -1, 3)
        self._model.update(update_data={Part.asym_load: self._update})
        try:
            result: Any = self._model.calculate_power_flow(
                symmetric=False,
                error_tolerance=tolerance,
                max_iterations=iterations,
                calculation_method=CalculationMethod.iterative_current,
                output_component_types=dict(self._result_columns),
            )
        except PowerGridError:
            return None
        network, nodes, sources = self._network, result[Part.node], result[Part.source]
        voltages = (nodes["u_pu"] * np.exp(1j * nodes["u_angle"])).ravel()[network.node_places]
        # A path to earth is part of its transformer, so its power counts in that end's loading.
        for power in self._result_columns.get(Part.shunt, ()):
            shunts = result[Part.shunt][power]
            for end, trafos in self._earthed.items():
                shunts, to_earth = np.split(shunts, [-trafos.size])
                result[Part.transformer][f"{power}_{end}"][trafos] += to_earth
        ends = [result[p][f"p_{end}"] + 1j * result[p][f"q_{end}"] for p, end in self._ends]
        powers = np.concatenate([*ends, np.zeros((0, 3))]).ravel()[network.terminal_places]
        powers = np.append(powers, (sources["p"] + 1j * sources["q"])[self._live_sources])
        currents = (powers / (voltages[self._current_nodes] * self._current_bases)).conj()
        return np.append(voltages, currents)


def flat_phase_indices(rows: Array) -> Array:
    """Return the indices of these rows' phases, in a flat array with three entries for each row."""
    return np.asarray((3 * rows.astype(int)[:, None] + np.arange(3)).ravel())


def phase_demand(network: AsymmetricNetwork, x: Array, w: Array) -> Array:
    """Return the net kW and kvar on each phase of each `asym_load`, in the shape (2, loads, 3)."""
    drawn = np.hstack([w.reshape(2, -1), -x.reshape(2, -1)])[:, :, None] * network.shares
    phases = flat_phase_indices(network.element_places)
    return np.array([np.bincount(phases, power.ravel()) for power in drawn]).reshape(2, -1, 3)

"""power-grid-model's three-phase power flow in the loop."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from power_grid_model import CalculationMethod, DatasetType, PowerGridModel, initialize_array
from power_grid_model import ComponentType as Part
from power_grid_model.errors import PowerGridError

from psimbo.arrays import Array
from psimbo.grid.power_flow.superposition import Superposition
from psimbo.grid.power_flow.three_phase import ATTEMPTS, PhaseFlow

SEPARATOR = "__"  # in the stored name of a column, after that of its part
# The ends whose loadings count, in the order of the terminals. Stored instances rely on it.
ENDS = (
    *((Part.line, "from"), (Part.transformer, "from")),
    *((Part.transformer, "to"), (Part.line, "to")),
)
# The last shunts stand for transformers' zero-sequence paths to earth. For each end, from the last
# shunts backwards, this key of the network lists those transformers.
EARTHED = {"to": "earthed", "from": "earthed_high"}
FINE = 1e-10  # the tolerance for the effects that are superposed, whose errors add up


class AsymmetricFlow(PhaseFlow):
    """Loads and units are summed up into one `asym_load` at each bus that has any. Its phasors are
    the supplied nodes' voltages, the terminals' currents over their ratings, and the sources'."""

    def __init__(self, data: dict[str, Array], imports: bool) -> None:
        super().__init__(data, imports)
        parts: dict[Any, dict[str, Array]] = defaultdict(dict)
        for key, values in data.items():
            if SEPARATOR in key:
                part, column = key.split(SEPARATOR)
                parts[Part(part)][column] = values
        self._model = PowerGridModel(dict(parts), system_frequency=float(data["frequency"]))
        loads, sources = parts[Part.asym_load], parts[Part.source]
        self._update: Any = initialize_array(DatasetType.update, Part.asym_load, loads["id"].size)
        self._update["id"] = loads["id"]
        self._ends = [end for end in ENDS if end[0] in parts and data["ampacity"].size]
        self._wanted: Any = {Part.node: ["u_pu", "u_angle"], Part.source: ["p", "q"]}
        for part, end in self._ends:
            self._wanted[part] = [*self._wanted.get(part, ()), f"p_{end}", f"q_{end}"]
        self._earthed = {end: data[key] for end, key in EARTHED.items() if len(data.get(key, ()))}
        if self._ends and self._earthed:
            self._wanted[Part.shunt] = ["p", "q"]

        def phasors_of(places: Array) -> Array:
            return np.searchsorted(data["node_places"], places)

        self._serving = sources["status"] > 0
        at_sources = phasors_of(phases_of(sources["node"][self._serving]))
        self._at = np.append(phasors_of(data["terminal_nodes"]), at_sources)  # of each current
        self._bases = np.append(data["ampacity"], np.full(at_sources.size, 1e3))
        slots = phases_of(data["element_places"])
        self._loaded = np.unique(slots[data["shares"].any(axis=0).ravel()])
        self._shortcut = Superposition.of(
            partial(self._by_library, tolerance=FINE, iterations=ATTEMPTS[0][1]),
            phasors_of(phases_of(loads["node"])[self._loaded]),
        )

    def _set(self, x: Array, w: Array) -> None:
        self._demand = demand(self._data, x, w).reshape(2, -1)[:, self._loaded].ravel()

    def _solved(self, tolerance: float, iterations: int) -> tuple[float, Array, Array] | None:
        phasors = self._shortcut.solve(self._demand) if self._shortcut else None
        if phasors is None:
            phasors = self._by_library(self._demand, tolerance, iterations)
        if phasors is None:
            return None
        voltages, count = phasors[: self.buses], self._data["ampacity"].size
        sizes, powers = np.abs(voltages), phasors[self.buses :] * voltages[self._at].conj()
        return powers[count:].real.sum(), sizes, powers[:count] / sizes[self._at[:count]]

    def _by_library(self, drawn: Array, tolerance: float, iterations: int) -> Array | None:
        watts = np.zeros((2, 3 * self._update.size))
        watts[:, self._loaded] = 1e3 * drawn.reshape(2, -1)
        self._update["p_specified"], self._update["q_specified"] = watts.reshape(2, -1, 3)
        self._model.update(update_data={Part.asym_load: self._update})
        try:
            result: Any = self._model.calculate_power_flow(
                symmetric=False,
                error_tolerance=tolerance,
                max_iterations=iterations,
                calculation_method=CalculationMethod.iterative_current,
                output_component_types=dict(self._wanted),
            )
        except PowerGridError:
            return None
        data, nodes, sources = self._data, result[Part.node], result[Part.source]
        voltages = (nodes["u_pu"] * np.exp(1j * nodes["u_angle"])).ravel()[data["node_places"]]
        for power in self._wanted.get(Part.shunt, ()):  # they stand for a part of a transformer
            shunts = result[Part.shunt][power]
            for end, trafos in self._earthed.items():
                shunts, own = np.split(shunts, [-trafos.size])
                result[Part.transformer][f"{power}_{end}"][trafos] += own
        ends = [result[p][f"p_{end}"] + 1j * result[p][f"q_{end}"] for p, end in self._ends]
        powers = np.concatenate([*ends, np.zeros((0, 3))]).ravel()[data["terminal_places"]]
        powers = np.append(powers, (sources["p"] + 1j * sources["q"])[self._serving])
        return np.append(voltages, (powers / (voltages[self._at] * self._bases)).conj())


def phases_of(rows: Array) -> Array:
    """The places of these rows' three phases, in a flat array that has three for every row."""
    return np.asarray((3 * rows.astype(int)[:, None] + np.arange(3)).ravel())


def demand(data: dict[str, Array], x: Array, w: Array) -> Array:
    """In kW and then kvar, for each `asym_load` and each of its phases."""
    drawn = np.hstack([w.reshape(2, -1), -x.reshape(2, -1)])[:, :, None] * data["shares"]
    slots = phases_of(data["element_places"])
    return np.array([np.bincount(slots, own.ravel()) for own in drawn]).reshape(2, -1, 3)

"""power-grid-model's three-phase power flow in the loop."""

from collections import defaultdict
from typing import Any

import numpy as np
from power_grid_model import CalculationMethod, DatasetType, PowerGridModel, initialize_array
from power_grid_model import ComponentType as Part
from power_grid_model.errors import PowerGridError

from psimbo.arrays import Array
from psimbo.grid.phases.flow import PhaseFlow

SEPARATOR = "__"  # in the stored name of a column, after that of its part
# The ends whose loadings count, in the order of the terminals.
ENDS = ((Part.line, "from"), (Part.transformer, "from"), (Part.transformer, "to"))


class AsymmetricFlow(PhaseFlow):
    """Loads and units are summed up into one `asym_load` at each bus that has any."""

    def __init__(self, data: dict[str, Array], imports: bool) -> None:
        super().__init__(data, imports)
        parts: dict[Any, dict[str, Array]] = defaultdict(dict)
        for key, values in data.items():
            if SEPARATOR in key:
                part, column = key.split(SEPARATOR)
                parts[Part(part)][column] = values
        self._model = PowerGridModel(dict(parts), system_frequency=float(data["frequency"]))
        ids = parts[Part.asym_load]["id"]
        self._demand: Any = initialize_array(DatasetType.update, Part.asym_load, ids.size)
        self._demand["id"] = ids
        self._ends = [end for end in ENDS if end[0] in parts and data["ampacity"].size]
        self._wanted: Any = defaultdict(list, {Part.node: ["u_pu"], Part.source: ["p"]})
        for part, end in self._ends:
            self._wanted[part] += [f"p_{end}", f"q_{end}"]

    def _set(self, x: Array, w: Array) -> None:
        self._demand["p_specified"], self._demand["q_specified"] = 1e3 * demand(self._data, x, w)
        self._model.update(update_data={Part.asym_load: self._demand})

    def _solved(self, tolerance: float, iterations: int) -> tuple[float, Array, Array] | None:
        data = self._data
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
        voltages, currents = result[Part.node]["u_pu"].ravel(), np.zeros(0, complex)
        if self._ends:
            powers = [result[p][f"p_{end}"] - 1j * result[p][f"q_{end}"] for p, end in self._ends]
            currents = np.concatenate(powers).ravel()[data["terminal_places"]]
            currents /= voltages[data["terminal_nodes"]] * data["ampacity"]
        return result[Part.source]["p"].sum() / 1e3, voltages[data["node_places"]], currents


def demand(data: dict[str, Array], x: Array, w: Array) -> Array:
    """In kW and then kvar, for each `asym_load` and each of its phases."""
    drawn = np.hstack([w.reshape(2, -1), -x.reshape(2, -1)])
    total = np.zeros((2, data[f"asym_load{SEPARATOR}id"].size, 3))
    for own, powers in zip(total, drawn[:, :, None] * data["shares"], strict=True):
        np.add.at(own, data["element_places"], powers)
    return total

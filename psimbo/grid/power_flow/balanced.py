"""The AC power flow of a balanced network, solved by the library power-grid-model.

The branches' parameters come from pandapower.
"""

from functools import cached_property
from typing import Any

import numpy as np
from power_grid_model import CalculationMethod as Method
from power_grid_model import ComponentType as Part
from power_grid_model import DatasetType, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow import loadings
from psimbo.grid.power_flow.protocol import in_run_order
from psimbo.grid.power_flow.sensitivity import output_sensitivity
from psimbo.grid.power_flow.zbus import ZBusFlow
from psimbo.problems.network import BalancedNetwork

# The network is in p.u. and the library needs SI units, so every bus is given this arbitrary
# nominal voltage.
BASE_VOLTS = 1e3
# The solver settings that are tried in turn, each as (method, tolerance in p.u., iteration limit).
# Later calls start from the entry that last converged. The iterative-current method is the
# quickest, but it converges only linearly. When it converges slowly, its error can far exceed its
# last update, so its iteration limit is low in order to reject those solutions. The looser
# tolerances are for networks with very short lines, where rounding errors make 1e-10 unreachable.
ATTEMPTS = (
    (Method.iterative_current, 1e-10, 20),
    *((Method.newton_raphson, tolerance, 30) for tolerance in (1e-10, 1e-8, 1e-7)),
)
# To bound memory use, one call solves at most about BATCH_SIZE / buses operating points.
BATCH_SIZE = 100_000
# The component types whose results are requested from the library. All their columns are requested,
# because the library is slower when asked for selected columns.
RESULT_PARTS = [Part.node, Part.generic_branch]


class BalancedFlow:
    """The `Flow` of a balanced network.

    It can also return the power at each point of common coupling (PCC). For a small network, the
    outputs are computed by `ZBusFlow`, which is quicker than the library. The library is used if
    `ZBusFlow` does not converge.
    """

    analytic = True

    def __init__(self, network: BalancedNetwork, imports: bool = False) -> None:
        self._network, self._imports, self._attempt = network, imports, 0
        self.buses = len(network.shunts)
        parts = _library_input(network)
        self._model = PowerGridModel(parts)
        source_conductances = 1e3 * network.shunts[network.sources, 0]
        self._source_shunt_kw = source_conductances * np.abs(network.source_voltages) ** 2
        self._loads: Any = initialize_array(DatasetType.update, Part.sym_load, self.buses)
        self._loads["id"] = parts[Part.sym_load]["id"]
        self._active, self._reactive = self._loads["p_specified"], self._loads["q_specified"]
        self._result_parts = RESULT_PARTS if network.rated.size else RESULT_PARTS[:1]
        self._result_parts = self._result_parts + [Part.source] * imports
        self._demand_rows = np.append(network.load_rows, network.der_rows)

    def __reduce__(self) -> tuple[Any, ...]:
        """Build a new model in each copy, since the library's model cannot be pickled."""
        return type(self), (self._network, self._imports), {"_attempt": self._attempt}

    @property
    def tolerance(self) -> float:
        return ATTEMPTS[self._attempt][1]

    def solve(self, x: Array, w: Array) -> tuple[Array, Array]:
        """Return the PCC powers in kW and the voltage magnitudes in p.u. at one operating point."""
        network, demand = self._network, self._set_operating_point(x, w)
        result = self._calculate(RESULT_PARTS)
        flows = result[Part.generic_branch]
        ends = np.concatenate([flows["p_from"], flows["p_to"]])
        pcc, voltages = ends[network.pccs] / 1e3, result[Part.node]["u_pu"]
        if network.local_pccs is not None:
            # Power drawn at a source's own bus appears in no branch flow, so it is added here.
            pcc[network.local_pccs] += demand[network.sources] + self._source_shunt_kw
        return pcc, voltages

    def outputs(self, x: Array, w: Array) -> Array:
        if (outputs := self._zbus_outputs(x[None], w[None])) is not None:
            return np.asarray(outputs[0])
        self._set_operating_point(x, w)
        return self._read_result(self._calculate(self._result_parts))

    def all_outputs(self, x: Array, w: Array) -> Array:
        if (outputs := self._zbus_outputs(x, w)) is not None:
            return outputs
        batches = []
        for rows in np.array_split(np.arange(len(x)), len(x) * self.buses // BATCH_SIZE + 1):
            watts = 1e3 * self._bus_demand(x[rows], w[rows])
            loads = np.tile(self._loads, (rows.size, 1))
            loads["p_specified"], loads["q_specified"] = np.split(watts, 2, axis=1)
            result = self._calculate(self._result_parts, {Part.sym_load: loads})
            batches.append(self._read_result(result))
        return np.concatenate(batches)

    def sensitivity(self, x: Array, w: Array, for_model: bool = False) -> Array:
        self._set_operating_point(x, w)
        nodes = self._calculate([Part.node])[Part.node]
        voltages = nodes["u_pu"] * np.exp(1j * nodes["u_angle"])
        return in_run_order(self._network, output_sensitivity(self._network, voltages, for_model))

    @cached_property
    def _zbus(self) -> ZBusFlow | None:
        return ZBusFlow.build_if_suitable(self._network)

    def _zbus_outputs(self, x: Array, w: Array) -> Array | None:
        """Return rows of outputs by the Z-bus method, or None if it is unsuitable or diverges."""
        if (zbus := self._zbus) is None:
            return None
        if (voltages := zbus.voltages(demand := self._bus_demand(x, w))) is None:
            return None
        outputs = in_run_order(self._network, zbus.outputs(voltages).T).T
        if not self._imports:
            return outputs
        return np.concatenate([zbus.imports(voltages, demand)[:, None], outputs], axis=1)

    def _read_result(self, result: Any) -> Array:
        """Extract the outputs from the library's result.

        If the flow was built with `imports=True`, the total power of all sources (kW) comes first.
        """
        if not self._imports:
            return self._read_outputs(result)
        imports = result[Part.source]["p"].sum(axis=-1, keepdims=True) / 1e3
        return np.concatenate([imports, self._read_outputs(result)], axis=-1)

    def _read_outputs(self, result: Any) -> Array:
        """Extract the voltage magnitudes and the branch loadings from the library's result.

        Each loading is returned as its facets: components along four directions in the P-Q plane.
        """
        voltages, network = result[Part.node]["u_pu"], self._network
        if not network.rated.size:
            return in_run_order(network, np.array(voltages).T).T
        flows = result[Part.generic_branch][..., network.rated]
        amperes = network.ampacity * (1e6 * network.base_mva / (np.sqrt(3.0) * BASE_VOLTS))
        ends = [
            flows[f"i_{end}"]
            / rating
            * np.exp(1j * np.arctan2(flows[f"q_{end}"], flows[f"p_{end}"]))
            for end, rating in zip(("from", "to"), amperes, strict=True)
        ]
        facets = loadings.facets(loadings.combine_ends(np.array(ends)), network.facet_angles)
        outputs = np.concatenate([voltages, facets], axis=-1)
        return in_run_order(network, outputs.T).T

    def _bus_demand(self, x: Array, w: Array) -> Array:
        """Return each bus's net active demand (kW), followed by each bus's net reactive demand.

        The reactive demand is in kvar. `x` and `w` hold either one operating point, or several
        operating points as rows.
        """
        fixed, rows = self._network.fixed, self._demand_rows
        drawn = np.concatenate([w, -x], axis=-1)
        if x.ndim > 1:
            rows = (rows + fixed.size * np.arange(len(x))[:, None]).ravel()
        total = np.bincount(rows, drawn.ravel(), fixed.size * drawn.size // self._demand_rows.size)
        demand = fixed + total.reshape(*x.shape[:-1], -1)
        if not np.isfinite(demand).all():  # power-grid-model would take NaN to mean "unchanged".
            raise PowerFlowError("the set-points are not finite")
        return np.asarray(demand)

    def _set_operating_point(self, x: Array, w: Array) -> Array:
        """Update the loads of the library's model, and return the buses' demand in kW and kvar."""
        demand = self._bus_demand(x, w)
        watts = 1e3 * demand
        self._active[:], self._reactive[:] = watts[: self.buses], watts[self.buses :]
        self._model.update(update_data={Part.sym_load: self._loads})
        return demand

    def _calculate(self, result_parts: Any, batch: Any = None) -> Any:
        """Try the solver settings in ATTEMPTS until one converges, and return the library's result.

        `result_parts` lists the component types that the result must cover.
        """
        for attempt in range(self._attempt, len(ATTEMPTS)):
            method, tolerance, iterations = ATTEMPTS[attempt]
            try:
                result = self._model.calculate_power_flow(
                    update_data=batch,
                    error_tolerance=tolerance,
                    max_iterations=iterations,
                    calculation_method=method,
                    output_component_types=result_parts,
                )
            except PowerGridError as error:
                reason = str(error).strip().splitlines()[0]
            else:
                self._attempt = attempt
                return result
        raise PowerFlowError(reason)


def _library_input(network: BalancedNetwork) -> dict[Any, Any]:
    """Return power-grid-model's input arrays by component, with a zero load at every bus."""
    base_ohms = BASE_VOLTS**2 / (1e6 * float(network.base_mva))
    parts: dict[Any, Any] = {}

    def add(part: Any, count: int, **columns: Any) -> None:
        first_id = sum(map(len, parts.values()))
        parts[part] = initialize_array(DatasetType.input, part, count)
        for name, values in (columns | {"id": first_id + np.arange(count)}).items():
            parts[part][name] = values

    buses = np.arange(len(network.shunts))
    add(Part.node, buses.size, u_rated=BASE_VOLTS)
    add(Part.sym_load, buses.size, node=buses, status=1, type=0, p_specified=0.0, q_specified=0.0)
    g, b = network.shunts.T * 1e6 / BASE_VOLTS**2
    if network.shunts.any():  # Zero shunts are omitted, since each component type slows every call.
        add(Part.shunt, buses.size, node=buses, status=1, g1=g, b1=b, g0=0.0, b0=0.0)
    add(
        Part.generic_branch,
        len(network.f_bus),
        from_node=network.f_bus,
        to_node=network.t_bus,
        from_status=1,
        to_status=1,
        r1=network.br_r * base_ohms,
        x1=network.br_x * base_ohms,
        g1=network.br_g / base_ohms,
        b1=network.br_b / base_ohms,
        k=np.where(network.tap == 0.0, 1.0, network.tap),
        theta=np.radians(network.shift),
    )
    add(
        Part.source,
        len(network.sources),
        node=network.sources,
        status=1,
        u_ref=np.abs(network.source_voltages),
        u_ref_angle=np.angle(network.source_voltages),
        sk=1e30,  # This short-circuit power makes the source ideal, like pandapower's slack bus.
    )
    return parts

"""The AC power flow in the loop, by power-grid-model on pandapower's own branch admittances."""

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
from psimbo.grid.power_flow.protocol import arranged
from psimbo.grid.power_flow.sensitivity import sensitivity
from psimbo.grid.power_flow.zbus import ZBusFlow

VOLTS = 1e3  # the data is per unit, so one nominal voltage serves every bus
# The method, its tolerance in p.u., and its most iterations. A network stays with the first that
# works. The quickest gains a fixed factor in each iteration, so its error is below its last change
# only where few of them suffice. Rounding keeps very short lines from the tightest tolerance.
ATTEMPTS = (
    (Method.iterative_current, 1e-10, 20),
    *((Method.newton_raphson, tolerance, 30) for tolerance in (1e-10, 1e-8, 1e-7)),
)
BATCH = 100_000  # buses times operating points, in one call
# Whole records pass to and from the library quicker than chosen columns do.
OUTPUTS = [Part.node, Part.generic_branch]


class BalancedFlow:
    """PCC powers and voltages for any set-points and loads.

    Where a run has two networks, each one's `shown` arranges its own outputs as the run's. With
    `imports`, the kW that all its sources give together stand before the outputs.
    """

    analytic = True

    def __init__(self, data: dict[str, Array], imports: bool = False) -> None:
        self._data, self._imports, self._attempt = data, imports, 0
        self.buses = buses = len(data["shunts"])
        ohms = VOLTS**2 / (1e6 * float(data["base_mva"]))
        parts: dict[Any, Any] = {}

        def add(part: Any, count: int, **columns: Any) -> None:
            first = sum(map(len, parts.values()))
            parts[part] = initialize_array(DatasetType.input, part, count)
            for name, values in (columns | {"id": first + np.arange(count)}).items():
                parts[part][name] = values

        every = np.arange(buses)
        add(Part.node, buses, u_rated=VOLTS)
        add(Part.sym_load, buses, node=every, status=1, type=0, p_specified=0.0, q_specified=0.0)
        g, b = data["shunts"].T * 1e6 / VOLTS**2
        if data["shunts"].any():  # each kind of part slows every call
            add(Part.shunt, buses, node=every, status=1, g1=g, b1=b, g0=0.0, b0=0.0)
        add(
            Part.generic_branch,
            len(data["f_bus"]),
            from_node=data["f_bus"],
            to_node=data["t_bus"],
            from_status=1,
            to_status=1,
            r1=data["br_r"] * ohms,
            x1=data["br_x"] * ohms,
            g1=data["br_g"] / ohms,
            b1=data["br_b"] / ohms,
            k=np.where(data["tap"] == 0.0, 1.0, data["tap"]),
            theta=np.radians(data["shift"]),
        )
        voltages = data["source_voltages"]
        add(
            Part.source,
            len(voltages),
            node=data["sources"],
            status=1,
            u_ref=np.abs(voltages),
            u_ref_angle=np.angle(voltages),
            sk=1e30,  # an ideal source, as pandapower's slack bus is
        )
        self._model = PowerGridModel(parts)
        self._shunted = 1e3 * data["shunts"][data["sources"], 0] * np.abs(voltages) ** 2
        self._loads: Any = initialize_array(DatasetType.update, Part.sym_load, buses)
        self._loads["id"] = parts[Part.sym_load]["id"]
        self._metered = OUTPUTS if len(data.get("rated", ())) else OUTPUTS[:1]
        self._metered = self._metered + [Part.source] * imports
        self._active, self._reactive = self._loads["p_specified"], self._loads["q_specified"]
        self._rows = np.append(data["load_rows"], data["der_rows"])

    def __reduce__(self) -> tuple[Any, ...]:
        """Have a copy build its own model, since the library's cannot be pickled."""
        return type(self), (self._data, self._imports), {"_attempt": self._attempt}

    @property
    def tolerance(self) -> float:
        """That of its power flows so far, in p.u."""
        return ATTEMPTS[self._attempt][1]

    def solve(self, x: Array, w: Array) -> tuple[Array, Array]:
        """The PCC powers in kW and the voltages in p.u., for one operating point."""
        data, demand = self._data, self._set(x, w)
        result = self._calculate(OUTPUTS)
        flows = result[Part.generic_branch]
        ends = np.concatenate([flows["p_from"], flows["p_to"]])
        pcc, voltages = ends[data["pccs"]] / 1e3, result[Part.node]["u_pu"]
        if "local_pccs" in data:
            pcc[data["local_pccs"]] += demand[data["sources"]] + self._shunted
        return pcc, voltages

    def outputs(self, x: Array, w: Array) -> Array:
        """Return the voltages, and then the outputs for the loadings of the rated branches."""
        if (found := self._directly(x[None], w[None])) is not None:
            return np.asarray(found[0])
        self._set(x, w)
        return self._flows(self._calculate(self._metered))

    def all_outputs(self, x: Array, w: Array) -> Array:
        """The same for each row of `x` and `w`."""
        if (every := self._directly(x, w)) is not None:
            return every
        found = []
        for rows in np.array_split(np.arange(len(x)), len(x) * self.buses // BATCH + 1):
            demand = 1e3 * self._demand(x[rows], w[rows])
            batch = np.tile(self._loads, (rows.size, 1))
            batch["p_specified"], batch["q_specified"] = np.split(demand, 2, axis=1)
            found.append(self._flows(self._calculate(self._metered, {Part.sym_load: batch})))
        return np.concatenate(found)

    def sensitivity(self, x: Array, w: Array, for_model: bool = False) -> Array:
        """Return the derivative of `outputs` by x, as `Flow.sensitivity` describes it."""
        self._set(x, w)
        nodes = self._calculate([Part.node])[Part.node]
        voltages = nodes["u_pu"] * np.exp(1j * nodes["u_angle"])
        return arranged(self._data, sensitivity(self._data, voltages, for_model))

    @cached_property
    def _impedances(self) -> ZBusFlow | None:
        return ZBusFlow.of(self._data)

    def _directly(self, x: Array, w: Array) -> Array | None:
        if (direct := self._impedances) is None:
            return None
        if (voltages := direct.voltages(demand := self._demand(x, w))) is None:
            return None
        outputs = arranged(self._data, direct.outputs(voltages).T).T
        if not self._imports:
            return outputs
        return np.concatenate([direct.imports(voltages, demand)[:, None], outputs], axis=1)

    def _flows(self, result: Any) -> Array:
        if not self._imports:
            return self._outputs(result)
        imports = result[Part.source]["p"].sum(axis=-1, keepdims=True) / 1e3
        return np.concatenate([imports, self._outputs(result)], axis=-1)

    def _outputs(self, result: Any) -> Array:
        voltages, data = result[Part.node]["u_pu"], self._data
        if not data["rated"].size:
            return arranged(data, np.array(voltages).T).T
        flows = result[Part.generic_branch][..., data["rated"]]
        amperes = data["ampacity"] * (1e6 * data["base_mva"] / (np.sqrt(3.0) * VOLTS))
        ends = [
            flows[f"i_{end}"]
            / rating
            * np.exp(1j * np.arctan2(flows[f"q_{end}"], flows[f"p_{end}"]))
            for end, rating in zip(("from", "to"), amperes, strict=True)
        ]
        facets = loadings.facets(loadings.of_both_ends(np.array(ends)), data["facet_angles"])
        own = np.concatenate([voltages, facets], axis=-1)
        return arranged(data, own.T).T

    def _demand(self, x: Array, w: Array) -> Array:
        """At each bus in kW, and then in kvar, for one operating point or a row of each."""
        fixed, rows, drawn = self._data["fixed"], self._rows, np.concatenate([w, -x], axis=-1)
        if x.ndim > 1:
            rows = (rows + fixed.size * np.arange(len(x))[:, None]).ravel()
        total = np.bincount(rows, drawn.ravel(), fixed.size * drawn.size // self._rows.size)
        demand = fixed + total.reshape(*x.shape[:-1], -1)
        if not np.isfinite(demand).all():  # power-grid-model takes NaN for "unchanged"
            raise PowerFlowError("the set-points are not finite")
        return np.asarray(demand)

    def _set(self, x: Array, w: Array) -> Array:
        demand = self._demand(x, w)
        watts = 1e3 * demand
        self._active[:], self._reactive[:] = watts[: self.buses], watts[self.buses :]
        self._model.update(update_data={Part.sym_load: self._loads})
        return demand

    def _calculate(self, outputs: Any, batch: Any = None) -> Any:
        for attempt in range(self._attempt, len(ATTEMPTS)):
            method, tolerance, iterations = ATTEMPTS[attempt]
            try:
                result = self._model.calculate_power_flow(
                    update_data=batch,
                    error_tolerance=tolerance,
                    max_iterations=iterations,
                    calculation_method=method,
                    output_component_types=outputs,
                )
            except PowerGridError as error:
                reason = str(error).strip().splitlines()[0]
            else:
                self._attempt = attempt
                return result
        raise PowerFlowError(reason)

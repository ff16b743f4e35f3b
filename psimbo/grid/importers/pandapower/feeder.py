"""The site for a balanced pandapower network, with its AC power flow and its linearisation."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.dSbr_dV import dSbr_dV
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid.importers.elements import labels
from psimbo.grid.importers.pandapower import ampacities, omissions
from psimbo.grid.importers.site import Site
from psimbo.grid.power_flow.balanced import BalancedFlow
from psimbo.grid.power_flow.loadings import FACET_ANGLES
from psimbo.problems.network import BalancedNetwork, Network
from psimbo.problems.scenario import Voltage

MAX_MISMATCH_PU = 1e-6  # pandapower and power-grid-model must agree this closely.
# Pairs of pandapower's settings (`tolerance_mva`, `init`), which are tried in turn until the power
# flow converges. The looser tolerances are for networks with very short lines, where rounding
# errors make 1e-9 unreachable.
ATTEMPTS = (*((tolerance, "auto") for tolerance in (1e-9, 1e-8, 1e-7, 1e-6)), (1e-8, "flat"))


@dataclass(frozen=True)
class Linearisation:
    """The linear model `J x + H w + offset` of the PCC powers in kW, near an operating point.

    `x` holds the set-points, and `w` holds all loads' active powers, followed by their reactive
    powers. A PCC is a point of common coupling.
    """

    J: Array
    H: Array
    offset: Array
    network: BalancedNetwork  # The simulation builds its AC power flow from this network.


class Feeder(Site):
    """A balanced pandapower network.

    Each branch end at an external grid is a point of common coupling (PCC). Several methods read
    the internal arrays of pandapower's last power flow, so a power flow must have run first.
    """

    def __init__(self, net: Any, name: str, voltage: Voltage | None = None) -> None:
        self._options = omissions.power_flow_options(net, name, voltage)
        super().__init__(net, name, voltage, [])
        net["user_pf_options"] = {}  # pandapower would let these override psimbo's arguments.
        self.accuracy = 0.0  # The largest mismatch in kW that the last power flow allowed at a bus.

    def _omission_notes(self, voltage: Voltage | None) -> list[str]:
        return list(omissions.notes(self.net, voltage))

    def network(self, loadings: bool) -> BalancedNetwork:
        idle = np.zeros(2 * self.ders.lower.size), 0.0 * self.nominal_loads
        return self._with_limits(self.linearise(*idle).network, loadings)

    def output_labels(self, network: Network) -> tuple[list[str], list[str]]:
        net, positions = self.net, self.buses().drop_duplicates()
        buses = np.full(network.watched.size, "", object)
        buses[positions] = labels("bus", net.bus["name"][positions.index])
        # pandapower lists its branches in this order, with one for each winding of a trafo3w.
        tables = ("line", "trafo", "trafo3w", "trafo3w", "trafo3w")
        branches = np.array(
            [label for table in tables for label in labels(table, net[table]["name"])]
        )
        return buses.tolist(), branches[self.branches()[0][network.rated]].tolist()

    def check(self, network: Network, x: Array, w: Array) -> None:
        """Raise InputError if power-grid-model and pandapower differ in PCC power or voltage."""
        assert isinstance(network, BalancedNetwork)
        pcc, voltages = BalancedFlow(network).solve(x, w)
        power_error = np.abs(pcc - self.power_flow(x, w)).max() / (1e3 * network.base_mva)
        error = max(power_error, np.abs(voltages - self.voltages()).max())
        if not error <= MAX_MISMATCH_PU:
            hint = "Make those branches symmetric." if self.ders.reactive else "Set `ac: false`."
            raise InputError(
                f"{self.name}: power-grid-model differs from pandapower by {error:.1e} p.u., "
                "as it does on branches that are not symmetric: an impedance whose values differ "
                "between its ends, or a transformer with a leakage ratio other than 0.5. "
                f"{hint}"
            )

    def power_flow(self, x: Array, w: Array) -> Array:
        """Run pandapower's AC power flow, and return the active power at each PCC in kW."""
        net = self.net
        storage = self.ders.is_storage
        for name, part in zip(("p_mw", "q_mvar"), x.reshape(-1, storage.size) / 1e3, strict=False):
            net.sgen[name], net.storage[name] = part[~storage], -part[storage]
        net.load["p_mw"], net.load["q_mvar"] = np.split(w / 1e3, 2)
        self._run_pandapower()
        case = net._ppc["internal"]
        if "V" not in case:
            raise InputError(f"{self.name} has no bus beyond its external grid.")
        *_, at_from, at_to = dSbr_dV(case["branch"], case["Yf"], case["Yt"], case["V"])
        power = np.concatenate([at_from, at_to]).real[self._pccs()] * case["baseMVA"]
        sources = case["bus"][case["ref"]]
        # Power drawn at an external grid's own bus appears in no branch flow, so it is added here.
        local_demand = (
            sources[:, idx_bus.PD] + sources[:, idx_bus.GS] * np.abs(case["V"][case["ref"]]) ** 2
        )
        power[self._local_pccs()] += local_demand
        return np.asarray(1e3 * power)

    def _run_pandapower(self) -> None:
        """Solve the power flow with the first of ATTEMPTS that converges, and set `accuracy`."""
        for tolerance, start in ATTEMPTS:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    pandapower.runpp(
                        self.net,
                        tolerance_mva=tolerance,
                        init=start,
                        max_iteration=30,
                        numba=False,  # Only a few power flows are run, too few to repay compiling.
                        voltage_depend_loads=False,
                        **self._options,
                    )
            except pandapower.LoadflowNotConverged:
                continue
            except (UserWarning, LookupError, ValueError, TypeError, FloatingPointError) as error:
                raise InputError(
                    f"pandapower cannot run {self.name}: {error!r}. Correct the network."
                ) from None
            self.accuracy = 1e3 * self.net.sn_mva * tolerance
            return
        raise PowerFlowError(f"the power flow of {self.name} did not converge")

    def voltages(self) -> Array:
        """Return the voltage magnitude of each bus in the last power flow, in p.u."""
        return np.asarray(np.abs(self.net._ppc["internal"]["V"]))

    def buses(self) -> pd.Series:
        """Return each supplied bus's position in the last power flow, keyed by its table index."""
        index = self.net.bus.index
        positions = pd.Series(self.net._pd2ppc_lookups["bus"][index], index)
        return positions[positions.between(0, len(self.voltages()) - 1)]

    def branches(self) -> tuple[Array, Array]:
        """Return the positions and end buses of the lines and transformers in the last power flow.

        Lines and transformers come first among the power flow's branches. The first array holds
        each one's position, which is its index among all the network's branches, in service or not.
        The second array has a row of from-buses and a row of to-buses.
        """
        net = self.net
        rows = np.flatnonzero(net._ppc["internal"]["branch_is"])
        rows = rows[rows < len(net.line) + len(net.trafo) + 3 * len(net.trafo3w)]
        return rows, self._end_buses().astype(int).reshape(2, -1)[:, : rows.size]

    def linearise(self, x: Array, w: Array) -> Linearisation:
        """Return the first-order model of the PCC powers at the operating point (x, w).

        The derivatives follow from the power-flow Jacobian by the adjoint method, which needs one
        linear solve for each PCC.
        """
        power = self.power_flow(x, w)
        net = self.net
        case = net._ppc["internal"]
        pq, buses = case["pq"], len(case["bus"])

        # Two derivatives are taken with respect to the PQ buses' voltage angles and magnitudes:
        # first that of the PQ buses' power balance, and second that of the PCC powers.
        by_magnitude, by_angle = (
            sparse.csr_matrix(d)[pq][:, pq] for d in dSbus_dV(case["Ybus"], case["V"])
        )
        jacobian = sparse.bmat(
            [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]]
        )
        flow_derivatives = dSbr_dV(case["branch"], case["Yf"], case["Yt"], case["V"])
        pcc_by_voltage = np.hstack(
            [
                sparse.vstack(flow_derivatives[i:4:2]).tocsr()[self._pccs()][:, pq].real.toarray()
                for i in (0, 1)
            ]
        )
        # The derivatives of the PCC powers with respect to each bus's demand: all P, then all Q.
        by_demand = np.zeros((len(power), 2 * buses))
        adjoint = splu(jacobian.tocsc()).solve(pcc_by_voltage.T, trans="T")
        by_demand[:, [*pq, *(buses + pq)]] = -adjoint.T
        by_demand[self._local_pccs(), case["ref"]] = 1.0

        lookup = net._pd2ppc_lookups["bus"]
        der_rows = lookup[np.concatenate([net.sgen["bus"], net.storage["bus"]]).astype(int)]
        if self.ders.reactive:
            der_rows = np.concatenate([der_rows, buses + der_rows])
        load_buses = lookup[net.load["bus"].to_numpy(dtype=int)]
        load_rows = np.concatenate([load_buses, buses + load_buses])
        J, H = -by_demand[:, der_rows], by_demand[:, load_rows]

        # Any demand that comes from neither units nor loads, such as that of motors, is fixed.
        fixed = 1e3 * case["bus"][:, [idx_bus.PD, idx_bus.QD]].T.ravel()
        fixed += np.bincount(der_rows, x, 2 * buses) - np.bincount(load_rows, w, 2 * buses)
        branch = case["branch"].real
        columns = ("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_G", "BR_B", "TAP", "SHIFT")
        network = BalancedNetwork(
            **{name.lower(): branch[:, getattr(idx_brch, name)] for name in columns},
            base_mva=np.array(float(case["baseMVA"])),
            shunts=case["bus"][:, [idx_bus.GS, idx_bus.BS]],
            sources=np.asarray(case["ref"]),
            source_voltages=case["V"][case["ref"]],
            pccs=self._pccs(),
            local_pccs=self._local_pccs(),
            fixed=fixed,
            der_rows=der_rows,
            load_rows=load_rows,
        )
        return Linearisation(J, H, power - J @ x - H @ w, network)

    def _with_limits(self, network: BalancedNetwork, loadings: bool) -> BalancedNetwork:
        """Return `network` with the fields that say which voltages and loadings have limits."""
        net = self.net
        case = net._ppc["internal"]
        watched = np.isin(np.arange(len(case["bus"])), self.buses())
        watched[case["ref"]] = False
        rated_ka = ampacities.rated_currents(net)[:, case["branch_is"]]
        base_kv = case["bus"][self._end_buses().astype(int), idx_bus.BASE_KV].reshape(2, -1)
        per_unit = rated_ka * np.sqrt(3.0) * base_kv / case["baseMVA"]
        has_rating = np.isfinite(per_unit).any(axis=0)
        if loadings and not has_rating.all():
            count = f"{np.sum(~has_rating)} of its {has_rating.size} branches"
            self.notes.append(f"{count} have no rating, so their loadings have no limit")
        rated = np.flatnonzero(has_rating & loadings)
        return replace(
            network,
            watched=watched,
            rated=rated,
            ampacity=per_unit[:, rated],
            facet_angles=FACET_ANGLES,
        )

    def _pccs(self) -> Array:
        """Return each PCC's index in the list of branch ends (all from-ends, then all to-ends)."""
        return np.flatnonzero(np.isin(self._end_buses(), self.net._ppc["internal"]["ref"]))

    def _local_pccs(self) -> Array:
        """Return the index of each external grid's first PCC.

        The demand at the external grid's own bus is added to the power of that PCC.
        """
        at_grid = self._end_buses()[self._pccs()] == self.net._ppc["internal"]["ref"][:, None]
        if not at_grid.any(axis=1).all():
            raise InputError(
                f"{self.name} has an external grid with no line or transformer in service. Take "
                "that grid out of service."
            )
        return np.asarray(at_grid.argmax(axis=1))

    def _end_buses(self) -> Array:
        """Return the from-buses of the last power flow's branches, followed by their to-buses."""
        branches = self.net._ppc["internal"]["branch"]
        return np.asarray(branches[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T.ravel())

"""A balanced pandapower network: its PCCs, its power flow, and the sensitivities of that."""

import warnings
from dataclasses import dataclass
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
from psimbo.problems.scenario import Voltage

AGREEMENT = 1e-6  # p.u., between the two power flows
# The tolerance and the start of the power flow. Rounding keeps very short lines from the first.
ATTEMPTS = (*((tolerance, "auto") for tolerance in (1e-9, 1e-8, 1e-7, 1e-6)), (1e-8, "flat"))


@dataclass(frozen=True)
class Linearisation:
    """Near its operating point, PCC power = J x + H w + offset, with w = (P, Q) of the loads."""

    J: Array
    H: Array
    offset: Array
    network: dict[str, Array]  # what the power flow in the loop is built from


class Feeder(Site):
    """Branches at an external grid are PCCs."""

    def __init__(self, net: Any, name: str, voltage: Voltage | None = None) -> None:
        self._options = omissions.power_flow_options(net, name, voltage)
        super().__init__(net, name, voltage, [])
        net["user_pf_options"] = {}  # or pandapower would put them before ours
        self.accuracy = 0.0  # the imbalance that the last power flow may have left at a bus

    def _omissions(self, voltage: Voltage | None) -> list[str]:
        return list(omissions.notes(self.net, voltage))

    def network(self, loadings: bool) -> dict[str, Array]:
        idle = np.zeros(2 * self.ders.lower.size), 0.0 * self.nominal_loads
        return self.linearise(*idle).network | self._ratings(loadings)

    def output_labels(self, network: dict[str, Array]) -> tuple[list[str], list[str]]:
        net, places = self.net, self.buses().drop_duplicates()
        buses = np.full(network["watched"].size, "", object)
        buses[places] = labels("bus", net.bus["name"][places.index])
        # pandapower lists its branches in this order, with one for each winding of a trafo3w.
        tables = ("line", "trafo", "trafo3w", "trafo3w", "trafo3w")
        branches = np.array([own for table in tables for own in labels(table, net[table]["name"])])
        return buses.tolist(), branches[self.branches()[0][network["rated"]]].tolist()

    def check(self, network: dict[str, Array], x: Array, w: Array) -> None:
        pcc, voltages = BalancedFlow(network).solve(x, w)
        power = np.abs(pcc - self.power_flow(x, w)).max() / (1e3 * network["base_mva"])
        error = max(power, np.abs(voltages - self.voltages()).max())
        if not error <= AGREEMENT:
            cure = "Make them so." if self.ders.reactive else "Set `ac: false`."
            raise InputError(
                f"{self.name}: power-grid-model differs from pandapower by {error:.1e} p.u., "
                "as it does on branches that are not symmetric: an impedance whose values differ "
                "between its ends, or a transformer with a leakage ratio other than 0.5. "
                f"{cure}"
            )

    def power_flow(self, x: Array, w: Array) -> Array:
        """The PCC powers by pandapower."""
        net = self.net
        storage = self.ders.is_storage
        for name, part in zip(("p_mw", "q_mvar"), x.reshape(-1, storage.size) / 1e3, strict=False):
            net.sgen[name], net.storage[name] = part[~storage], -part[storage]
        net.load["p_mw"], net.load["q_mvar"] = np.split(w / 1e3, 2)
        self._run()
        case = net._ppc["internal"]
        if "V" not in case:
            raise InputError(f"{self.name} has no bus beyond its external grid.")
        *_, at_from, at_to = dSbr_dV(case["branch"], case["Yf"], case["Yt"], case["V"])
        power = np.concatenate([at_from, at_to]).real[self._pccs()] * case["baseMVA"]
        sources = case["bus"][case["ref"]]
        local = (
            sources[:, idx_bus.PD] + sources[:, idx_bus.GS] * np.abs(case["V"][case["ref"]]) ** 2
        )
        power[self._local_pccs()] += local
        return np.asarray(1e3 * power)

    def _run(self) -> None:
        for tolerance, start in ATTEMPTS:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    pandapower.runpp(
                        self.net,
                        tolerance_mva=tolerance,
                        init=start,
                        max_iteration=30,
                        numba=False,  # compiling takes longer than an instance's few power flows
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
        """The magnitudes in the last power flow, in p.u."""
        return np.asarray(np.abs(self.net._ppc["internal"]["V"]))

    def buses(self) -> pd.Series:
        """For each supplied bus of the network, its place in the last power flow."""
        index = self.net.bus.index
        places = pd.Series(self.net._pd2ppc_lookups["bus"][index], index)
        return places[places.between(0, len(self.voltages()) - 1)]

    def branches(self) -> tuple[Array, Array]:
        """The lines and transformers in the last power flow, which are its first branches: each
        one's place among all, in service or not, and the buses at their from-ends and to-ends."""
        net = self.net
        rows = np.flatnonzero(net._ppc["internal"]["branch_is"])
        rows = rows[rows < len(net.line) + len(net.trafo) + 3 * len(net.trafo3w)]
        return rows, self._ends().astype(int).reshape(2, -1)[:, : rows.size]

    def linearise(self, x: Array, w: Array) -> Linearisation:
        """Differentiate the AC power flow at this operating point."""
        power = self.power_flow(x, w)
        net = self.net
        case = net._ppc["internal"]
        free, buses = case["pq"], len(case["bus"])

        # The balance at the free buses and the PCC powers, both against angles and magnitudes.
        by_magnitude, by_angle = (
            sparse.csr_matrix(d)[free][:, free] for d in dSbus_dV(case["Ybus"], case["V"])
        )
        balance = sparse.bmat(
            [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]]
        )
        flows = dSbr_dV(case["branch"], case["Yf"], case["Yt"], case["V"])
        pccs = np.hstack(
            [
                sparse.vstack(flows[i:4:2]).tocsr()[self._pccs()][:, free].real.toarray()
                for i in (0, 1)
            ]
        )
        by_demand = np.zeros((len(power), 2 * buses))  # active, then reactive, at each bus
        by_demand[:, [*free, *(buses + free)]] = -splu(balance.tocsc()).solve(pccs.T, trans="T").T
        by_demand[self._local_pccs(), case["ref"]] = 1.0

        lookup = net._pd2ppc_lookups["bus"]
        der_rows = lookup[np.concatenate([net.sgen["bus"], net.storage["bus"]]).astype(int)]
        if self.ders.reactive:
            der_rows = np.concatenate([der_rows, buses + der_rows])
        load_buses = lookup[net.load["bus"].to_numpy(dtype=int)]
        load_rows = np.concatenate([load_buses, buses + load_buses])
        J, H = -by_demand[:, der_rows], by_demand[:, load_rows]

        fixed = 1e3 * case["bus"][:, [idx_bus.PD, idx_bus.QD]].T.ravel()
        fixed += np.bincount(der_rows, x, 2 * buses) - np.bincount(load_rows, w, 2 * buses)
        branch = case["branch"].real
        columns = ("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_G", "BR_B", "TAP", "SHIFT")
        network = {name.lower(): branch[:, getattr(idx_brch, name)] for name in columns}
        network |= {
            "base_mva": np.array(float(case["baseMVA"])),
            "shunts": case["bus"][:, [idx_bus.GS, idx_bus.BS]],
            "sources": np.asarray(case["ref"]),
            "source_voltages": case["V"][case["ref"]],
            "pccs": self._pccs(),
            "local_pccs": self._local_pccs(),
            "fixed": fixed,
            "der_rows": der_rows,
            "load_rows": load_rows,
        }
        return Linearisation(J, H, power - J @ x - H @ w, network)

    def _ratings(self, loadings: bool) -> dict[str, Array]:
        """Return what has limits: the buses that are `watched`, and the `rated` branches."""
        net = self.net
        case = net._ppc["internal"]
        watched = np.isin(np.arange(len(case["bus"])), self.buses())
        watched[case["ref"]] = False
        amperes = ampacities.rated_currents(net)[:, case["branch_is"]]
        volts = case["bus"][self._ends().astype(int), idx_bus.BASE_KV].reshape(2, -1)
        per_unit = amperes * np.sqrt(3.0) * volts / case["baseMVA"]
        has_rating = np.isfinite(per_unit).any(axis=0)
        if loadings and not has_rating.all():
            count = f"{np.sum(~has_rating)} of its {has_rating.size} branches"
            self.notes.append(f"{count} have no rating, so their loadings have no limit")
        rated = np.flatnonzero(has_rating & loadings)
        limits = {"watched": watched, "rated": rated, "ampacity": per_unit[:, rated]}
        return limits | {"facet_angles": FACET_ANGLES}

    def _pccs(self) -> Array:
        """Indices into all the branches' from-ends followed by all their to-ends."""
        return np.flatnonzero(np.isin(self._ends(), self.net._ppc["internal"]["ref"]))

    def _local_pccs(self) -> Array:
        """For each external grid, the PCC that counts what stands at its own bus: its first."""
        found = self._ends()[self._pccs()] == self.net._ppc["internal"]["ref"][:, None]
        if not found.any(axis=1).all():
            raise InputError(
                f"{self.name} has an external grid with no line or transformer in service. Take "
                "that grid out of service."
            )
        return np.asarray(found.argmax(axis=1))

    def _ends(self) -> Array:
        branches = self.net._ppc["internal"]["branch"]
        return np.asarray(branches[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T.ravel())

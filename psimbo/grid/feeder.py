"""A pandapower network seen as a microgrid: DERs, loads, PCCs, and the sensitivities between them.

Powers are in kW and kvar. A set-point is an injection, and a PCC's power is an import.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
import pandapower.topology
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.dSbr_dV import dSbr_dV
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.problems.scenario import MAX_DERS

MAX_BUSES = 2000


@dataclass(frozen=True)
class Linearisation:
    """Near its operating point, PCC power = J x + H w + offset, with w = (P, Q) of the loads."""

    J: Array
    H: Array
    offset: Array
    network: dict[str, Array]  # what the power flow in the loop is built from


class Feeder:
    """Static generators and storage units are DERs. Branches at an external grid are PCCs."""

    def __init__(self, net: Any, name: str) -> None:
        self._net, self.name = net, name
        if len(net.bus) > MAX_BUSES:
            raise InputError(f"{name} has more than the limit of {MAX_BUSES:,} buses.")
        try:
            dead = set(pandapower.topology.unsupplied_buses(net))
            dead |= set(net.bus.index[~net.bus["in_service"]])
            for table in ("load", "sgen", "storage"):
                net[table] = net[table][
                    net[table]["in_service"] & ~net[table]["bus"].isin(dead)
                ].copy()
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"{name} is not a complete network ({error!r}).") from None
        self.loads, self.generators = net.load.copy(), net.sgen.copy()
        self.loads[["p_mw", "q_mvar"]] *= self.loads[["scaling"]].to_numpy()
        self.ratings = np.concatenate([_rating(net.sgen), _rating(net.storage)])
        self.is_storage = np.arange(self.ratings.size) >= len(net.sgen)
        if not 0 < self.ratings.size <= MAX_DERS:
            raise InputError(
                f"{name} has {self.ratings.size} static generators and storage units in service; "
                f"it needs from 1 to {MAX_DERS} to control."
            )
        for table in ("load", "sgen", "storage"):
            net[table]["scaling"] = 1.0

    def power_flow(self, x: Array, w: Array) -> Array:
        """The PCC powers by pandapower."""
        net = self._net
        net.sgen["p_mw"], net.storage["p_mw"] = x[~self.is_storage] / 1e3, -x[self.is_storage] / 1e3
        net.load["p_mw"], net.load["q_mvar"] = np.split(w / 1e3, 2)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                pandapower.runpp(
                    net,
                    tolerance_mva=1e-9,
                    max_iteration=30,
                    numba=False,  # compiling takes longer than the few power flows of an instance
                    voltage_depend_loads=False,
                    calculate_voltage_angles=True,
                )
        except pandapower.LoadflowNotConverged:
            raise PowerFlowError(f"the power flow of {self.name} did not converge") from None
        except (UserWarning, KeyError, IndexError, ValueError, FloatingPointError) as error:
            raise InputError(
                f"pandapower cannot run {self.name}: {error!r}. Correct the network."
            ) from None
        case = net._ppc["internal"]
        if "V" not in case:
            raise InputError(f"{self.name} has no bus beyond its external grid.")
        *_, at_from, at_to = dSbr_dV(case["branch"], case["Yf"], case["Yt"], case["V"])
        return np.asarray(
            np.concatenate([at_from, at_to]).real[self._pccs()] * 1e3 * case["baseMVA"]
        )

    def voltages(self) -> Array:
        """The magnitudes in the last power flow, in p.u."""
        return np.asarray(np.abs(self._net._ppc["internal"]["V"]))

    def linearise(self, x: Array, w: Array) -> Linearisation:
        """Differentiate the AC power flow at this operating point."""
        power = self.power_flow(x, w)
        net = self._net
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

        lookup = net._pd2ppc_lookups["bus"]
        der_rows = lookup[np.concatenate([net.sgen["bus"], net.storage["bus"]]).astype(int)]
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
            "fixed": fixed,
            "der_rows": der_rows,
            "load_rows": load_rows,
        }
        return Linearisation(J, H, power - J @ x - H @ w, network)

    def _pccs(self) -> Array:
        """Indices into all the branches' from-ends followed by all their to-ends."""
        case = self._net._ppc["internal"]
        ends = case["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T.ravel()
        return np.flatnonzero(np.isin(ends, case["ref"]))


def _rating(table: pd.DataFrame) -> Array:
    """In kW: the active-power limit, or else the apparent power, or else the set power."""
    sizes = table.reindex(columns=["min_p_mw", "max_p_mw", "sn_mva", "p_mw"]).astype(float).abs()
    sizes = sizes.where(sizes > 0.0)
    limit = sizes[["min_p_mw", "max_p_mw"]].max(axis=1)
    return np.asarray(1e3 * limit.fillna(sizes["sn_mva"]).fillna(sizes["p_mw"]).fillna(0.0))

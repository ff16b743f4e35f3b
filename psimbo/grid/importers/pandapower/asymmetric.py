"""The site for an unbalanced pandapower network, which has asymmetric loads or generators."""

from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listing
from psimbo.grid.importers.pandapower import conversion, networks, omissions
from psimbo.grid.importers.pandapower.ampacities import UNRATED_KA
from psimbo.grid.importers.phase_site import Branch, PhaseSite
from psimbo.grid.power_flow.asymmetric_flow import (
    ENDS,
    AsymmetricFlow,
    flat_phase_indices,
    phase_demand,
)
from psimbo.problems.network import AsymmetricNetwork, Network
from psimbo.problems.scenario import Voltage

UNSUPPORTED_TABLES = ("trafo3w", "impedance", "ward", "motor")  # `runpp_3ph` models none of them.
# The columns that hold the fraction of an element's P and Q on each phase.
SHARE_COLUMNS = {power: [f"{power}_share_{phase}" for phase in "abc"] for power in "pq"}
# pandapower and power-grid-model treat some components slightly differently. If their voltages
# differ by more than NOTED_MISMATCH_PU, the user gets a note. A difference above MAX_MISMATCH_PU is
# an error.
NOTED_MISMATCH_PU, MAX_MISMATCH_PU = 1e-5, 2e-3
# The currents at a line's two ends differ by its charging current. If the charging current is
# below this fraction of the rating, only the from-end is monitored.
NEGLIGIBLE_CHARGING = 1e-4
# An element's phase powers p cancel if |Σ p| < CANCELLATION_TOLERANCE · Σ |p|. They then cannot be
# expressed as fractions of their sum.
CANCELLATION_TOLERANCE = 1e-9


class AsymmetricFeeder(PhaseSite):
    """An unbalanced pandapower network, simulated by power-grid-model.

    Each asymmetric load or generator is moved to the table `load` or `sgen`, with the sum of its
    phase powers. During a run, its power is split among the phases in the original proportions.
    """

    def __init__(self, net: Any, name: str, voltage: Voltage) -> None:
        context = f"{name} is unbalanced, and then"
        networks.refuse_tables(net, UNSUPPORTED_TABLES, context, "model them otherwise")
        options = omissions.power_flow_options(net, name, voltage, unbalanced=True)
        notes: list[str] = []
        for table in ("load", "sgen"):
            moved = _extract_asymmetric(net, f"asymmetric_{table}", name, notes)
            if len(moved):
                net[table] = pd.concat([net[table], moved]) if len(net[table]) else moved
        super().__init__(net, name, voltage, notes)
        net["user_pf_options"] = options

    def _omission_notes(self, voltage: Voltage | None) -> list[str]:
        notes = list(omissions.notes(self.net, voltage, unbalanced=True))
        for table in ("load", "sgen"):
            rows = self.net[table].reindex(columns=["name", "type"])
            if in_delta := labels(table, rows["name"][rows["type"] == "delta"]):
                notes.append(f"connected in delta, but taken as in wye: {listing(in_delta)}")
        return notes

    def network(self, loadings: bool) -> AsymmetricNetwork:
        net, elements = self.net, self._phase_shares()
        element_places, loaded_buses = pd.factorize(elements["bus"].astype(int))
        parts, earthed = conversion.convert_network(net, loaded_buses, self.name, self.notes)
        live = ~net.bus.index.isin(self.dead_buses())
        names = np.array([[f"{bus}.{phase}" for phase in (1, 2, 3)] for bus in net.bus.index])
        supplied = np.flatnonzero(np.repeat(live, 3))
        ends, branches = self._branch_ends(parts, live), self._closed_branches(parts)
        unrated = ends["branch"][ends["needed"] & ends["ampacity"].isna()]
        if loadings and (count := unrated.nunique()):
            self.notes.append(f"{count} of its branches have no rating, so no limit on the loading")
        rated = np.flatnonzero(ends["needed"] & ends["ampacity"].notna() & loadings)
        ends = ends.iloc[rated]
        terminals = [f"{end}.{phase}" for end in ends.index for phase in (1, 2, 3)]

        shares = np.array([elements[SHARE_COLUMNS[power]].to_numpy(float) for power in "pq"])
        units = zip(elements["bus"][len(self.loads) :], shares[0, len(self.loads) :], strict=True)
        unit_nodes = [
            [f"{int(bus)}.{phase + 1}" for phase in np.flatnonzero(p_shares)]
            for bus, p_shares in units
        ]
        sources = map(str, net.ext_grid["bus"][net.ext_grid["in_service"]])
        nodes = list(names.flat[supplied])
        components = {
            part: {column: np.ascontiguousarray(rows[column]) for column in rows.dtype.names or ()}
            for part, rows in parts.items()
        }
        return AsymmetricNetwork(
            **self._shared_fields(nodes, terminals, sources, branches, unit_nodes),
            **earthed,
            components=components,
            frequency=np.array(float(net.f_hz)),
            element_places=element_places,
            shares=shares,
            node_places=supplied,
            terminal_places=flat_phase_indices(rated),
            terminal_nodes=flat_phase_indices(ends["node"].to_numpy()),
            ampacity=np.repeat(ends["ampacity"].to_numpy(float), 3),
        )

    def check(self, network: Network, x: Array, w: Array) -> None:
        """Compare power-grid-model's voltages with pandapower's at the operating point (x, w)."""
        assert isinstance(network, AsymmetricNetwork)
        buses = self.net.bus.index[network.components["asym_load"]["node"]]
        demand = phase_demand(network, x, w)
        expected = conversion.pandapower_voltages(self.net, buses, demand, self.name)
        simulated = AsymmetricFlow(network, imports=False).solve(x, w)[1]
        error = np.abs(simulated - expected.ravel()[network.node_places]).max()
        differs = f"power-grid-model differs from pandapower's runpp_3ph by {error:.1e} p.u."
        if not error <= MAX_MISMATCH_PU:
            raise InputError(
                f"{self.name}: {differs}, as it does behind a very weak external grid, or where a "
                "transformer's phase shift does not fit its vector group. Check s_sc_max_mva and "
                "shift_degree."
            )
        if error > NOTED_MISMATCH_PU:
            self.notes.append(f"near the limits, {differs}")

    def _phase_shares(self) -> pd.DataFrame:
        """Return each element's bus, and the fractions of its P and Q on each phase.

        The loads come first, followed by the units. An added single-phase unit has all its power on
        its phase. Any other element that states no fractions has a third on each phase.
        """
        columns = ["bus", "added_phase", *SHARE_COLUMNS["p"], *SHARE_COLUMNS["q"]]
        tables = (self.net[table].reindex(columns=columns) for table in ("load", "sgen", "storage"))
        rows = pd.DataFrame(np.vstack([table.to_numpy(float) for table in tables]), columns=columns)
        for names in SHARE_COLUMNS.values():
            for phase, name in enumerate(names, 1):
                single = (rows["added_phase"] == phase).astype(float)
                rows[name] = rows[name].fillna(single.where(rows["added_phase"].notna(), 1 / 3))
        return rows

    def _branch_ends(self, parts: dict[str, Array], live: Array) -> pd.DataFrame:
        """Return a row for each end of each line and transformer, in the order of ENDS.

        `live` marks the supplied buses. The column `needed` says whether the end's loading must be
        monitored. `ampacity` is the end's rating in VA per phase at 1 p.u., or NaN if it has none.
        """
        net, tables, volts = self.net, [], parts["node"]["u_rated"]
        for part, end in ENDS:
            if (rows := parts.get(part.value)) is None:
                continue
            nodes = rows[f"{end}_node"]
            needed = (rows["from_status"] & rows["to_status"]).astype(bool) & live[nodes]
            if part.value == "line":
                names = [f"line {index}" for index in net.line.index]
                names += [f"switch {row}" for row in range(len(rows) - len(names))]
                amperes = rows["i_n"]
                if end == "to":
                    farads = np.maximum(rows["c1"] * np.hypot(1.0, rows["tan1"]), rows["c0"])
                    charging = 2.0 * np.pi * net.f_hz * farads * volts[nodes] / np.sqrt(3.0)
                    needed &= charging > NEGLIGIBLE_CHARGING * amperes
            else:
                names = [f"trafo {index}" for index in net.trafo.index]
                rating = net.trafo[["sn_mva", "df", "parallel"]].to_numpy(float).prod(axis=1)
                kilovolts = net.trafo["vn_hv_kv" if end == "from" else "vn_lv_kv"].to_numpy(float)
                amperes = 1e3 * rating / (np.sqrt(3.0) * kilovolts)
            rated = (amperes > 0.0) & (amperes < 1e3 * UNRATED_KA)
            columns = {
                "branch": names,
                "node": nodes,
                "needed": needed,
                "ampacity": np.where(rated, amperes * volts[nodes] / np.sqrt(3.0), np.nan),
            }
            tables.append(pd.DataFrame(columns, [f"{name} {end}" for name in names]))
        if not tables:
            raise InputError(f"{self.name} has no bus beyond its external grid.")
        return pd.concat(tables)

    def _closed_branches(self, parts: dict[str, Array]) -> list[Branch]:
        """Return the lines, transformers and switches that are closed at both ends."""
        branches, buses = [], self.net.bus.index.astype(str)
        for part in parts.keys() & {"line", "transformer", "link"}:
            lengths = np.zeros(len(parts[part]))
            if part == "line":
                lengths[: len(self.net.line)] = self.net.line["length_km"]
            branches += [
                Branch(buses[row["from_node"]], buses[row["to_node"]], length)
                for row, length in zip(parts[part], lengths, strict=True)
                if row["from_status"] and row["to_status"]
            ]
        return sorted(branches)


def _extract_asymmetric(net: Any, table: str, name: str, notes: list[str]) -> pd.DataFrame:
    """Remove all rows of an asymmetric table, and return them in the symmetric table's columns.

    The powers of the three phases are replaced by their sum and by each phase's fraction of the
    sum.
    """
    rows, net[table] = net[table].copy(), net[table][:0]
    rows.index = pd.Index([f"{table} {index}" for index in rows.index], dtype=object)

    def refuse(invalid: Any, reason: str) -> None:
        if (invalid := invalid & rows["in_service"].to_numpy(bool)).any():
            raise InputError(f"{name}: {listing(labels(table, rows['name'][invalid]))}: {reason}.")

    refuse((rows["type"] == "delta").to_numpy(), "delta is not supported here. Use wye, or OpenDSS")
    for power, unit in (("p", "mw"), ("q", "mvar")):
        columns = rows.reindex(columns=[f"{power}_{phase}_{unit}" for phase in "abc"])
        phases = columns.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        refuse(~np.isfinite(phases).all(axis=1), f"a phase has no number as its {power.upper()}")
        total, size = phases.sum(axis=1), np.abs(phases).sum(axis=1)
        rows = rows.drop(columns=columns.columns, errors="ignore")
        rows[f"{power}_{unit}"] = total
        if power == "q" and table.endswith("sgen"):
            # The controller sets a generator's Q, which is split among the phases like its P.
            rows[SHARE_COLUMNS["q"]] = rows[SHARE_COLUMNS["p"]].to_numpy()
            continue
        reason = f"its phases' {power.upper()} adds up to 0. Make each an element of its own"
        refuse(np.abs(total) < CANCELLATION_TOLERANCE * size, reason)
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.where(size[:, None] > 0.0, phases / total[:, None], 1 / 3)
            rows[SHARE_COLUMNS[power]] = shares
    idle = (rows["p_mw"] == 0.0) & rows["in_service"].astype(bool)
    if table.endswith("sgen") and idle.any():
        notes.append(f"no power on any phase, so taken as three-phase: {listing(rows.index[idle])}")
    return rows

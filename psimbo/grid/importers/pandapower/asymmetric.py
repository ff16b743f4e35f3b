"""A pandapower network with asymmetric loads or generators, as a site."""

from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listed
from psimbo.grid.importers.pandapower import conversion, networks, omissions
from psimbo.grid.importers.pandapower.ampacities import UNRATED
from psimbo.grid.importers.phase_site import Branch, PhaseSite
from psimbo.grid.power_flow.asymmetric_flow import (
    ENDS,
    SEPARATOR,
    AsymmetricFlow,
    demand,
    phases_of,
)
from psimbo.problems.scenario import Voltage

UNSUPPORTED = ("trafo3w", "impedance", "ward", "motor")  # `runpp_3ph` has none of them
SHARES = {power: [f"{power}_share_{phase}" for phase in "abc"] for power in "pq"}
# p.u. between the two power flows. Up to the second a note gives the difference, which comes from
# parts that the two libraries model a little differently.
AGREEMENT, TOLERATED = 1e-5, 2e-3
# A line's two ends differ by its charging current. Below this share of its rating one end suffices.
SAME_CURRENT = 1e-4
CANCELLED = 1e-9  # a sum over the phases that is this share of their sizes says nothing of them


class Asymmetric(PhaseSite):
    """Each asymmetric element joins the table of its symmetric kind, with the sum of its phases'
    powers. Whatever it then draws or gives is split between them as in the network."""

    def __init__(self, net: Any, name: str, voltage: Voltage) -> None:
        context = f"{name} is unbalanced, and then"
        networks.refuse_tables(net, UNSUPPORTED, context, "model them otherwise")
        options = omissions.power_flow_options(net, name, voltage, unbalanced=True)
        notes: list[str] = []
        for table in ("load", "sgen"):
            joining = _summed(net, f"asymmetric_{table}", name, notes)
            if len(joining):
                net[table] = pd.concat([net[table], joining]) if len(net[table]) else joining
        super().__init__(net, name, voltage, notes)
        net["user_pf_options"] = options

    def _omissions(self, voltage: Voltage | None) -> list[str]:
        notes = list(omissions.notes(self.net, voltage, unbalanced=True))
        for table in ("load", "sgen"):
            own = self.net[table].reindex(columns=["name", "type"])
            if found := labels(table, own["name"][own["type"] == "delta"]):
                notes.append(f"connected in delta, but taken as in wye: {listed(found)}")
        return notes

    def network(self, loadings: bool) -> dict[str, Array]:
        net, elements = self.net, self._elements()
        places, loaded = pd.factorize(elements["bus"].astype(int))
        parts, earthed = conversion.converted(net, loaded, self.name, self.notes)
        live = ~net.bus.index.isin(self.dead_buses())
        names = np.array([[f"{bus}.{phase}" for phase in (1, 2, 3)] for bus in net.bus.index])
        supplied = np.flatnonzero(np.repeat(live, 3))
        ends, branches = self._ends(parts, live), self._branches(parts)
        unrated = ends["branch"][ends["needed"] & ends["ampacity"].isna()]
        if loadings and (count := unrated.nunique()):
            self.notes.append(f"{count} of its branches have no rating, so no limit on the loading")
        rated = np.flatnonzero(ends["needed"] & ends["ampacity"].notna() & loadings)
        ends = ends.iloc[rated]
        terminals = [f"{end}.{phase}" for end in ends.index for phase in (1, 2, 3)]

        shares = np.array([elements[SHARES[power]].to_numpy(float) for power in "pq"])
        units = zip(elements["bus"][len(self.loads) :], shares[0, len(self.loads) :], strict=True)
        own = [[f"{int(bus)}.{phase + 1}" for phase in np.flatnonzero(on)] for bus, on in units]
        sources = map(str, net.ext_grid["bus"][net.ext_grid["in_service"]])
        described = self._described(list(names.flat[supplied]), terminals, sources, branches, own)
        columns = {
            f"{part}{SEPARATOR}{column}": np.ascontiguousarray(rows[column])
            for part, rows in parts.items()
            for column in rows.dtype.names or ()
        }
        return (described | columns | earthed) | {
            "frequency": np.array(float(net.f_hz)),
            "element_places": places,
            "shares": shares,
            "node_places": supplied,
            "terminal_places": phases_of(rated),
            "terminal_nodes": phases_of(ends["node"].to_numpy()),
            "ampacity": np.repeat(ends["ampacity"].to_numpy(float), 3),
        }

    def check(self, network: dict[str, Array], x: Array, w: Array) -> None:
        buses = self.net.bus.index[network[f"asym_load{SEPARATOR}node"]]
        theirs = conversion.by_pandapower(self.net, buses, demand(network, x, w), self.name)
        ours = AsymmetricFlow(network, imports=False).read(x, w)[1]
        error = np.abs(ours - theirs.ravel()[network["node_places"]]).max()
        differs = f"power-grid-model differs from pandapower's runpp_3ph by {error:.1e} p.u."
        if not error <= TOLERATED:
            raise InputError(
                f"{self.name}: {differs}, as it does behind a very weak external grid, or where a "
                "transformer's phase shift does not fit its vector group. Check s_sc_max_mva and "
                "shift_degree."
            )
        if error > AGREEMENT:
            self.notes.append(f"near the limits, {differs}")

    def _elements(self) -> pd.DataFrame:
        """The loads and then the units, each with its bus and its phases' shares."""
        columns = ["bus", "added_phase", *SHARES["p"], *SHARES["q"]]
        tables = (self.net[table].reindex(columns=columns) for table in ("load", "sgen", "storage"))
        rows = pd.DataFrame(np.vstack([own.to_numpy(float) for own in tables]), columns=columns)
        for names in SHARES.values():
            for phase, name in enumerate(names, 1):
                single = (rows["added_phase"] == phase).astype(float)
                rows[name] = rows[name].fillna(single.where(rows["added_phase"].notna(), 1 / 3))
        return rows

    def _ends(self, parts: dict[str, Array], live: Array) -> pd.DataFrame:
        """Return a row for each of the ENDS: its node, whether its loading is `needed`, and its
        rating in VA a phase at 1 p.u."""
        net, found, volts = self.net, [], parts["node"]["u_rated"]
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
                    needed &= charging > SAME_CURRENT * amperes
            else:
                names = [f"trafo {index}" for index in net.trafo.index]
                rating = net.trafo[["sn_mva", "df", "parallel"]].to_numpy(float).prod(axis=1)
                kilovolts = net.trafo["vn_hv_kv" if end == "from" else "vn_lv_kv"].to_numpy(float)
                amperes = 1e3 * rating / (np.sqrt(3.0) * kilovolts)
            rated = (amperes > 0.0) & (amperes < 1e3 * UNRATED)
            columns = {
                "branch": names,
                "node": nodes,
                "needed": needed,
                "ampacity": np.where(rated, amperes * volts[nodes] / np.sqrt(3.0), np.nan),
            }
            found.append(pd.DataFrame(columns, [f"{name} {end}" for name in names]))
        if not found:
            raise InputError(f"{self.name} has no bus beyond its external grid.")
        return pd.concat(found)

    def _branches(self, parts: dict[str, Array]) -> list[Branch]:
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


def _summed(net: Any, table: str, name: str, notes: list[str]) -> pd.DataFrame:
    """An asymmetric table in the columns of the symmetric one. It leaves the network."""
    rows, net[table] = net[table].copy(), net[table][:0]
    rows.index = pd.Index([f"{table} {index}" for index in rows.index], dtype=object)

    def refuse(wrong: Any, what: str) -> None:
        if (wrong := wrong & rows["in_service"].to_numpy(bool)).any():
            raise InputError(f"{name}: {listed(labels(table, rows['name'][wrong]))}: {what}.")

    refuse((rows["type"] == "delta").to_numpy(), "delta is not supported here. Use wye, or OpenDSS")
    for power, unit in (("p", "mw"), ("q", "mvar")):
        columns = rows.reindex(columns=[f"{power}_{phase}_{unit}" for phase in "abc"])
        phases = columns.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        refuse(~np.isfinite(phases).all(axis=1), f"a phase has no number as its {power.upper()}")
        total, size = phases.sum(axis=1), np.abs(phases).sum(axis=1)
        rows = rows.drop(columns=columns.columns, errors="ignore")
        rows[f"{power}_{unit}"] = total
        if power == "q" and table.endswith("sgen"):
            rows[SHARES["q"]] = rows[SHARES["p"]].to_numpy()  # the controller sets Q
            continue
        cure = f"its phases' {power.upper()} adds up to 0. Make each an element of its own"
        refuse(np.abs(total) < CANCELLED * size, cure)
        with np.errstate(invalid="ignore", divide="ignore"):
            rows[SHARES[power]] = np.where(size[:, None] > 0.0, phases / total[:, None], 1 / 3)
    idle = (rows["p_mw"] == 0.0) & rows["in_service"].astype(bool)
    if table.endswith("sgen") and idle.any():
        notes.append(f"no power on any phase, so taken as three-phase: {listed(rows.index[idle])}")
    return rows

"""Copy the sequence impedances from pandapower's three-phase power flow to power-grid-model.

pandapower's impedances already reflect the taps, the characteristic tables, the line temperatures
and the power-flow options, so none of these settings is interpreted a second time. The bases of
pandapower's per-unit values here are the power of one phase and the line-to-line voltage.

In every function, `parts` holds power-grid-model's input arrays and is modified in place, and
`solved` is a pandapower network on which the three-phase power flow `runpp_3ph` has run.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors
from power_grid_model import ComponentType, DatasetType, WindingType, initialize_array

from psimbo.arrays import Array
from psimbo.grid.importers.elements import labels, listing
from psimbo.grid.power_flow.asymmetric_flow import EARTHED

# Each vector group's low-voltage winding type, with the neutral left out. A shunt models the
# neutral's earthing instead.
UNEARTHED_WINDINGS = {"dyn": WindingType.wye, "yzn": WindingType.zigzag}
# pandapower's external grid is ideal in the positive sequence. To approximate that, the source's
# short-circuit power is multiplied by this factor. A larger factor would lose numerical precision.
STIFFNESS_FACTOR = 1e5
# The voltage factor c of IEC 60909, with which pandapower turns short-circuit power into impedance.
VOLTAGE_FACTOR = 1.1
# power-grid-model states a line's conductance as a multiple of its susceptance. A line that has
# conductance but no capacitance therefore gets this negligible capacitance.
MIN_CAPACITANCE_F = 1e-15
SHIFT_TOLERANCE_DEG = 1e-3  # Rounding a phase shift by no more than this needs no note.


def match_pandapower(parts: dict[str, Any], solved: Any, notes: list[str]) -> dict[str, Array]:
    """Change `parts` in place so that their impedances match those of the network `solved`.

    The transformers' paths to earth are appended as the last shunts. The result holds the indices
    of the transformers to which these shunts belong. Its keys are the field names in EARTHED.
    """
    _set_sources(parts["source"], solved.ext_grid)
    if "line" in parts:
        _set_lines(parts, solved)
    if "switch" in solved._pd2ppc_lookups["branch"]:
        _add_switch_impedances(parts, solved, notes)
    _add_shunts(parts, solved)
    _disconnect(parts, solved)
    if "transformer" not in parts:
        return {key: np.zeros(0, int) for key in EARTHED.values()}
    _set_transformers(parts, solved)
    _set_clocks(parts["transformer"], solved, notes)
    return _earth_transformers(parts, solved)


def _set_sources(sources: Any, grids: pd.DataFrame) -> None:
    """Give each source a negligible positive-sequence impedance, and pandapower's Z₀."""
    rx_ratio = grids["r0x0_max"].to_numpy(float)
    reactance = VOLTAGE_FACTOR * grids["x0x_max"] / np.hypot(1.0, grids["rx_max"].astype(float))
    sources["z01_ratio"] = STIFFNESS_FACTOR * reactance * np.hypot(1.0, rx_ratio)
    sources["sk"], sources["rx_ratio"] = STIFFNESS_FACTOR * sources["sk"], rx_ratio


def _set_lines(parts: dict[str, Any], solved: Any) -> None:
    """Copy each line's positive-sequence resistance and shunt conductance from pandapower."""
    lines = parts["line"]
    ohms = _base_ohms(parts, solved, lines["from_node"])
    series, shunt = _pi_model(_branches(solved, "line"))
    lines["r1"], siemens = series.real * ohms, shunt.real / ohms
    lines["c1"] = np.where((lines["c1"] == 0.0) & (siemens != 0.0), MIN_CAPACITANCE_F, lines["c1"])
    susceptance = 2.0 * np.pi * solved.f_hz * lines["c1"]
    # Where a line has no capacitance, power-grid-model-io leaves the line's loss factors
    # uninitialised, so both factors are always set here.
    lines["tan1"], lines["tan0"] = siemens / np.where(susceptance == 0.0, 1.0, susceptance), 0.0


def _add_switch_impedances(parts: dict[str, Any], solved: Any, notes: list[str]) -> None:
    """Model each closed switch that has an impedance as an unrated line, not an ideal `link`."""
    switches, has_impedance = solved.switch, np.asarray(solved._impedance_bb_switches)
    replaced = has_impedance[switches["et"] == "b"]
    links = parts["link"][replaced]
    parts["link"]["from_status"][replaced] = parts["link"]["to_status"][replaced] = 0
    ohms = _pi_model(_branches(solved, "switch"))[0] * _base_ohms(parts, solved, links["from_node"])
    _append(
        parts,
        "line",
        **{name: links[name] for name in ("from_node", "to_node", "from_status", "to_status")},
        **{"r1": ohms.real, "x1": ohms.imag, "r0": ohms.real, "x0": ohms.imag},
        **dict.fromkeys(("c1", "tan1", "c0", "tan0"), 0.0),
    )
    shares = np.abs(ohms) / switches["z_ohm"][has_impedance].to_numpy(float)
    if not np.allclose(shares, 1.0):
        notes.append(
            f"a switch's impedance is only {shares[0]:.0%} of its z_ohm, as in pandapower's "
            "runpp_3ph; model the switch as a line to get the full impedance: "
            f"{listing(labels('switch', switches['name'][has_impedance]))}"
        )


def _add_shunts(parts: dict[str, Any], solved: Any) -> None:
    """Add one equivalent shunt for each bus. Buses joined by closed switches count as one."""
    buses, nodes = np.unique(solved._pd2ppc_lookups["bus"][solved.bus.index], return_index=True)
    megawatts = solved._ppc1["bus"][buses][:, [idx_bus.GS, idx_bus.BS]].real @ [1.0, 1.0j]
    nodes, megawatts = nodes[megawatts != 0.0], megawatts[megawatts != 0.0]
    siemens = 3e6 * megawatts / parts["node"]["u_rated"][nodes] ** 2
    admittances = {"g1": siemens.real, "b1": siemens.imag, "g0": siemens.real, "b0": siemens.imag}
    _append(parts, "shunt", node=nodes, status=1, **admittances)


def _disconnect(parts: dict[str, Any], solved: Any) -> None:
    """Disconnect the sources and branches at buses that are out of service.

    The branches that pandapower has left out of its power flow are disconnected too.
    """
    in_service = solved.bus["in_service"].to_numpy(bool)
    parts["source"]["status"] &= in_service[parts["source"]["node"]]
    for part, table in (("line", "line"), ("transformer", "trafo"), ("link", "link")):
        if (rows := parts.get(part)) is None:
            continue
        kept = np.ones(len(rows), bool)
        if table in solved._pd2ppc_lookups["branch"]:
            kept[: len(solved[table])] = _branches(solved, table)[:, idx_brch.BR_STATUS].real > 0
        kept &= in_service[rows["from_node"]] & in_service[rows["to_node"]]
        rows["from_status"] &= kept
        rows["to_status"] &= kept


def _set_transformers(parts: dict[str, Any], solved: Any) -> None:
    """Give each transformer the ratio and the π model that apply at its present tap position."""
    trafos, branches = parts["transformer"], _branches(solved, "trafo")
    volts = parts["node"]["u_rated"]
    trafos["u1"] = volts[trafos["from_node"]] * branches[:, idx_brch.TAP].real
    trafos["u2"] = volts[trafos["to_node"]]
    series, shunt = _pi_model(branches)
    # power-grid-model takes each transformer's rating as the base of its per-unit values.
    rating_pu = trafos["sn"] / (3e6 * solved.sn_mva)
    trafos["uk"], trafos["pk"] = np.abs(series) * rating_pu, series.real * rating_pu * trafos["sn"]
    trafos["i0"], trafos["p0"] = np.abs(shunt) / rating_pu, shunt.real / rating_pu * trafos["sn"]


def _set_clocks(trafos: Any, solved: Any, notes: list[str]) -> None:
    """Round each phase shift to n · 30°. The clock number n is even for YNyn, and otherwise odd."""
    degrees = _branches(solved, "trafo")[:, idx_brch.SHIFT].real
    odd = solved.trafo["vector_group"].str.lower().isin(UNEARTHED_WINDINGS).to_numpy()
    trafos["clock"] = (2 * np.floor((degrees / 30.0 - odd) / 2.0 + 0.5) + odd) % 12
    moved = np.abs((30.0 * trafos["clock"] - degrees + 180.0) % 360.0 - 180.0) > SHIFT_TOLERANCE_DEG
    moved &= (trafos["from_status"] & trafos["to_status"]).astype(bool)
    names = labels("trafo", solved.trafo["name"][moved])
    changes = zip(names, degrees[moved], 30 * trafos["clock"][moved].astype(int), strict=True)
    if rounded := [f"{name} from {old:g}° to {new}°" for name, old, new in changes]:
        notes.append(
            "a phase shift is rounded to one that the vector group can have, which changes the "
            f"phases' currents on the high side and the flow around any loop: {listing(rounded)}"
        )


def _earth_transformers(parts: dict[str, Any], solved: Any) -> dict[str, Array]:
    """Set the transformers' zero sequence, and return the transformers earthed at each end.

    Each zero-sequence path to earth becomes a shunt at one end of the transformer. A Dyn or Yzn
    transformer has only one path to earth, on its low-voltage side. A YNyn transformer also passes
    zero-sequence current between its sides. It gets the neutral impedance (Z₀ - Z₁) / 3, where Z₀
    and Z₁ are its series impedances in the zero and the positive sequence.
    """
    trafos, branches = parts["transformer"], _branches(solved, "trafo", sequence=0)
    low_sides = solved.trafo["vector_group"].str.lower().map(UNEARTHED_WINDINGS)
    is_ynyn = low_sides.isna().to_numpy()
    trafos["winding_to"][~is_ynyn] = low_sides[~is_ynyn].astype(int)
    trafos["i0_zero_sequence"] = trafos["p0_zero_sequence"] = 0.0

    zero, positive = _pi_model(branches)[0], _pi_model(_branches(solved, "trafo"))[0]
    neutral = (zero - positive) * _base_ohms(parts, solved, trafos["to_node"]) / 3.0
    trafos["r_grounding_to"][is_ynyn] = neutral.real[is_ynyn]
    trafos["x_grounding_to"][is_ynyn] = neutral.imag[is_ynyn]

    at_low, at_high, *_ = branch_vectors(branches, len(branches))
    series = branches[:, idx_brch.BR_STATUS].real / zero
    to_earth = {"to": at_low - series, "from": at_high - series / branches[:, idx_brch.TAP] ** 2}
    earthed = {"to": np.arange(len(trafos)), "from": np.flatnonzero(is_ynyn)}
    # If the leakage impedance is split unequally, the two ends of the π model get unequal parts of
    # the magnetising admittance. The shunt on the low-voltage side carries the difference.
    unequal = _branches(solved, "trafo")[:, [idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]].real
    surplus = {"to": unequal @ [0.5, 0.5j], "from": np.zeros(len(trafos))}
    for end in reversed(EARTHED):
        rows = trafos[earthed[end]]
        nodes, status = rows[f"{end}_node"], rows[f"{end}_status"]
        ohms = _base_ohms(parts, solved, nodes)
        y0, y1 = to_earth[end][earthed[end]] / ohms, surplus[end][earthed[end]] / ohms
        admittances = {"g1": y1.real, "b1": y1.imag, "g0": y0.real, "b0": y0.imag}
        _append(parts, "shunt", node=nodes, status=status, **admittances)
    return {key: earthed[end] for end, key in EARTHED.items()}


def _branches(solved: Any, table: str, sequence: int = 1) -> Array:
    """Return pandapower's internal rows for all elements of a table, in service or not."""
    rows = slice(*solved._pd2ppc_lookups["branch"][table])
    return np.asarray(solved[f"_ppc{sequence}"]["branch"][rows])


def _pi_model(branches: Array) -> tuple[Array, Array]:
    """Return each branch's series impedance and total shunt admittance, in p.u."""
    columns = [idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_G, idx_brch.BR_B]
    r, x, g, b = branches[:, columns].real.T
    return r + 1j * x, g + 1j * b


def _base_ohms(parts: dict[str, Any], solved: Any, nodes: Array) -> Array:
    """Return the base impedance of pandapower's per-unit values at each of the nodes, in ohms."""
    return np.asarray(parts["node"]["u_rated"][nodes] ** 2 / (3e6 * solved.sn_mva))


def _append(parts: dict[str, Any], part: str, **columns: Any) -> None:
    """Append rows with new ids to a part. The length of the first column is the number of rows."""
    if not (count := len(next(iter(columns.values())))):
        return
    rows: Any = initialize_array(DatasetType.input, ComponentType(part), count)
    rows["id"] = sum(map(len, parts.values())) + np.arange(count)
    for name, values in columns.items():
        rows[name] = values
    parts[part] = np.concatenate([parts.get(part, rows[:0]), rows])

"""An unbalanced pandapower network for power-grid-model, by power-grid-model-io.

The two libraries differ in the zero sequence of an external grid, and of a transformer that is
earthed on its low side only. Those are set to pandapower's.
"""

import contextlib
import copy
import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.pypower.idx_bus import BASE_KV
from pandapower.pypower.makeYbus import branch_vectors
from power_grid_model import (
    ComponentType,
    DatasetType,
    PowerGridModel,
    WindingType,
    initialize_array,
)
from power_grid_model.errors import PowerGridError
from power_grid_model_io.converters import PandaPowerConverter

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError

INJECTIONS = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen")
LEFT_OUT = ("trafo3w", "impedance", "ward", "motor", "xward", "gen", "dcline")  # none is in service
ZERO_SEQUENCE = {
    "line": ("length_km", "r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
# Where a line has no such capacitance, the converter leaves its loss factor as unset memory.
LOSS_FACTORS = {"tan0": "c0_nf_per_km", "tan1": "c_nf_per_km"}
POSITIVE = ("length_km", "s_sc_max_mva", "x0x_max")
FAILURES = (
    *(UserWarning, LookupError, ValueError, TypeError, ArithmeticError),
    *(NotImplementedError, PowerGridError),
)
VECTOR_GROUPS = ("dyn", "yzn", "ynyn")  # those of `runpp_3ph`
UNEARTHED = {"dyn": WindingType.wye, "yzn": WindingType.zigzag}  # the low side without its neutral
# pandapower's external grid is ideal in the positive sequence. More than this would cost digits.
STIFFER = 1e5
VOLTAGE_FACTOR = 1.1  # with which it turns a short-circuit power into an impedance


def converted(net: Any, loaded: pd.Index, name: str) -> tuple[dict[str, Array], Array]:
    """By part. Node i is the network's bus in row i, and each of the `loaded` buses gets an
    `asym_load`. With them, the transformers whose zero sequence the last shunts stand for."""
    bare = _bare(net, loaded, np.zeros((2, len(loaded), 3)), name)
    solved = copy.deepcopy(bare)
    try:
        _run(solved, name)
    except PowerFlowError:
        raise InputError(
            f"the power flow of {name} does not converge even without load or generation. Correct "
            "its lines, transformers and shunts."
        ) from None
    with _library(f"power-grid-model-io cannot convert {name}"):
        found = PandaPowerConverter(float(net.f_hz)).load_input_data(bare, False)[0]
    parts: dict[str, Any] = {ComponentType(part).value: rows for part, rows in found.items()}
    for factor, capacitance in LOSS_FACTORS.items() if "line" in parts else ():
        parts["line"][factor][np.isclose(bare.line[capacitance].to_numpy(float), 0.0)] = 0.0
    sources, grids = parts["source"], bare.ext_grid
    ratio = grids["r0x0_max"].to_numpy(float)
    reactance = VOLTAGE_FACTOR * grids["x0x_max"] / np.hypot(1.0, grids["rx_max"].astype(float))
    sources["z01_ratio"] = STIFFER * reactance * np.hypot(1.0, ratio)
    sources["sk"], sources["rx_ratio"] = STIFFER * sources["sk"], ratio
    earthed = _earth(parts, solved) if "transformer" in parts else np.zeros(0, int)
    with _library(f"power-grid-model cannot run {name}"):
        PowerGridModel(parts)
    return parts, earthed


def by_pandapower(net: Any, buses: pd.Index, demand: Array, name: str) -> Array:
    """Each bus's three voltages by `runpp_3ph`, with these kW and kvar on the `buses`' phases."""
    _run(bare := _bare(net, buses, demand, name), name)
    return np.asarray(bare.res_bus_3ph.loc[net.bus.index, [f"vm_{p}_pu" for p in "abc"]], float)


def _earth(parts: dict[str, Any], solved: Any) -> Array:
    """Seen from its low side, such a transformer is a shunt in the zero sequence."""
    case, trafos = solved._ppc0, parts["transformer"]
    branches = case["branch"][slice(*solved._pd2ppc_lookups["branch"]["trafo"])]
    per_unit = branch_vectors(branches, len(branches))[0]
    volts = case["bus"][solved._pd2ppc_lookups["bus"][solved.trafo["lv_bus"]], BASE_KV]
    groups = solved.trafo["vector_group"].str.lower().map(UNEARTHED)
    own = groups.notna().to_numpy()
    # Their clock must be odd, and that of YNyn even. pandapower's default is 0 for any.
    trafos["clock"] = (trafos["clock"] + (trafos["clock"] % 2 != own)) % 12
    trafos["winding_to"][own] = groups[own].astype(int)
    trafos["i0_zero_sequence"][own] = trafos["p0_zero_sequence"][own] = np.nan

    shunts: Any = initialize_array(DatasetType.input, ComponentType.shunt, int(own.sum()))
    shunts["id"] = sum(map(len, parts.values())) + np.arange(own.sum())
    shunts["node"], shunts["status"] = trafos["to_node"][own], trafos["to_status"][own]
    siemens = (3.0 * case["baseMVA"] * per_unit / volts**2)[own]  # its base is that of one phase
    shunts["g1"], shunts["b1"], shunts["g0"], shunts["b0"] = 0.0, 0.0, siemens.real, siemens.imag
    parts["shunt"] = np.concatenate([parts.get("shunt", shunts[:0]), shunts])
    return np.flatnonzero(own)


def _bare(net: Any, buses: pd.Index, demand: Array, name: str) -> Any:
    """A copy whose only loads are these."""
    bare, empty = copy.deepcopy(net), pandapower.create_empty_network()
    off = net.bus.index[~net.bus["in_service"].astype(bool)]
    for table in ("line", "trafo"):
        dangling = bare[table].filter(regex="_bus$").isin(off).any(axis=1)
        bare[table].loc[dangling, "in_service"] = False
    _complete(bare, name)
    for table in (*INJECTIONS, *LEFT_OUT):
        bare[table] = empty[table]
    bare["user_pf_options"] = {}
    columns = {
        f"{power}_{phase}_{unit}": values / 1e3
        for (power, unit), own in zip((("p", "mw"), ("q", "mvar")), demand, strict=True)
        for phase, values in zip("abc", own.T, strict=True)
    }
    fixed = {"name": None, "scaling": 1.0, "in_service": True, "type": "wye"}
    bare["asymmetric_load"] = pd.DataFrame({"bus": np.asarray(buses), **columns, **fixed})
    return bare


def _complete(net: Any, name: str) -> None:
    """What is out of service gets any values that it lacks, and for the rest that is an error."""
    for table, columns in ZERO_SEQUENCE.items():
        rows, serving = net[table], net[table]["in_service"].astype(bool)
        for column, given in rows.reindex(columns=list(columns)).items():
            values = pd.to_numeric(given, errors="coerce")
            lacking = ~(values > (0.0 if column in POSITIVE else -np.inf))
            for index in rows.index[lacking & serving]:
                raise InputError(
                    f"{name} is unbalanced, so it needs its zero sequence, but {table} {index} has "
                    f"no {column}. Give each {table} {', '.join(columns)}."
                )
            rows[column] = values.mask(lacking, 1.0).astype(float)
    groups = net.trafo.reindex(columns=["vector_group"])["vector_group"].astype(object)
    lacking = ~groups.astype(str).str.lower().isin(VECTOR_GROUPS)
    for index in groups.index[lacking & net.trafo["in_service"].astype(bool)]:
        raise InputError(
            f"{name}: trafo {index} has the vector_group {groups[index]!r}, and an unbalanced "
            "network supports Dyn, Yzn and YNyn. Give one of them, without its number."
        )
    net.trafo["vector_group"] = groups.mask(lacking, "Dyn")


def _run(net: Any, name: str) -> None:
    try:
        with _library(f"pandapower cannot run {name} in three phases"):
            pandapower.runpp_3ph(net, numba=False, max_iteration=100)
    except pandapower.LoadflowNotConverged:
        raise PowerFlowError(f"the power flow of {name} did not converge") from None


@contextlib.contextmanager
def _library(failure: str) -> Iterator[None]:
    """Without its warnings, which the comparison of the two power flows makes needless."""
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    except FAILURES as error:
        raise InputError(f"{failure}: {error!r}. Correct the network.") from None

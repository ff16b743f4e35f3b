"""Convert an unbalanced pandapower network for power-grid-model.

power-grid-model-io gives the nodes, the connections and the ratings. The module `parameters` then
sets the impedances to those that `runpp_3ph` itself has built.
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
from power_grid_model import ComponentType, PowerGridModel
from power_grid_model.errors import PowerGridError
from power_grid_model_io.converters import PandaPowerConverter

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid.importers.elements import labels, listed
from psimbo.grid.importers.pandapower import networks, parameters

INJECTIONS = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen")
LEFT_OUT = ("trafo3w", "impedance", "ward", "motor", "xward", "gen", "dcline")  # none is in service
ZERO_SEQUENCE = {
    "line": ("length_km", "r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
POSITIVE = ("length_km", "s_sc_max_mva", "x0x_max")
FAILURES = (
    *(UserWarning, LookupError, ValueError, TypeError, ArithmeticError),
    *(NotImplementedError, PowerGridError),
)
VECTOR_GROUPS = ("dyn", "yzn", "ynyn")  # those of `runpp_3ph`
# The converter gets transformers without taps, since it reads them otherwise than pandapower does.
NO_TAP = {"tap_side": "hv", "tap_dependent_impedance": False} | dict.fromkeys(
    ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"), 0.0
)


def converted(
    net: Any, loaded: pd.Index, name: str, notes: list[str]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return power-grid-model's input by part, and the transformers that its last shunts earth.

    Node i is the network's bus in row i, and each of the `loaded` buses gets an `asym_load`.
    """
    bare = _bare(net, loaded, np.zeros((2, len(loaded), 3)), name)
    if dangling := labels("line", net.line["name"][_is_dangling(net, "line")]):
        notes.append(
            "left out with their charging currents, since they end at a bus that is out of "
            f"service: {listed(dangling)}"
        )
    solved = copy.deepcopy(bare)
    try:
        _run(solved, name)
    except PowerFlowError:
        raise InputError(
            f"the power flow of {name} does not converge even without load or generation. Correct "
            "its lines, transformers and shunts."
        ) from None
    bare["trafo"], bare["shunt"] = bare.trafo.assign(**NO_TAP), bare.shunt[:0]
    with _library(f"power-grid-model-io cannot convert {name}"):
        found = PandaPowerConverter(float(net.f_hz)).load_input_data(bare, False)[0]
    parts: dict[str, Any] = {ComponentType(part).value: rows for part, rows in found.items()}
    earthed = parameters.match_pandapower(parts, solved, notes)
    with _library(f"power-grid-model cannot run {name}"):
        PowerGridModel(parts)
    return parts, earthed


def by_pandapower(net: Any, buses: pd.Index, demand: Array, name: str) -> Array:
    """Each bus's three voltages by `runpp_3ph`, with these kW and kvar on the `buses`' phases."""
    _run(bare := _bare(net, buses, demand, name), name)
    return np.asarray(bare.res_bus_3ph.loc[net.bus.index, [f"vm_{p}_pu" for p in "abc"]], float)


def _bare(net: Any, buses: pd.Index, demand: Array, name: str) -> Any:
    """A copy whose only loads are these."""
    bare = copy.deepcopy(net)
    for table in ("line", "trafo"):  # `runpp_3ph` gives no numbers with such branches
        bare[table].loc[_is_dangling(net, table), "in_service"] = False
    _complete(bare, name)
    for table in (*INJECTIONS, *LEFT_OUT):
        bare[table] = networks.empty_network()[table].copy()
    columns = {
        f"{power}_{phase}_{unit}": values / 1e3
        for (power, unit), own in zip((("p", "mw"), ("q", "mvar")), demand, strict=True)
        for phase, values in zip("abc", own.T, strict=True)
    }
    fixed = {"name": None, "scaling": 1.0, "in_service": True, "type": "wye"}
    bare["asymmetric_load"] = pd.DataFrame({"bus": np.asarray(buses), **columns, **fixed})
    return bare


def _is_dangling(net: Any, table: str) -> pd.Series:
    """Return which branches are in service, and end at a bus that is not."""
    off = net.bus.index[~net.bus["in_service"].astype(bool)]
    ends = net[table].filter(regex="_bus$")
    return ends.isin(off).any(axis=1) & net[table]["in_service"].astype(bool)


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

"""Convert an unbalanced pandapower network for power-grid-model.

The library power-grid-model-io converts the nodes, the connections and the ratings. psimbo's
`parameters.py` then overwrites the impedances with those computed by `runpp_3ph`, which is
pandapower's three-phase power flow. A "part" is one of power-grid-model's component arrays, such as
"line".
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
from psimbo.grid.importers.elements import labels, listing
from psimbo.grid.importers.pandapower import networks, parameters

# The elements in these tables are removed. In their place, each bus that has a load or a unit gets
# one asymmetric load.
INJECTION_TABLES = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen")
# These tables are emptied. Earlier checks have made sure that none of their rows is in service.
UNSUPPORTED_TABLES = ("trafo3w", "impedance", "ward", "motor", "xward", "gen", "dcline")
# The columns that each table needs for the zero-sequence network.
ZERO_SEQUENCE_COLUMNS = {
    "line": ("length_km", "r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
POSITIVE_COLUMNS = ("length_km", "s_sc_max_mva", "x0x_max")  # Their values must exceed 0.
# The exceptions that pandapower and power-grid-model raise for an invalid network.
LIBRARY_ERRORS = (
    *(UserWarning, LookupError, ValueError, TypeError, ArithmeticError),
    *(NotImplementedError, PowerGridError),
)
VECTOR_GROUPS = ("dyn", "yzn", "ynyn")  # `runpp_3ph` supports only these.
# The converter interprets taps differently from pandapower, so these values remove the taps before
# the conversion. The actual ratios are set afterwards.
NO_TAP = {"tap_side": "hv", "tap_dependent_impedance": False} | dict.fromkeys(
    ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"), 0.0
)


def convert_network(
    net: Any, loaded_buses: pd.Index, name: str, notes: list[str]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return power-grid-model's input arrays by part, and the indices of the earthed transformers.

    Node i is the bus in row i of the network, and each of the `loaded_buses` gets an `asym_load`.
    The last shunts of the input model the zero-sequence paths to earth of the earthed transformers.
    """
    bare = _copy_with_demand(net, loaded_buses, np.zeros((2, len(loaded_buses), 3)), name)
    if dangling := labels("line", net.line["name"][_is_dangling(net, "line")]):
        notes.append(
            "left out with their charging currents, since they end at a bus that is out of "
            f"service: {listing(dangling)}"
        )
    solved = copy.deepcopy(bare)
    try:
        _run_three_phase(solved, name)
    except PowerFlowError:
        raise InputError(
            f"the power flow of {name} does not converge even without load or generation. Correct "
            "its lines, transformers and shunts."
        ) from None
    bare["trafo"], bare["shunt"] = bare.trafo.assign(**NO_TAP), bare.shunt[:0]
    with _library_call(f"power-grid-model-io cannot convert {name}"):
        input_data = PandaPowerConverter(float(net.f_hz)).load_input_data(bare, False)[0]
    parts: dict[str, Any] = {ComponentType(part).value: rows for part, rows in input_data.items()}
    earthed = parameters.match_pandapower(parts, solved, notes)
    with _library_call(f"power-grid-model cannot run {name}"):
        PowerGridModel(parts)
    return parts, earthed


def pandapower_voltages(net: Any, buses: pd.Index, demand: Array, name: str) -> Array:
    """Return the three voltage magnitudes of every bus in p.u., as `runpp_3ph` computes them.

    `demand` has the shape (2, len(buses), 3). `demand[0]` holds the kW and `demand[1]` the kvar on
    each phase.
    """
    _run_three_phase(bare := _copy_with_demand(net, buses, demand, name), name)
    return np.asarray(bare.res_bus_3ph.loc[net.bus.index, [f"vm_{p}_pu" for p in "abc"]], float)


def _copy_with_demand(net: Any, buses: pd.Index, demand: Array, name: str) -> Any:
    """Return a copy of `net` whose only injections are wye loads that draw `demand` at `buses`."""
    bare = copy.deepcopy(net)
    # `runpp_3ph` gives no usable result if a branch ends at a bus that is out of service.
    for table in ("line", "trafo"):
        bare[table].loc[_is_dangling(net, table), "in_service"] = False
    _complete_zero_sequence(bare, name)
    for table in (*INJECTION_TABLES, *UNSUPPORTED_TABLES):
        bare[table] = networks.empty_network()[table].copy()
    columns = {
        f"{power}_{phase}_{unit}": values / 1e3
        for (power, unit), by_bus in zip((("p", "mw"), ("q", "mvar")), demand, strict=True)
        for phase, values in zip("abc", by_bus.T, strict=True)
    }
    fixed = {"name": None, "scaling": 1.0, "in_service": True, "type": "wye"}
    bare["asymmetric_load"] = pd.DataFrame({"bus": np.asarray(buses), **columns, **fixed})
    return bare


def _is_dangling(net: Any, table: str) -> pd.Series:
    """Return a mask of the branches that are in service but end at a bus that is out of service."""
    off = net.bus.index[~net.bus["in_service"].astype(bool)]
    ends = net[table].filter(regex="_bus$")
    return ends.isin(off).any(axis=1) & net[table]["in_service"].astype(bool)


def _complete_zero_sequence(net: Any, name: str) -> None:
    """Fill in dummy zero-sequence data for the elements that are out of service.

    InputError is raised if an element in service lacks zero-sequence data, or if a transformer in
    service has an unsupported vector group.
    """
    for table, columns in ZERO_SEQUENCE_COLUMNS.items():
        rows, in_service = net[table], net[table]["in_service"].astype(bool)
        for column, given in rows.reindex(columns=list(columns)).items():
            values = pd.to_numeric(given, errors="coerce")
            lacking = ~(values > (0.0 if column in POSITIVE_COLUMNS else -np.inf))
            for index in rows.index[lacking & in_service]:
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


def _run_three_phase(net: Any, name: str) -> None:
    """Run pandapower's three-phase power flow on `net`, and raise PowerFlowError if it diverges."""
    try:
        with _library_call(f"pandapower cannot run {name} in three phases"):
            pandapower.runpp_3ph(net, numba=False, max_iteration=100)
    except pandapower.LoadflowNotConverged:
        raise PowerFlowError(f"the power flow of {name} did not converge") from None


@contextlib.contextmanager
def _library_call(failure: str) -> Iterator[None]:
    """Silence a library, and turn its exceptions into an InputError that starts with `failure`.

    The warnings are not needed, because power-grid-model's results are checked against pandapower's
    later.
    """
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    except LIBRARY_ERRORS as error:
        raise InputError(f"{failure}: {error!r}. Correct the network.") from None

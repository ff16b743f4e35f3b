"""Report the data in a pandapower network that the simulation ignores, as notes or as errors."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import pandas as pd

from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listing
from psimbo.grid.importers.pandapower import columns, taps
from psimbo.problems.scenario import Voltage

# These `user_pf_options` change the admittances. Both pandapower and the simulation apply them.
MODEL_OPTIONS = (
    *("consider_line_temperature", "trafo_model", "trafo3w_losses", "switch_rx_ratio"),
    *("neglect_open_switch_branches", "calculate_voltage_angles"),
)
# These options are supported only at the given values. Any option that is not in MODEL_OPTIONS,
# FIXED_OPTIONS or LOADING_OPTIONS is ignored, and the user gets a note.
FIXED_OPTIONS = {"ac": True, "mode": "pf", "tdpf": False, "distributed_slack": False}
LOADING_OPTIONS = {"trafo_loading": "current"}  # This value is required if loadings are limited.
BRANCHES = ("line", "trafo", "trafo3w")


class Omission(NamedTuple):
    """Columns that would affect the results but are ignored, with the note that tells the user."""

    tables: tuple[str, ...]
    columns: str  # Shell-style patterns for the column names, separated by spaces.
    note: str  # The affected elements are listed after this text.
    # When the note is shown: always, only with voltage limits, only with loading limits, or only
    # for an unbalanced network.
    matters: Literal["always", "voltage", "loading", "unbalanced"] = "always"
    zero_counts: bool = False  # If True, 0 is a deliberate value and not merely the default.


OMISSIONS = (
    Omission(
        ("load",),
        "const_[zi]_*",
        "these loads depend on the voltage, but are given constant power",
    ),
    Omission(
        ("load",),
        "controllable",
        "`controllable` is ignored, since only generators and storage units are controlled",
    ),
    Omission(
        ("ext_grid",),
        "min_p_mw max_p_mw min_q_mvar max_q_mvar",
        "an external grid's limits on power, such as max_p_mw, are ignored",
        zero_counts=True,
    ),
    Omission(
        ("trafo", "trafo3w"),
        "autoTap",
        "SimBench's automatic tap control (autoTap) is ignored, so the tap stays at its tap_pos",
    ),
    Omission(
        ("sgen", "storage"), "q_mvar", "q_mvar is ignored, since the controller sets Q", "voltage"
    ),
    Omission(
        ("sgen",),
        "reactive_capability_curve",
        "capability curves are ignored, and Q has fixed limits",
        "voltage",
    ),
    Omission(
        ("switch",), "in_ka", "in_ka is ignored, so a switch's current has no limit", "loading"
    ),
    Omission(
        ("line",),
        "g0_us_per_km",
        "g0_us_per_km is ignored, as pandapower's runpp_3ph ignores it",
        "unbalanced",
    ),
    Omission(
        ("trafo",),
        "[rx]n_ohm",
        "the neutral's earthing impedance (rn_ohm, xn_ohm) is ignored, as pandapower's runpp_3ph "
        "ignores it",
        "unbalanced",
    ),
)
# The notes on these columns depend on their values, so separate functions below write them.
SEPARATELY_NOTED = {
    "bus": "min_vm_pu max_vm_pu",
    **dict.fromkeys(BRANCHES, "max_loading_percent"),
    **dict.fromkeys(("sgen", "storage"), "controllable"),
}


def power_flow_options(
    net: Any, name: str, voltage: Voltage | None, unbalanced: bool = False
) -> dict[str, Any]:
    """Return the network's power-flow options that psimbo applies.

    InputError is raised if an option has a value that cannot be simulated.
    """
    options = net.get("user_pf_options") or {}
    fixed = FIXED_OPTIONS | (LOADING_OPTIONS if voltage and voltage.loading else {})
    if unbalanced and options.get("mode") == "pf_3ph":
        del fixed["mode"]
    for key, value in fixed.items():
        if options.get(key, value) != value:
            raise InputError(
                f"{name}: user_pf_options sets {key}={options[key]!r}, and only {value!r} is "
                "supported. Remove that option."
            )
    return {key: options[key] for key in _applied_options(unbalanced) if key in options}


def notes(net: Any, voltage: Voltage | None, unbalanced: bool = False) -> Iterator[str]:
    """Yield a note for each kind of data in `net` that the simulation ignores.

    The loads and units that are not simulated must already have been removed from `net`.
    """
    yield from net.get("import_notes", ())
    options = net.get("user_pf_options") or {}
    known = {*_applied_options(unbalanced), *FIXED_OPTIONS, *LOADING_OPTIONS}
    if ignored := sorted(options.keys() - known - {"voltage_depend_loads"}):
        yield f"these entries of user_pf_options are ignored: {', '.join(ignored)}"
    if count := net.get("controller_count"):
        yield f"its {count} controller(s) are ignored, so taps and switches stay as they are saved"
    yield from taps.ignored_settings(net)
    yield from _known_omissions(net, voltage, unbalanced)
    unscaled = ("ward", "motor")
    if fixed := [name for table in unscaled for name in _elements_with(net, table, "in_service")]:
        names = listing(fixed)
        yield (
            "these elements have a fixed power, since they follow neither the signal `load` nor a "
            f"profile: {names}"
        )
    yield from _uncontrollable_units(net)
    if voltage:
        yield from _overridden_limits(net, voltage)
    yield from _unclassified_columns(net)


def _applied_options(unbalanced: bool) -> list[str]:
    """Return the names of the options that apply. `runpp_3ph` ignores `switch_rx_ratio`."""
    return [key for key in MODEL_OPTIONS if not (unbalanced and key == "switch_rx_ratio")]


def _known_omissions(net: Any, voltage: Voltage | None, unbalanced: bool) -> Iterator[str]:
    """Yield the note of each entry in OMISSIONS that affects this network and scenario."""
    matters = {
        "always": True,
        "voltage": bool(voltage),
        "loading": bool(voltage and voltage.loading),
        "unbalanced": unbalanced,
    }
    constant_power = not (net.get("user_pf_options") or {}).get("voltage_depend_loads", True)
    for omission in OMISSIONS:
        if not matters[omission.matters] or (constant_power and "const_" in omission.columns):
            continue
        elements = [
            element
            for table in omission.tables
            for element in _elements_with(net, table, omission.columns, omission.zero_counts)
        ]
        if elements:
            yield f"{omission.note}: {listing(elements)}"


def _uncontrollable_units(net: Any) -> Iterator[str]:
    """Yield a note on the units that psimbo controls although they are not marked `controllable`.

    False is pandapower's default, so it counts as deliberate only if another unit has True.
    """
    tables = ("sgen", "storage")
    marked = {unit for table in tables for unit in _elements_with(net, table, "controllable")}
    units = [unit for table in tables for unit in _elements_with(net, table, "in_service")]
    others = [unit for unit in units if unit not in marked]
    if marked and others:
        names = listing(others)
        yield f"these units are not marked `controllable`, but are controlled too: {names}"


def _overridden_limits(net: Any, voltage: Voltage) -> Iterator[str]:
    """Yield notes on the network's voltage and loading limits, which the scenario overrides."""
    if _elements_with(net, "bus", SEPARATELY_NOTED["bus"]):
        yield (
            "the buses' min_vm_pu and max_vm_pu are ignored; "
            f"the scenario's {voltage.low:g} and {voltage.high:g} p.u. hold"
        )
    given = [net[table].get("max_loading_percent") for table in BRANCHES]
    stated = {value for column in given if column is not None for value in column.dropna()}
    if voltage.loading and stated - {100.0 * voltage.loading, 0.0}:
        yield f"max_loading_percent is ignored; the limit is the scenario's, {voltage.loading:.0%}"


def _unclassified_columns(net: Any) -> Iterator[str]:
    """Yield a note on the columns that have values but appear in none of psimbo's lists."""
    unread = []
    for table in columns.HONOURED:
        noted = [omission.columns for omission in OMISSIONS if table in omission.tables]
        patterns = " ".join([SEPARATELY_NOTED.get(table, ""), *noted])
        rows = _in_service(net[table])
        unread += [
            f"{table}.{name}"
            for name, values in rows.items()
            if not (columns.is_classified(table, str(name)) or columns.matches(str(name), patterns))
            and _is_set(values).any()
        ]
    if unread:
        yield f"these columns have values, but psimbo does not read them: {', '.join(unread)}"


def _elements_with(net: Any, table: str, patterns: str, zero_counts: bool = False) -> list[str]:
    """Return the labels of in-service elements that have a value in any column of `patterns`."""
    rows = _in_service(net[table])
    has_value = pd.Series(False, rows.index)
    for name, values in rows.items():
        if columns.matches(str(name), patterns):
            has_value |= values.notna() if zero_counts else _is_set(values)
    return labels(table, rows.reindex(columns=["name"])["name"][has_value])


def _in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["in_service"].astype(bool)] if "in_service" in table else table


def _is_set(values: pd.Series) -> pd.Series:
    """Return a mask of the values that are given and are not 0, False or empty."""
    given = values.astype(object).where(values.notna(), None)
    return pd.Series([bool(value) for value in given], values.index, bool)

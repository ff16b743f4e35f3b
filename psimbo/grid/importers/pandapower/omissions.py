"""Note or refuse all that a pandapower network states and the simulation does not follow."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import pandas as pd

from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listed
from psimbo.grid.importers.pandapower import columns, taps
from psimbo.problems.scenario import Voltage

# The `user_pf_options` that shape the admittances. Both power flows follow them.
MODEL_OPTIONS = (
    *("consider_line_temperature", "trafo_model", "trafo3w_losses", "switch_rx_ratio"),
    *("neglect_open_switch_branches", "calculate_voltage_angles"),
)
# The options that can only be followed at these values. Any option not named here is noted.
FIXED_OPTIONS = {"ac": True, "mode": "pf", "tdpf": False, "distributed_slack": False}
LOADING_OPTIONS = {"trafo_loading": "current"}  # likewise, where loadings are limited
BRANCHES = ("line", "trafo", "trafo3w")


class Omission(NamedTuple):
    """Columns that are known to matter and are not followed, with the note that says so."""

    tables: tuple[str, ...]
    columns: str  # patterns, as in the module `columns`
    note: str  # the elements are listed after it
    matters: Literal["always", "voltage", "loading", "unbalanced"] = "always"
    zero_counts: bool = False  # whether 0 is a statement, and not the default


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
# The columns whose notes depend on their values, and have functions of their own below.
COMPARED = {
    "bus": "min_vm_pu max_vm_pu",
    **dict.fromkeys(BRANCHES, "max_loading_percent"),
    **dict.fromkeys(("sgen", "storage"), "controllable"),
}


def power_flow_options(
    net: Any, name: str, voltage: Voltage | None, unbalanced: bool = False
) -> dict[str, Any]:
    """Return the network's own power-flow options that are followed. Refuse the impossible ones."""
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
    return {key: options[key] for key in _followed_options(unbalanced) if key in options}


def notes(net: Any, voltage: Voltage | None, unbalanced: bool = False) -> Iterator[str]:
    """Yield the notes for a network that holds only the loads and units that take part."""
    yield from net.get("import_notes", ())
    options = net.get("user_pf_options") or {}
    known = {*_followed_options(unbalanced), *FIXED_OPTIONS, *LOADING_OPTIONS}
    if ignored := sorted(options.keys() - known - {"voltage_depend_loads"}):
        yield f"of user_pf_options, these are ignored: {', '.join(ignored)}"
    if count := net.get("controller_count"):
        yield f"its {count} controller(s) are ignored, so taps and switches stay as they are saved"
    yield from taps.ignored_settings(net)
    yield from _known_omissions(net, voltage, unbalanced)
    if fixed := [name for table in ("ward", "motor") for name in _using(net, table, "in_service")]:
        yield f"neither `load` nor a profile scales these, so their power is fixed: {listed(fixed)}"
    yield from _uncontrollable_units(net)
    if voltage:
        yield from _own_limits(net, voltage)
    yield from _unclassified_columns(net)


def _followed_options(unbalanced: bool) -> list[str]:
    """`runpp_3ph` itself does not take `switch_rx_ratio` from a network's options."""
    return [key for key in MODEL_OPTIONS if not (unbalanced and key == "switch_rx_ratio")]


def _known_omissions(net: Any, voltage: Voltage | None, unbalanced: bool) -> Iterator[str]:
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
            for element in _using(net, table, omission.columns, omission.zero_counts)
        ]
        if elements:
            yield f"{omission.note}: {listed(elements)}"


def _uncontrollable_units(net: Any) -> Iterator[str]:
    """False is pandapower's default, so it is a choice only where another unit has True."""
    tables = ("sgen", "storage")
    chosen = {unit for table in tables for unit in _using(net, table, "controllable")}
    others = [unit for t in tables for unit in _using(net, t, "in_service") if unit not in chosen]
    if chosen and others:
        yield f"these units are not marked `controllable`, but are controlled too: {listed(others)}"


def _own_limits(net: Any, voltage: Voltage) -> Iterator[str]:
    if _using(net, "bus", COMPARED["bus"]):
        yield (
            "the buses' min_vm_pu and max_vm_pu are ignored; "
            f"the scenario's {voltage.low:g} and {voltage.high:g} p.u. hold"
        )
    given = [net[table].get("max_loading_percent") for table in BRANCHES]
    stated = {value for own in given if own is not None for value in own.dropna()}
    if voltage.loading and stated - {100.0 * voltage.loading, 0.0}:
        yield f"max_loading_percent is ignored; the limit is the scenario's, {voltage.loading:.0%}"


def _unclassified_columns(net: Any) -> Iterator[str]:
    found = []
    for table in columns.HONOURED:
        noted = [omission.columns for omission in OMISSIONS if table in omission.tables]
        patterns, rows = " ".join([COMPARED.get(table, ""), *noted]), _in_service(net[table])
        found += [
            f"{table}.{name}"
            for name, values in rows.items()
            if not (columns.is_classified(table, str(name)) or columns.matches(str(name), patterns))
            and _is_set(values).any()
        ]
    if found:
        yield f"these columns have values, but psimbo does not read them: {', '.join(found)}"


def _using(net: Any, table: str, patterns: str, zero_counts: bool = False) -> list[str]:
    """Return the labels of the elements in service that have a value in any of these columns."""
    rows = _in_service(net[table])
    using = pd.Series(False, rows.index)
    for name, values in rows.items():
        if columns.matches(str(name), patterns):
            using |= values.notna() if zero_counts else _is_set(values)
    return labels(table, rows.reindex(columns=["name"])["name"][using])


def _in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["in_service"].astype(bool)] if "in_service" in table else table


def _is_set(values: pd.Series) -> pd.Series:
    """Return where a value is given, and is not 0, False or empty."""
    given = values.astype(object).where(values.notna(), None)
    return pd.Series([bool(value) for value in given], values.index, bool)

"""What a network says that the simulation does not follow. It is noted, or else refused."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from psimbo.errors import InputError
from psimbo.grid.elements import labels, listed
from psimbo.problems.scenario import Voltage

# Of `user_pf_options`: those that shape the admittances, which both power flows share;
MODEL_OPTIONS = (
    *("consider_line_temperature", "trafo_model", "trafo3w_losses", "switch_rx_ratio"),
    *("neglect_open_switch_branches", "calculate_voltage_angles"),
)
# those that can only be followed at these values. The rest only steer pandapower's iteration.
FIXED_OPTIONS = {"ac": True, "mode": "pf", "tdpf": False, "distributed_slack": False}
LOADING_OPTIONS = {"trafo_loading": "current"}  # likewise, where loadings are limited


def power_flow_options(net: Any, name: str, voltage: Voltage | None) -> dict[str, Any]:
    """The network's own options for `runpp`, as far as they change its result."""
    options = net.get("user_pf_options") or {}
    fixed = FIXED_OPTIONS | (LOADING_OPTIONS if voltage and voltage.loading else {})
    for key, value in fixed.items():
        if options.get(key, value) != value:
            raise InputError(
                f"{name}: user_pf_options sets {key}={options[key]!r}, and only {value!r} is "
                "supported. Remove that option."
            )
    return {key: options[key] for key in MODEL_OPTIONS if key in options}


def notes(net: Any, voltage: Voltage | None) -> Iterator[str]:
    """For a network that holds only the loads and units that take part."""

    def having(table: str, pattern: str) -> list[str]:
        given = net[table].filter(regex=pattern).apply(pd.to_numeric, errors="coerce").fillna(0)
        return labels(table, net[table]["name"][(given != 0).any(axis=1)])

    yield from net.get("import_notes", ())
    options = net.get("user_pf_options") or {}
    if ignored := sorted(options.keys() - {*MODEL_OPTIONS, *FIXED_OPTIONS, *LOADING_OPTIONS}):
        yield f"of user_pf_options, these are ignored: {listed(ignored)}"
    if count := net.get("controller_count"):
        yield f"its {count} controller(s) are ignored, so taps and switches stay as they are saved"
    if (loads := having("load", "^const_[zi]_")) and options.get("voltage_depend_loads", True):
        yield f"these loads depend on the voltage, but are given constant power: {listed(loads)}"
    if not voltage:
        return
    if having("bus", "^m(?:in|ax)_vm_pu$"):
        yield (
            "the buses' min_vm_pu and max_vm_pu are ignored; "
            f"the scenario's {voltage.low:g} and {voltage.high:g} p.u. hold"
        )
    branches = [net[table].get("max_loading_percent") for table in ("line", "trafo", "trafo3w")]
    stated = {value for own in branches if own is not None for value in own.dropna()}
    if voltage.loading and stated - {100.0 * voltage.loading, 0.0}:
        yield f"max_loading_percent is ignored; the limit is the scenario's, {voltage.loading:.0%}"
    if units := having("sgen", "^q_mvar$") + having("storage", "^q_mvar$"):
        yield f"q_mvar is ignored, since the controller sets Q: {listed(units)}"
    if units := having("sgen", "^reactive_capability_curve$"):
        yield f"capability curves are ignored, and Q has fixed limits: {listed(units)}"

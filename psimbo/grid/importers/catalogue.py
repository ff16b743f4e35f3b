"""List the built-in networks, and check network names and files without importing pandapower."""

import json
import re
from pathlib import Path
from typing import Any

from psimbo.errors import InputError, suggest_name
from psimbo.io.circuits import recall
from psimbo.problems.scenario import Grid, is_circuit

# Maps the name of each built-in pandapower network to the function in pandapower.networks that
# creates it, and to that function's arguments.
BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "case33bw": ("case33bw", {}),
    "cigre_mv": ("create_cigre_network_mv", {"with_der": "all"}),
    "mv_oberrhein": ("mv_oberrhein", {"scenario": "generation"}),
    "european_lv": ("ieee_european_lv_asymmetric", {"scenario": "on_peak_566"}),
}
EUROPEAN_LV_NODES = 2721  # The network `european_lv` has 907 buses with three phases each.
# The master file of each built-in OpenDSS circuit.
CIRCUITS = {"rural_mv": Path(__file__).parent / "opendss" / "rural.dss"}
# The name of a low-voltage or medium-voltage SimBench grid. Group 1 captures SimBench's code.
SIMBENCH = re.compile(r"simbench:(1-(?:LV|MV)-[a-z]+\d?--[012]-(?:no_)?sw)")
SAMPLES_PER_YEAR = 35_136  # SimBench's profiles cover the leap year 2016 in steps of 15 minutes.
MAX_BYTES = 50_000_000  # A network file is parsed whole in memory, so its size is limited.


def master_file(network: str) -> str | None:
    """Return the path of the master file if `network` is an OpenDSS circuit, and None otherwise."""
    if network in CIRCUITS:
        return str(CIRCUITS[network])
    return network if is_circuit(network) else None


def required_extra(network: str) -> str:
    """Return the name of psimbo's optional dependency group (extra) that `network` needs."""
    return "opendss" if master_file(network) else "grid"


def estimate_node_count(network: str) -> int:
    """Estimate the number of nodes of an unbalanced feeder without loading the feeder.

    The result is 0 for a balanced feeder, and for any feeder whose size is not known in advance.
    """
    if circuit := master_file(network):
        branches = ("New Line.", "New Transformer.")
        return 3 * sum(line.startswith(branches) for line in recall.script(circuit).commands)
    return EUROPEAN_LV_NODES if network == "european_lv" else 0


def check(grid: Grid, steps: int, where: str) -> None:
    """Raise InputError for the mistakes in `grid` that can be detected before any job starts.

    `where` is the path of the section `grid` in the configuration, for use in messages.
    """
    if circuit := master_file(grid.network):
        recall.script(circuit)
    elif grid.network.lower().endswith(".json"):
        read_file(grid.network)
    elif grid.network not in BUILT_IN and not SIMBENCH.fullmatch(grid.network):
        raise InputError(
            f"{where}.network: unknown network {grid.network!r}. "
            f"{suggest_name(grid.network, [*BUILT_IN, *CIRCUITS])} Or name a pandapower .json "
            "file, an OpenDSS .dss or .txt file, or a code such as simbench:1-LV-rural1--2-sw."
        )
    if grid.regulators == "timed" and not circuit:
        raise InputError(
            f"{where}.regulators: only an OpenDSS circuit has timers, and {grid.network} is none. "
            "Set it to fixed."
        )
    if grid.profiles == "simbench" and steps > (SAMPLES_PER_YEAR - 1) * grid.upsample + 1:
        raise InputError(
            f"{where}: SimBench's profiles hold {SAMPLES_PER_YEAR:,} samples. Lower `steps`."
        )


def read_file(path: str) -> dict[str, Any]:
    """Return the entries of a pandapower JSON file as plain data.

    pandapower's reader is avoided because it imports and runs code from any module named in the
    file. This function treats the fields `_module` and `_class` as mere text.
    """
    if Path(path).stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    try:
        data = json.loads(Path(path).read_bytes())
        entries = data.get("_object", data)
        entries = json.loads(entries) if isinstance(entries, str) else entries
        if all(entries[name]["_class"] == "DataFrame" for name in ("bus", "ext_grid")):
            return dict(entries)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{path} is not a pandapower network. Save one with pandapower.to_json.")

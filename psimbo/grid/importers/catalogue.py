"""Name networks and read network files, without importing pandapower."""

import json
import re
from pathlib import Path
from typing import Any

from psimbo.errors import InputError, suggest
from psimbo.io.circuits import recall
from psimbo.problems.scenario import Grid, is_circuit

# Name: the function in pandapower.networks, and its arguments.
BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "case33bw": ("case33bw", {}),
    "cigre_mv": ("create_cigre_network_mv", {"with_der": "all"}),
    "mv_oberrhein": ("mv_oberrhein", {"scenario": "generation"}),
    "european_lv": ("ieee_european_lv_asymmetric", {"scenario": "on_peak_566"}),
}
EUROPEAN_NODES = 2721
CIRCUITS = {"rural_mv": Path(__file__).parent / "opendss" / "rural.dss"}
SIMBENCH = re.compile(r"simbench:(1-(?:LV|MV)-[a-z]+\d?--[012]-(?:no_)?sw)")
YEAR = 35_136  # SimBench's samples: 2016 at 15 minutes
MAX_BYTES = 50_000_000


def master(network: str) -> str | None:
    """Its master file, if it is an OpenDSS circuit."""
    if network in CIRCUITS:
        return str(CIRCUITS[network])
    return network if is_circuit(network) else None


def extra(network: str) -> str:
    """The one that it needs."""
    return "opendss" if master(network) else "grid"


def nodes(network: str) -> int:
    """About how many an unbalanced feeder has, if that is known before it is loaded. Else 0."""
    if circuit := master(network):
        branches = ("New Line.", "New Transformer.")
        return 3 * sum(line.startswith(branches) for line in recall.script(circuit).commands)
    return EUROPEAN_NODES if network == "european_lv" else 0


def check(grid: Grid, steps: int, where: str) -> None:
    """Refuse what can be refused before any job starts."""
    if circuit := master(grid.network):
        recall.script(circuit)
    elif grid.network.lower().endswith(".json"):
        read_file(grid.network)
    elif grid.network not in BUILT_IN and not SIMBENCH.fullmatch(grid.network):
        raise InputError(
            f"{where}.network: unknown network {grid.network!r}. "
            f"{suggest(grid.network, [*BUILT_IN, *CIRCUITS])} Or name a pandapower .json file, an "
            "OpenDSS .dss or .txt file, or a code such as simbench:1-LV-rural1--2-sw."
        )
    if grid.regulators == "timed" and not circuit:
        raise InputError(
            f"{where}.regulators: only an OpenDSS circuit has timers, and {grid.network} is none. "
            "Set it to fixed."
        )
    if grid.profiles == "simbench" and steps > (YEAR - 1) * grid.upsample + 1:
        raise InputError(f"{where}: SimBench's profiles hold {YEAR:,} samples. Lower `steps`.")


def read_file(path: str) -> dict[str, Any]:
    """The entries of a pandapower JSON file, as plain data.

    pandapower's own reader imports the modules that a file names and calls into them. Here
    `_module` and `_class` are only text.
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

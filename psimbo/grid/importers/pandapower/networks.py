"""Load a pandapower network by name or from a JSON file, and reject unsupported elements."""

import copy
import json
import warnings
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any

import pandapower
import pandapower.networks
import pandas as pd

from psimbo.errors import InputError, suggest_name
from psimbo.grid.importers import catalogue
from psimbo.grid.importers.elements import labels, listing
from psimbo.grid.importers.pandapower import characteristics, columns, taps

MAX_BUSES = 2000  # A larger network is rejected, to bound a run's time and memory.
ASYMMETRIC_TABLES = ("asymmetric_load", "asymmetric_sgen")
# The tables whose contents enter the simulation.
SUPPORTED_TABLES = (
    *ASYMMETRIC_TABLES,
    *columns.HONOURED,
    *("trafo_characteristic_table", "shunt_characteristic_table"),
)
# The linearisation cannot represent elements that regulate a voltage or a flow, or that carry DC.
UNSUPPORTED_TABLES = (
    *("gen", "xward", "dcline", "svc", "ssc", "tcsc"),
    *("vsc", "b2b_vsc", "bi_vsc", "vsc_stacked", "vsc_bipolar"),
    *("load_dc", "source_dc", "line_dc", "bus_dc"),
)
# The column types that are accepted from a file. A column of any other stated type is not cast.
DTYPES = ("bool", "float64", "int32", "int64", "uint32", "Int64", "boolean")


def load(name: str) -> Any:
    """Return a built-in network, a SimBench grid, or the network in a file.

    The network's entry `import_notes` tells the user what was changed or left unread.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandapower and simbench cause warnings in pandas.
        if name in catalogue.BUILT_IN or catalogue.SIMBENCH.fullmatch(name):
            net = copy.deepcopy(_load_named(name))
            filled = [
                key for key, entry in net.items() if isinstance(entry, pd.DataFrame) and len(entry)
            ]
        else:
            entries = catalogue.read_file(name)
            net = _from_entries(entries, name)
            filled = [key for key, entry in entries.items() if _has_rows(entry)]
    if len(net.bus) > MAX_BUSES:
        raise InputError(f"{name} has more than the limit of {MAX_BUSES:,} buses.")
    for table in columns.HONOURED:
        if "in_service" not in net[table] and table != "switch":
            raise InputError(f"{name} is not a complete network: {table} has no column in_service.")
    refuse_tables(net, UNSUPPORTED_TABLES, f"{name}:", "model them as sgen or load")
    taps.check_lookups(net, name)
    net.setdefault("controller_count", len(net.controller))
    net["import_notes"] = list(taps.apply_simbench_positions(net))
    known = " ".join([*SUPPORTED_TABLES, *UNSUPPORTED_TABLES, columns.OTHER_TABLES])
    if unread := [table for table in filled if not columns.matches(table, known)]:
        net["import_notes"].append(
            f"these tables have rows, but psimbo does not read them: {', '.join(unread)}"
        )
    return net


def refuse_tables(net: Any, tables: Iterable[str], context: str, alternative: str) -> None:
    """Raise InputError if any element of the given tables is in service.

    The message starts with `context`, names the elements, and suggests `alternative`.
    """
    for table in tables:
        rows = net.get(table, pd.DataFrame()).reindex(columns=["name", "in_service"])
        if names := labels(table, rows["name"][rows["in_service"].astype(bool)]):
            raise InputError(
                f"{context} elements of the kind {table!r} are not supported ({listing(names)}). "
                f"Take them out of service, or {alternative}."
            )


def is_unbalanced(net: Any) -> bool:
    """Return whether `net` has an asymmetric element in service or an added single-phase unit."""
    added = any("added_phase" in net[table] for table in ("sgen", "storage"))
    return added or any(net[table]["in_service"].any() for table in ASYMMETRIC_TABLES)


@lru_cache(maxsize=4)  # A notebook may load a network repeatedly, and SimBench takes seconds.
def _load_named(name: str) -> Any:
    """Return a built-in or SimBench network. The result is cached, so callers must copy it."""
    if code := catalogue.SIMBENCH.fullmatch(name):
        return _load_simbench(code[1])
    function, arguments = catalogue.BUILT_IN[name]
    return getattr(pandapower.networks, function)(**arguments)


def _load_simbench(code: str) -> Any:
    import simbench

    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise InputError(f"unknown SimBench code {code!r}. {suggest_name(code, codes)}")
    return simbench.get_simbench_net(code)


def _from_entries(entries: dict[str, Any], path: str) -> Any:
    """Build a network from the entries of a JSON file, and upgrade it from an older format."""
    net = copy.deepcopy(empty_network())
    try:
        for name in ("f_hz", "sn_mva"):
            net[name] = float(entries.get(name, net[name]))
        for name in (*SUPPORTED_TABLES, *UNSUPPORTED_TABLES):
            if name in entries:
                net[name] = _parse_table(entries[name])
        written = str(entries.get("format_version", entries.get("version", net.format_version)))
        if _major_minor(written) < _major_minor(net.format_version):
            net.version = net.format_version = written
            pandapower.convert_format(net)
        if "characteristic" in entries:
            characteristics.rebuild(net, _parse_table(entries["characteristic"]))
        net["user_pf_options"] = characteristics.unwrap(entries.get("user_pf_options") or {})
        if isinstance(controllers := entries.get("controller"), dict):
            net["controller_count"] = len(json.loads(controllers["_object"]).get("index", ()))
        if entries.get("profiles"):
            net["profiles"] = {
                name: _parse_table(entry) for name, entry in entries["profiles"].items()
            }
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: a table cannot be read ({type(error).__name__}: {error}). Save the network "
            "again with pandapower.to_json."
        ) from None
    return net


def _has_rows(entry: Any) -> bool:
    """Return whether a file's entry is a table with rows.

    An unreadable table is assumed to have rows.
    """
    if not isinstance(entry, dict) or entry.get("_class") != "DataFrame":
        return False
    try:
        content = json.loads(entry["_object"])
        return bool(content.get("index", content))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return True


@cache
def empty_network() -> Any:
    """Return a shared empty network to copy. Copying is ten times faster than creating one."""
    return pandapower.create_empty_network()


def _parse_table(entry: dict[str, Any]) -> pd.DataFrame:
    """Return the table in an entry of a JSON file, which has pandas' "split" format."""
    split, dtypes = json.loads(entry["_object"]), entry.get("dtype", {})
    index = pd.Index(split["index"], dtype="int64")
    table = pd.DataFrame(split["data"], index=index, columns=split["columns"])
    return table.astype({name: dtypes[name] for name in table if dtypes.get(name) in DTYPES})


def _major_minor(version: str) -> list[int]:
    return [int(part) for part in version.split(".")[:2]]

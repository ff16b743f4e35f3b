"""Load a pandapower network."""

import json
import warnings
from typing import Any

import pandapower
import pandapower.networks
import pandas as pd

from psimbo.errors import InputError, suggest
from psimbo.grid import catalogue

# The tables of a file that are read. All else in it, such as controllers, is ignored.
TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ext_grid"),
    *("load", "sgen", "storage", "ward", "motor"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
)
# Elements that regulate a voltage or a flow, or are unbalanced: the linearisation has none.
UNSUPPORTED = (
    *("gen", "xward", "dcline", "svc", "ssc", "tcsc", "vsc"),
    *("asymmetric_load", "asymmetric_sgen"),
)
DTYPES = ("bool", "float64", "int32", "int64", "uint32", "Int64", "boolean")


def load(name: str) -> Any:
    """A built-in network, a SimBench grid, or a file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # both packages warn about their own use of pandas
        if name in catalogue.BUILT_IN:
            function, arguments = catalogue.BUILT_IN[name]
            net = getattr(pandapower.networks, function)(**arguments)
        elif code := catalogue.SIMBENCH.fullmatch(name):
            net = _simbench(code[1])
        else:
            net = _from_file(name)
    for table in UNSUPPORTED:
        if table in net and net[table]["in_service"].any():
            raise InputError(
                f"{name}: elements of the kind {table!r} are not supported. Take them out of "
                "service, or model them as sgen or load."
            )
    return net


def _simbench(code: str) -> Any:
    import simbench

    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise InputError(f"unknown SimBench code {code!r}. {suggest(code, codes)}")
    return simbench.get_simbench_net(code)


def _from_file(path: str) -> Any:
    entries = catalogue.read_file(path)
    net = pandapower.create_empty_network()
    try:
        for name in ("f_hz", "sn_mva"):
            net[name] = float(entries.get(name, net[name]))
        for name in (*TABLES, *UNSUPPORTED):
            if name in entries:
                split = json.loads(entries[name]["_object"])
                table = pd.DataFrame(split["data"], index=split["index"], columns=split["columns"])
                kinds = entries[name].get("dtype", {})
                net[name] = table.astype({c: kinds[c] for c in table if kinds.get(c) in DTYPES})
        written = str(entries.get("format_version", entries.get("version", net.format_version)))
        if _version(written) < _version(net.format_version):
            net.version = net.format_version = written
            pandapower.convert_format(net)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: a table cannot be read ({type(error).__name__}: {error}). Save the network "
            "again with pandapower.to_json."
        ) from None
    return net


def _version(text: str) -> list[int]:
    return [int(part) for part in text.split(".")[:2]]

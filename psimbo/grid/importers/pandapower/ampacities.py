"""Compute the currents at which pandapower counts a line or a transformer as fully loaded."""

from typing import Any

import numpy as np

from psimbo.arrays import Array

UNRATED_KA = 1000.0  # A rating this large is a placeholder, and means that there is no limit.


def rated_currents(net: Any) -> Array:
    """Return the rated current in kA of every branch in the network's last power flow.

    Row 0 holds the from-ends and row 1 the to-ends. An end without a rating gets infinity.
    """
    limits = np.full((2, len(net._ppc["branch"])), np.inf)
    spans = {name: slice(*span) for name, span in net._pd2ppc_lookups["branch"].items()}

    def product(table: Any, *columns: str) -> Array:
        return np.asarray(table[list(columns)].to_numpy(float).prod(axis=1))

    def current(table: Any, power_mva: Array, side: str) -> Array:
        return np.asarray(power_mva / (np.sqrt(3.0) * product(table, f"vn_{side}_kv")))

    if "line" in spans:
        limits[:, spans["line"]] = product(net.line, "max_i_ka", "df", "parallel")
    if "trafo" in spans:
        power_mva = product(net.trafo, "sn_mva", "df", "parallel")
        limits[:, spans["trafo"]] = [current(net.trafo, power_mva, side) for side in ("hv", "lv")]
    if "trafo3w" in spans:
        # A three-winding transformer has one branch into its star point and two branches out of
        # it. Only the outer end of each branch is rated.
        table, windings = net.trafo3w, limits[:, spans["trafo3w"]]
        for index, side in enumerate(("hv", "mv", "lv")):
            end, branches = min(index, 1), slice(index * len(table), (index + 1) * len(table))
            windings[end, branches] = current(table, product(table, f"sn_{side}_mva"), side)
    return np.where((limits > 0.0) & (limits < UNRATED_KA), limits, np.inf)

"""The currents at which pandapower counts a line or a transformer as fully loaded."""

from typing import Any

import numpy as np

from psimbo.arrays import Array

UNRATED = 1000.0  # kA: a rating this large stands for none


def rated_currents(net: Any) -> Array:
    """In kA, at the from-end and the to-end of every branch of the last power flow. It is infinite
    where there is no rating."""
    limits = np.full((2, len(net._ppc["branch"])), np.inf)
    places = {name: slice(*span) for name, span in net._pd2ppc_lookups["branch"].items()}

    def product(table: Any, *names: str) -> Array:
        return np.asarray(table[list(names)].to_numpy(float).prod(axis=1))

    def current(table: Any, power: Array, side: str) -> Array:
        return np.asarray(power / (np.sqrt(3.0) * product(table, f"vn_{side}_kv")))

    if "line" in places:
        limits[:, places["line"]] = product(net.line, "max_i_ka", "df", "parallel")
    if "trafo" in places:
        power = product(net.trafo, "sn_mva", "df", "parallel")
        limits[:, places["trafo"]] = [current(net.trafo, power, side) for side in ("hv", "lv")]
    if "trafo3w" in places:  # a branch into its star point, and two out of it
        table, windings = net.trafo3w, limits[:, places["trafo3w"]]
        for index, side in enumerate(("hv", "mv", "lv")):
            own = slice(index * len(table), (index + 1) * len(table))
            windings[min(index, 1), own] = current(table, product(table, f"sn_{side}_mva"), side)
    return np.where((limits > 0.0) & (limits < UNRATED), limits, np.inf)

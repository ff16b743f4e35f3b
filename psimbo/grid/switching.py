"""A feeder after its switching, and how its outputs continue those from before.

pandapower numbers buses and branches anew for each state of the switches. The outputs are the
voltages of the first network's buses, and the loadings of the branches that either network rates.
"""

import copy
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid import service
from psimbo.grid.elements import listed
from psimbo.grid.feeder import Feeder
from psimbo.grid.power_flow import ABSENT
from psimbo.problems.scenario import Switching
from psimbo.problems.signals import switch_steps

# For each key: pandapower's table, the column that changes, and what it does from false and true.
TOGGLES = {
    "lines": ("line", "in_service", ("goes into service", "goes out of service")),
    "switches": ("switch", "closed", ("closes", "opens")),
}


def first_step(settings: Switching, steps: int) -> int:
    """The first step on the second network."""
    (step,) = switch_steps([settings.at], steps)
    if not 0 < step < steps:
        raise InputError(
            f"grid.switching.at: {settings.at} of {steps} steps leaves none on one side of the "
            "switching. Bring it nearer to 0.5, or raise `steps`."
        )
    return int(step)


def switched(feeder: Feeder, settings: Switching) -> Feeder:
    """The same loads and units on the second network. `feeder` gets a note on what changes."""
    other, changes = copy.deepcopy(feeder), []
    other.name = f"{feeder.name} after `grid.switching`"
    for key, (table, column, verbs) in TOGGLES.items():
        rows = other.net[table]
        for index in getattr(settings, key):
            if index not in rows.index:
                raise InputError(
                    f"grid.switching.{key}: {feeder.name} has no {table} with the index {index}. "
                    f"Give indices from its table `{table}`, which has {len(rows)} rows."
                )
            was = bool(rows.at[index, column])
            rows.at[index, column] = not was
            changes.append(f"{table} {index} {verbs[was]}")
    _check_supply(feeder.net, other.net, feeder.name)
    feeder.notes.append(
        f"at {settings.at:g} of the horizon {', '.join(changes)}; the controller is not told"
    )
    return other


def shown(feeders: tuple[Feeder, Feeder], networks: list[dict[str, Array]]) -> list[Array]:
    """For each network, which of its own outputs stands at each place of the run's, or ABSENT.
    Both feeders must have run a power flow."""
    voltages = (np.arange(len(networks[0]["watched"])), _same_buses(*feeders))
    rated = [
        feeder.branches()[0][np.split(network["rated"], 2)[0]]
        for feeder, network in zip(feeders, networks, strict=True)
    ]
    either, found = np.union1d(*rated), []
    for buses, own, network in zip(voltages, rated, networks, strict=True):
        forwards = len(network["watched"]) + np.searchsorted(own, either)
        loadings = np.where(np.isin(either, own), [forwards, forwards + own.size], ABSENT)
        found.append(np.append(buses, loadings))
    return found


def _check_supply(before: Any, after: Any, name: str) -> None:
    was, now = (service.dead_buses(net, name) for net in (before, after))
    if lost := sorted(now - was):
        raise InputError(
            f"grid.switching: it cuts off bus {listed(map(str, lost))} of {name}, and every bus "
            "must stay supplied. Close another line or switch with it, or leave this one as it is."
        )
    if gained := sorted(was - now):
        raise InputError(
            f"grid.switching: it supplies bus {listed(map(str, gained))} of {name}, which had no "
            "supply before. Connect that from the start, or take it out of service."
        )


def _same_buses(before: Feeder, after: Feeder) -> Array:
    """For each bus of the first power flow, that of the second. Those that pandapower adds, at open
    switches and within transformers, are known by the branch that ends there."""
    same = np.full(len(before.voltages()), ABSENT)
    (rows, ends), (new_rows, new_ends) = before.branches(), after.branches()
    _, kept, new_kept = np.intersect1d(rows, new_rows, return_indices=True)
    same[ends[:, kept]] = new_ends[:, new_kept]

    old, new = before.buses(), after.buses()
    joined = new.groupby(new).transform("size") != new.groupby([old, new]).transform("size")
    parted = old.groupby(old).transform("size") != old.groupby([old, new]).transform("size")
    if changed := list(old.index[joined | parted]):
        raise InputError(
            f"grid.switching.switches: bus {listed(map(str, changed))} of {before.name} would be "
            "merged or split, since a closed switch without impedance makes two buses one. Give "
            "that switch a small z_ohm."
        )
    same[old] = new
    return same

"""A feeder after its switching, and how its outputs continue those from before.

pandapower numbers buses and branches anew for each state of the switches. The outputs are the
voltages of the first network's buses, and the loadings of the branches that either network rates.
"""

import copy

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.elements import listed
from psimbo.grid.importers.pandapower.feeder import Feeder
from psimbo.grid.importers.site import Site
from psimbo.grid.power_flow.protocol import ABSENT
from psimbo.problems.scenario import Switching
from psimbo.problems.signals import switch_steps


def first_step(settings: Switching, steps: int) -> int:
    """The first step on the second network."""
    (step,) = switch_steps([settings.at], steps)
    if not 0 < step < steps:
        raise InputError(
            f"grid.switching.at: {settings.at} of {steps} steps leaves none on one side of the "
            "switching. Bring it nearer to 0.5, or raise `steps`."
        )
    return int(step)


def switched(feeder: Site, settings: Switching) -> Site:
    """The same loads and units on the second network. `feeder` gets a note on what changes."""
    other = copy.deepcopy(feeder)
    other.notes = feeder.notes  # one list, so that what is assumed of the second network shows too
    changes = other.toggle(settings)
    other.name = f"{feeder.name} after `grid.switching`"
    feeder.notes.append(
        f"at {settings.at:g} of the horizon {', '.join(changes)}; the controller is not told"
    )
    return other


def shown(before: Site, after: Site, networks: list[dict[str, Array]]) -> list[Array]:
    """For each network, which of its own outputs stands at each place of the run's, or ABSENT.
    Balanced feeders must have run a power flow."""
    voltages = [np.arange(len(networks[0]["watched"]))] * 2
    if isinstance(before, Feeder) and isinstance(after, Feeder):
        voltages[1] = _same_buses(before, after)
        rated = [
            feeder.branches()[0][network["rated"]]
            for feeder, network in zip((before, after), networks, strict=True)
        ]
    else:
        rated = [network["terminal_names"] for network in networks]
    either, found = np.union1d(*rated), []
    for buses, own, network in zip(voltages, rated, networks, strict=True):
        firsts = len(network["watched"]) + pd.Index(own).get_indexer(either)
        facets = firsts + own.size * np.arange(network["facet_angles"].size)[:, None]
        loadings = np.where(np.isin(either, own), facets, ABSENT)
        found.append(np.append(buses, loadings))
    return found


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

"""Apply a switching event to a feeder, and align the outputs before and after the event.

pandapower renumbers the buses and branches for each state of the switches, but a run needs one
fixed list of outputs. That list holds the bus voltages of the network before the event. After the
voltages come the loadings of every branch that has a rating either before or after the event.
"""

import copy
from typing import cast

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.elements import listing
from psimbo.grid.importers.pandapower.feeder import Feeder
from psimbo.grid.importers.site import Site
from psimbo.grid.power_flow.protocol import ABSENT
from psimbo.problems.network import Network, UnbalancedNetwork
from psimbo.problems.scenario import Switching
from psimbo.problems.signals import switch_steps


def first_step(settings: Switching, steps: int) -> int:
    """Return the first step after the switching event, in a run of `steps` steps."""
    (step,) = switch_steps([settings.at], steps)
    if not 0 < step < steps:
        raise InputError(
            f"grid.switching.at: {settings.at} puts the switching at the very start or end of this "
            f"run of {steps} steps. Bring it nearer to 0.5, or raise `steps`."
        )
    return int(step)


def apply_switching(feeder: Site, settings: Switching) -> Site:
    """Return a copy of `feeder` after the switching event, and add the changes to its notes."""
    after = copy.deepcopy(feeder)
    after.notes = feeder.notes  # The list is shared, so notes on the second network are shown too.
    changes = after.toggle(settings)
    after.name = f"{feeder.name} after `grid.switching`"
    feeder.notes.append(
        f"at {settings.at:g} of the horizon {', '.join(changes)}; the controller is not told"
    )
    return after


def output_index_maps(before: Site, after: Site, networks: list[Network]) -> list[Array]:
    """Return an index map from the run's outputs to the outputs of each of the two networks.

    Entry i of a map gives the position of the run's output i in that network's outputs. It is
    ABSENT if the network lacks that output. Balanced feeders must already have run a power flow.
    """
    voltages = [np.arange(len(networks[0].watched))] * 2
    if isinstance(before, Feeder) and isinstance(after, Feeder):
        voltages[1] = _map_buses(before, after)
        rated = [
            feeder.branches()[0][network.rated]
            for feeder, network in zip((before, after), networks, strict=True)
        ]
    else:
        rated = [cast(UnbalancedNetwork, network).terminal_names for network in networks]
    all_rated, index_maps = np.union1d(*rated), []
    for buses, branches, network in zip(voltages, rated, networks, strict=True):
        # A branch's limit is a circle in the P-Q plane, which is approximated by a polygon. The
        # branch has one output, called a facet, for each pair of opposite sides. The outputs list
        # the first facet of all branches, then the second facet, and so on.
        first_facets = len(network.watched) + pd.Index(branches).get_indexer(all_rated)
        facets = first_facets + branches.size * np.arange(network.facet_angles.size)[:, None]
        loadings = np.where(np.isin(all_rated, branches), facets, ABSENT)
        index_maps.append(np.append(buses, loadings))
    return index_maps


def _map_buses(before: Feeder, after: Feeder) -> Array:
    """Return, for each bus before the event, its number after the event, or ABSENT.

    pandapower adds auxiliary buses at open switches and inside transformers. These buses are
    matched before and after the switching through the branches that end at them.
    """
    bus_map = np.full(len(before.voltages()), ABSENT)
    (rows, ends), (new_rows, new_ends) = before.branches(), after.branches()
    _, kept, new_kept = np.intersect1d(rows, new_rows, return_indices=True)
    bus_map[ends[:, kept]] = new_ends[:, new_kept]

    old, new = before.buses(), after.buses()
    merged = new.groupby(new).transform("size") != new.groupby([old, new]).transform("size")
    split = old.groupby(old).transform("size") != old.groupby([old, new]).transform("size")
    if changed := list(old.index[merged | split]):
        raise InputError(
            f"grid.switching.switches: bus {listing(map(str, changed))} of {before.name} would be "
            "merged or split, since a closed switch without impedance makes two buses one. Give "
            "that switch a small z_ohm."
        )
    bus_map[old] = new
    return bus_map

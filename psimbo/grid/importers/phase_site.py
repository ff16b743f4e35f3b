"""The base class of unbalanced sites, which model each phase separately."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.grid.importers.site import Site
from psimbo.grid.power_flow import flows
from psimbo.grid.power_flow.loadings import FACET_ANGLES
from psimbo.problems.network import Network, UnbalancedNetwork


class Branch(NamedTuple):
    """A closed connection between the two buses named `start` and `end`."""

    start: str
    end: str
    kilometres: float


class PhaseSite(Site):
    """An unbalanced site, whose voltages belong to nodes and whose loadings belong to terminals.

    A node is one phase of a bus, and a terminal is one phase of a branch's end. Their names end in
    a dot and the phase from 1 to 3, as in the node "83.1" or the terminal "line 4 from.1".
    """

    def power_flow(self, x: Array, w: Array) -> Array:
        return flows.build_flow(self.network(loadings=False), imports=True).outputs(x, w)[:1]

    def output_labels(self, network: Network) -> tuple[list[str], list[str]]:
        assert isinstance(network, UnbalancedNetwork)
        buses = [f"bus {node.partition('.')[0]}" for node in network.node_names.tolist()]
        return buses, [name.rpartition(" ")[0] for name in network.terminal_names.tolist()]

    def _shared_fields(
        self,
        nodes: Sequence[str],
        terminals: Sequence[str],
        sources: Iterable[str],
        branches: Iterable[Branch],
        units: Iterable[Sequence[str]],
    ) -> dict[str, Array]:
        """Return the fields of `UnbalancedNetwork` that describe its topology and its outputs.

        `nodes` are the supplied nodes, `terminals` are the rated terminals, and `sources` are the
        sources' buses. `branches` are the closed branches. `units` lists the nodes to which each
        unit is connected.
        """
        node_buses, buses = pd.factorize(pd.Index([node.rpartition(".")[0] for node in nodes]))
        kept = [branch for branch in branches if branch.start in buses and branch.end in buses]
        starts, ends, lengths = zip(*kept, strict=True) if kept else ((), (), ())
        roots, names = np.flatnonzero(buses.isin(list(sources))), pd.Index(nodes)
        return {
            "node_names": np.array(nodes, str),
            "terminal_names": np.array(terminals, str),
            "node_buses": node_buses,
            "sources": roots,
            "f_bus": buses.get_indexer(starts),
            "t_bus": buses.get_indexer(ends),
            "kilometres": np.array(lengths, float),
            "watched": ~np.isin(node_buses, roots),
            "rated": np.arange(len(terminals)),
            "facet_angles": FACET_ANGLES,
            # A unit with fewer than three nodes repeats them to fill its row.
            "unit_nodes": np.array([np.resize(names.get_indexer(unit), 3) for unit in units]),
            "unit_ratings": self.ders.ratings,
        }

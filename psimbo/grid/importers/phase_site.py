"""What all unbalanced sites share."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.grid.importers.site import Site
from psimbo.grid.power_flow import flows
from psimbo.grid.power_flow.loadings import FACET_ANGLES


class Branch(NamedTuple):
    start: str  # a bus
    end: str
    kilometres: float


class PhaseSite(Site):
    """A node's name is its bus's, a dot and its phase from 1 to 3. A terminal's is like that."""

    def power_flow(self, x: Array, w: Array) -> Array:
        return flows.build_flow(self.network(loadings=False), imports=True).outputs(x, w)[:1]

    def output_labels(self, network: dict[str, Array]) -> tuple[list[str], list[str]]:
        buses = [f"bus {node.partition('.')[0]}" for node in network["node_names"].tolist()]
        return buses, [name.rpartition(" ")[0] for name in network["terminal_names"].tolist()]

    def _described(
        self,
        nodes: Sequence[str],
        terminals: Sequence[str],
        sources: Iterable[str],
        branches: Iterable[Branch],
        units: Iterable[Sequence[str]],
    ) -> dict[str, Array]:
        """From the supplied nodes, the rated terminals, the sources' buses, the closed branches,
        and each unit's nodes."""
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
            "unit_nodes": np.array([np.resize(names.get_indexer(own), 3) for own in units]),
            "unit_ratings": self.ders.ratings,
        }

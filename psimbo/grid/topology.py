"""A feeder as a tree that grows from its external grids."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from psimbo.arrays import Array


def walk(network: dict[str, Array]) -> tuple[Array, Array]:
    """The buses, one lateral after another, and each one's parent. A source's is -1."""
    buses, sources = len(network["shunts"]), network["sources"]
    starts = np.append(network["f_bus"], np.full(sources.size, buses)).astype(int)
    ends = np.append(network["t_bus"], sources).astype(int)
    graph = sparse.csr_matrix((np.ones(starts.size), (starts, ends)), (buses + 1, buses + 1))
    tree = csgraph.breadth_first_tree(graph, buses, directed=False)
    order, parents = csgraph.depth_first_order(tree, buses)
    return order[1:], np.where(parents[:-1] == buses, -1, parents[:-1])


def ranks(network: dict[str, Array]) -> Array:
    """Each bus's place in that walk, so that neighbours have ranks near each other."""
    return np.argsort(walk(network)[0])

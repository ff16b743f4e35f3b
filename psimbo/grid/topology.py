"""Order a feeder's buses along a spanning tree that is rooted at its external grids."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from psimbo.arrays import Array
from psimbo.problems.network import BalancedNetwork, Network, UnbalancedNetwork


def depth_first_order(network: Network) -> tuple[Array, Array]:
    """Return the buses in depth-first order, and the parent of each bus (-1 for a source).

    Where the feeder branches, the lateral with the fewest buses is visited first.
    """
    # One extra vertex, numbered after the last bus, joins all sources into a single tree.
    root, sources = _voltage_buses(network).max() + 1, network.sources
    starts = np.append(network.f_bus, np.full(sources.size, root)).astype(int)
    ends = np.append(network.t_bus, sources).astype(int)
    graph = sparse.csr_matrix((np.ones(starts.size), (starts, ends)), (root + 1, root + 1))
    # The depth-first search is implemented here rather than taken from SciPy. SciPy's trees list
    # the children of a bus in an order that depends on the CPU, so results would differ between
    # computers.
    outwards, parents = csgraph.breadth_first_order(graph, root, directed=False)
    subtree_sizes = np.ones(root + 1, int)
    for bus in outwards[:0:-1]:
        subtree_sizes[parents[bus]] += subtree_sizes[bus]
    children: list[list[int]] = [[] for _ in subtree_sizes]
    for bus in sorted(outwards[1:], key=lambda bus: (subtree_sizes[bus], bus)):
        children[parents[bus]].append(bus)
    order, stack = [], [root]
    while stack:
        order.append(stack.pop())
        stack += reversed(children[order[-1]])
    return np.array(order[1:]), np.where(parents[:-1] == root, -1, parents[:-1])


def depth_first_ranks(network: Network) -> Array:
    """Return, for each voltage, the position of its bus in the depth-first order of the feeder.

    This position is called the rank. Neighbouring buses tend to have similar ranks.
    """
    return np.asarray(np.argsort(depth_first_order(network)[0])[_voltage_buses(network)])


def _voltage_buses(network: Network) -> Array:
    """Return the bus of each voltage. On an unbalanced feeder, a bus has a voltage per phase."""
    if isinstance(network, UnbalancedNetwork):
        return network.node_buses
    assert isinstance(network, BalancedNetwork)
    return np.arange(len(network.shunts))


def locate_nodes(network: UnbalancedNetwork) -> dict[str, Array]:
    """Return three arrays that locate each node (one phase of a bus) of an unbalanced feeder.

    "phases" is the node's phase, and "kilometres" is its distance from its source along the
    spanning tree. "upstream" is the node of the same phase at the parent bus, or -1 if none exists.
    """
    order, parents = depth_first_order(network)
    ends = np.sort([network.f_bus, network.t_bus], axis=0)
    lengths = dict(zip(map(tuple, ends.T.tolist()), network.kilometres, strict=True))
    distances = np.zeros(parents.size)
    for bus, parent in zip(order.tolist(), parents[order].tolist(), strict=True):
        if parent >= 0:
            distances[bus] = distances[parent] + lengths[min(bus, parent), max(bus, parent)]
    buses, phases = network.node_buses, np.array([int(n[-1]) for n in network.node_names])
    # The extra last row stays at -1. A source's parent is -1, and therefore selects that row.
    node_at = np.full((parents.size + 1, phases.max() + 1), -1)
    node_at[buses, phases] = np.arange(buses.size)
    return {
        "phases": phases,
        "kilometres": distances[buses],
        "upstream": node_at[parents[buses], phases],
    }

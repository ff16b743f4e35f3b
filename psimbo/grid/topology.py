"""A feeder as a tree that grows from its external grids."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from psimbo.arrays import Array


def walk(network: dict[str, Array]) -> tuple[Array, Array]:
    """The buses, one lateral after another and the smallest first, and each one's parent. A
    source's is -1."""
    buses, sources = buses_of(network).max() + 1, network["sources"]
    starts = np.append(network["f_bus"], np.full(sources.size, buses)).astype(int)
    ends = np.append(network["t_bus"], sources).astype(int)
    graph = sparse.csr_matrix((np.ones(starts.size), (starts, ends)), (buses + 1, buses + 1))
    # scipy's own trees list a bus's children in an order that depends on the processor.
    outwards, parents = csgraph.breadth_first_order(graph, buses, directed=False)
    sizes = np.ones(buses + 1, int)
    for bus in outwards[:0:-1]:
        sizes[parents[bus]] += sizes[bus]
    children: list[list[int]] = [[] for _ in sizes]
    for bus in sorted(outwards[1:], key=lambda bus: (sizes[bus], bus)):
        children[parents[bus]].append(bus)
    order, waiting = [], [buses]
    while waiting:
        order.append(waiting.pop())
        waiting += reversed(children[order[-1]])
    return np.array(order[1:]), np.where(parents[:-1] == buses, -1, parents[:-1])


def ranks(network: dict[str, Array]) -> Array:
    """For each voltage, its bus's place in that walk. So neighbours have ranks near each other."""
    return np.asarray(np.argsort(walk(network)[0])[buses_of(network)])


def buses_of(network: dict[str, Array]) -> Array:
    """For each voltage. On an unbalanced feeder, a bus has one for each of its phases."""
    return network["node_buses"] if "node_buses" in network else np.arange(len(network["shunts"]))


def nodes(network: dict[str, Array]) -> dict[str, Array]:
    """For each node of an unbalanced feeder: its phase, its distance from its source along that
    tree, and the node of the same phase upstream of it, or -1."""
    (order, parents), ends = walk(network), np.sort([network["f_bus"], network["t_bus"]], axis=0)
    lengths = dict(zip(map(tuple, ends.T.tolist()), network["kilometres"], strict=True))
    found = np.zeros(parents.size)
    for bus, parent in zip(order.tolist(), parents[order].tolist(), strict=True):
        if parent >= 0:
            found[bus] = found[parent] + lengths[min(bus, parent), max(bus, parent)]
    buses, phases = network["node_buses"], np.array([int(n[-1]) for n in network["node_names"]])
    places = np.full((parents.size + 1, phases.max() + 1), -1)  # the last row is a source's parent
    places[buses, phases] = np.arange(buses.size)
    return {
        "phases": phases,
        "kilometres": found[buses],
        "upstream": places[parents[buses], phases],
    }

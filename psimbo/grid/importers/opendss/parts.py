"""Read the elements, nodes and branches from a solved OpenDSS engine.

`context` is always an instance of the OpenDSS engine, from the library dss-python. A node is one
conductor at a bus, named as in "83.1".
"""

from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from psimbo.grid.importers.phase_site import Branch

# The kilometres in each unit of length, indexed by the engine's code for that unit. The units are:
# none, mi, kft, km, m, ft, in, cm and mm.
KM_PER_LENGTH_UNIT = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
PHASES = (1, 2, 3)  # the node numbers of phase conductors; 0 is the ground
# If a line's charging current exceeds this fraction of its rating, the currents at its two ends
# differ enough for the loading to be measured at both.
CHARGING_CURRENT_FRACTION = 0.005


class Terminal(NamedTuple):
    """One phase conductor at one end of a branch, where the loading is measured."""

    name: str  # as in "Line.a 1.3", for end 1 and phase 3
    element: str
    place: int  # the index among the conductors of all the element's ends
    node: str
    amperes: float  # the rated current


def all_elements(context: Any, kind: str) -> Iterator[Any]:
    """Yield every element of a class, enabled or not.

    Each result is a view of the engine's active element, so it is valid only until another element
    becomes active.
    """
    context.SetActiveClass(kind)
    for name in context.ActiveClass.AllNames if context.ActiveClass.Count else ():
        context.ActiveCircuit.SetActiveElement(f"{kind}.{name}")
        yield context.ActiveCircuit.ActiveCktElement


def enabled_elements(context: Any, kind: str) -> Iterator[Any]:
    """Yield each enabled element of a class, as the engine's active element."""
    return (element for element in all_elements(context, kind) if element.Enabled)


def node_table(context: Any) -> pd.DataFrame:
    """Return each node's bus, number, base voltage (kV to ground) and voltage phasor (kV)."""
    circuit = context.ActiveCircuit
    names = pd.Index(circuit.AllNodeNames)
    buses, _, numbers = zip(*(name.rpartition(".") for name in names), strict=True)
    bases = {bus.Name: bus.kVBase for bus in circuit.Buses}
    columns = {"bus": buses, "number": list(map(int, numbers)), "base": [bases[b] for b in buses]}
    return pd.DataFrame(columns | {"phasor": circuit.AllBusVolts.view(complex) / 1e3}, names)


def supplied_buses(context: Any) -> set[str]:
    """Return the buses that are connected to a voltage source through closed branches."""
    # An extra vertex named "" is joined to all sources, so the connected component that contains it
    # is the supplied part of the circuit.
    ends = [branch[:2] for branch in read_branches(context)[0]] + [
        ("", bus) for bus in source_buses(context)
    ]
    islands = label_components(ends)
    return {bus for bus, island in islands.items() if island == islands.get("")}


def label_components(edges: Iterable[tuple[str, str]]) -> dict[str, int]:
    """Return the label of each vertex's connected component, for a graph given by its edges."""
    vertices, names = pd.factorize(np.array(list(edges), object).ravel())
    graph = sparse.coo_matrix(
        (np.ones(vertices.size // 2), (vertices[::2], vertices[1::2])), [names.size] * 2
    )
    return dict(zip(names, csgraph.connected_components(graph, directed=False)[1], strict=True))


def source_buses(context: Any) -> list[str]:
    """Return the bus of each enabled voltage source."""
    return [bus_of(source.BusNames[0]) for source in enabled_elements(context, "Vsource")]


def bus_of(connection: str) -> str:
    """Return the bus of a node or a connection, such as "83" for "83.1.2"."""
    return connection.partition(".")[0]


def phase_nodes(element: Any) -> list[str]:
    """Return the phase nodes to which a load or a unit is connected, or [] if it is disabled."""
    bus, numbers = bus_of(element.BusNames[0]), element.NodeOrder if element.Enabled else ()
    return [f"{bus}.{number}" for number in dict.fromkeys(numbers) if number in PHASES]


def is_open(element: Any) -> bool:
    """Return whether all phases are open at one or more of an element's terminals."""
    phases = range(1, element.NumPhases + 1)
    ends = range(1, element.NumTerminals + 1)
    return any(all(element.IsOpen(end, phase) for phase in phases) for end in ends)


def read_branches(
    context: Any, rated_reactors: Container[str] = ()
) -> tuple[list[Branch], list[Terminal]]:
    """Return the closed branches, and their terminals with the engine's NormAmps as the rating.

    A transformer's loading is measured at every winding. A line's loading is measured at its first
    end, or at both ends if its charging current is significant. The engine derives a rating for
    every reactor, even if the files state none. Only stated ratings should count, so only the
    reactors in `rated_reactors` are rated here. `context` must have been solved without load, so
    that the lines carry only their charging current.
    """
    circuit, closed_branches, terminals = context.ActiveCircuit, [], []
    for kind in ("Line", "Transformer", "AutoTrans", "Reactor", "Capacitor"):
        for element in enabled_elements(context, kind):
            buses, name = list(map(bus_of, element.BusNames)), element.Name
            if len(set(buses)) == 1 or is_open(element):
                continue
            rated = kind in ("Line", "AutoTrans") or name.lower() in rated_reactors
            length, ratings = 0.0, [element.NormalAmps] if rated else []
            if kind == "Line":
                charging = element.Currents.view(complex).reshape(2, -1).sum(axis=0)
                if np.abs(charging).max() > CHARGING_CURRENT_FRACTION * ratings[0] > 0.0:
                    ratings *= 2
                circuit.Lines.Name = name.partition(".")[2]
                if not circuit.Lines.IsSwitch:
                    length = circuit.Lines.Length * KM_PER_LENGTH_UNIT[circuit.Lines.Units]
            elif kind == "Transformer":
                circuit.Transformers.Name = name.partition(".")[2]
                ratings = _winding_ratings(circuit.Transformers, element.NormalAmps)
            closed_branches += [Branch(buses[0], bus, length) for bus in buses[1:]]
            numbers = element.NodeOrder.reshape(element.NumTerminals, -1).tolist()
            for end, amperes in enumerate(ratings):
                for place, number in enumerate(numbers[end], end * element.NumConductors):
                    if number in PHASES:
                        identity = (
                            f"{name} {end + 1}.{number}",
                            name,
                            place,
                            f"{buses[end]}.{number}",
                        )
                        terminals.append(Terminal(*identity, amperes))
    return closed_branches, terminals


def _winding_ratings(transformer: Any, first_amperes: float) -> list[float]:
    """Return the rated current of each winding in A, scaled from that of the first winding."""
    currents = []
    for winding in range(1, transformer.NumWindings + 1):
        transformer.Wdg = winding
        currents.append(transformer.kVA / transformer.kV)
    return [first_amperes * current / currents[0] for current in currents]

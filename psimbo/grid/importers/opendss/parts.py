"""What a solved OpenDSS engine holds: its elements, its nodes and its branches."""

from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from psimbo.grid.importers.phase_site import Branch

# By the engine's number for a line's unit: none, mi, kft, km, m, ft, in, cm and mm.
KILOMETRES = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
PHASES = (1, 2, 3)
# A line's far end has a loading of its own if its charging current is this share of its rating.
CHARGING = 0.005


class Terminal(NamedTuple):
    name: str
    element: str
    place: int  # among all its element's conductors
    node: str
    amperes: float  # its rating


def each(context: Any, kind: str) -> Iterator[Any]:
    """Every element of a class, in service or not, as the engine's active one."""
    context.SetActiveClass(kind)
    for name in context.ActiveClass.AllNames if context.ActiveClass.Count else ():
        context.ActiveCircuit.SetActiveElement(f"{kind}.{name}")
        yield context.ActiveCircuit.ActiveCktElement


def enabled(context: Any, kind: str) -> Iterator[Any]:
    return (element for element in each(context, kind) if element.Enabled)


def nodes(context: Any) -> pd.DataFrame:
    """Return each node's bus and number, its base in kV to ground, and its phasor in kV."""
    circuit = context.ActiveCircuit
    names = pd.Index(circuit.AllNodeNames)
    buses, _, numbers = zip(*(name.rpartition(".") for name in names), strict=True)
    bases = {bus.Name: bus.kVBase for bus in circuit.Buses}
    columns = {"bus": buses, "number": list(map(int, numbers)), "base": [bases[b] for b in buses]}
    return pd.DataFrame(columns | {"phasor": circuit.AllBusVolts.view(complex) / 1e3}, names)


def connected(context: Any) -> set[str]:
    """The buses that closed branches join to a source."""
    ends = [branch[:2] for branch in branches(context)[0]] + [("", bus) for bus in sources(context)]
    islands = components(ends)
    return {bus for bus, island in islands.items() if island == islands.get("")}


def components(edges: Iterable[tuple[str, str]]) -> dict[str, int]:
    """Return a number for each vertex of a graph, which is equal for those that are connected."""
    places, names = pd.factorize(np.array(list(edges), object).ravel())
    graph = sparse.coo_matrix(
        (np.ones(places.size // 2), (places[::2], places[1::2])), [names.size] * 2
    )
    return dict(zip(names, csgraph.connected_components(graph, directed=False)[1], strict=True))


def sources(context: Any) -> list[str]:
    return [bus_of(source.BusNames[0]) for source in enabled(context, "Vsource")]


def bus_of(place: str) -> str:
    return place.partition(".")[0]


def phase_nodes(element: Any) -> list[str]:
    """Those that a load or a unit is connected to, if it is enabled."""
    bus, numbers = bus_of(element.BusNames[0]), element.NodeOrder if element.Enabled else ()
    return [f"{bus}.{number}" for number in dict.fromkeys(numbers) if number in PHASES]


def is_open(element: Any) -> bool:
    """Whether all phases of one of its terminals are."""
    phases = range(1, element.NumPhases + 1)
    ends = range(1, element.NumTerminals + 1)
    return any(all(element.IsOpen(end, phase) for phase in phases) for end in ends)


def branches(
    context: Any, rated_reactors: Container[str] = ()
) -> tuple[list[Branch], list[Terminal]]:
    """Return the closed branches, and their terminals with the engine's NormAmps as the rating.

    A transformer has a terminal for each winding. A line has its first, and a long cable both.
    The engine derives a rating for every reactor, so only those in `rated_reactors` have one here.
    `context` is solved without load.
    """
    circuit, found, terminals = context.ActiveCircuit, [], []
    for kind in ("Line", "Transformer", "AutoTrans", "Reactor", "Capacitor"):
        for element in enabled(context, kind):
            buses, name = list(map(bus_of, element.BusNames)), element.Name
            if len(set(buses)) == 1 or is_open(element):
                continue
            rated = kind in ("Line", "AutoTrans") or name.lower() in rated_reactors
            length, ratings = 0.0, [element.NormalAmps] if rated else []
            if kind == "Line":
                charging = element.Currents.view(complex).reshape(2, -1).sum(axis=0)
                if np.abs(charging).max() > CHARGING * ratings[0] > 0.0:
                    ratings *= 2
                circuit.Lines.Name = name.partition(".")[2]
                if not circuit.Lines.IsSwitch:
                    length = circuit.Lines.Length * KILOMETRES[circuit.Lines.Units]
            elif kind == "Transformer":
                circuit.Transformers.Name = name.partition(".")[2]
                ratings = _windings(circuit.Transformers, element.NormalAmps)
            found += [Branch(buses[0], bus, length) for bus in buses[1:]]
            numbers = element.NodeOrder.reshape(element.NumTerminals, -1).tolist()
            for end, amperes in enumerate(ratings):
                for place, number in enumerate(numbers[end], end * element.NumConductors):
                    if number in PHASES:
                        own = f"{name} {end + 1}.{number}", name, place, f"{buses[end]}.{number}"
                        terminals.append(Terminal(*own, amperes))
    return found, terminals


def _windings(transformer: Any, first: float) -> list[float]:
    """Each one's rated current, from that of the first."""
    currents = []
    for winding in range(1, transformer.NumWindings + 1):
        transformer.Wdg = winding
        currents.append(transformer.kVA / transformer.kV)
    return [first * current / currents[0] for current in currents]

"""What a solved OpenDSS engine holds: its elements, its nodes and its branches."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from psimbo.grid.phases.site import Branch

# By the engine's number for a line's unit: none, mi, kft, km, m, ft, in, cm and mm.
KILOMETRES = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
PHASES, NEUTRAL = (1, 2, 3), 4  # a bus has that node unless its neutral is the ground
FLOATING = 1e3  # a bus has no ground if its zero-sequence impedance is this many times its usual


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
    """By name: the bus, the number, the bus's base in kV to ground, and the voltage in p.u."""
    circuit = context.ActiveCircuit
    names = pd.Index(circuit.AllNodeNames)
    buses, _, numbers = zip(*(name.rpartition(".") for name in names), strict=True)
    bases = {bus.Name: bus.kVBase for bus in circuit.Buses}
    columns = {"bus": buses, "number": list(map(int, numbers)), "base": [bases[b] for b in buses]}
    return pd.DataFrame(columns | {"voltage": circuit.AllBusVmagPu}, names)


def connected(context: Any) -> set[str]:
    """The buses that closed branches join to a source."""
    ends = [branch[:2] for branch in branches(context)[0]] + [("", bus) for bus in sources(context)]
    places, buses = pd.factorize(np.array([("", ""), *ends], object).ravel())
    graph = sparse.coo_matrix(
        (np.ones(places.size // 2), (places[::2], places[1::2])), [buses.size] * 2
    )
    islands = csgraph.connected_components(graph, directed=False)[1]
    return set(buses[islands == islands[0]])


def sources(context: Any) -> list[str]:
    return [bus_of(source.BusNames[0]) for source in enabled(context, "Vsource")]


def floats(context: Any, bus: str) -> bool:
    """Whether it has no ground, as behind a delta winding."""
    own = context.ActiveCircuit.Buses(bus)
    own.ZscRefresh()
    return bool(np.hypot(*own.Zsc0) > FLOATING * np.hypot(*own.Zsc1))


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


def branches(context: Any) -> tuple[list[Branch], list[Terminal]]:
    """Those that are closed, and their terminals: a line's first, and each of a transformer's. The
    rating is the engine's NormAmps."""
    circuit, found, terminals = context.ActiveCircuit, [], []
    for kind in ("Line", "Transformer", "AutoTrans", "Reactor", "Capacitor"):
        for element in enabled(context, kind):
            buses, name = list(map(bus_of, element.BusNames)), element.Name
            if len(set(buses)) == 1 or is_open(element):
                continue
            length, ratings = 0.0, [element.NormalAmps] if kind in ("Line", "AutoTrans") else []
            if kind == "Line":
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

"""Which voltages of an OpenDSS circuit are limited: between which nodes, and on which base.

A wye system is measured from each phase to the neutral, and a delta system between its phases.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from psimbo.errors import InputError
from psimbo.grid.importers.elements import listed
from psimbo.grid.importers.opendss import parts

GROUND = ""  # in place of a node's name
PAIRS = ((1, 2), (2, 3), (3, 1))
ROOT_3 = float(np.sqrt(3.0))
PLAUSIBLE = (0.5, 1.5)  # p.u. without load: beyond these a node floats, or has a wrong base
# A winding's rated voltage over its bus's base. 433 V on a base of 380 V is still in this range,
# but a 120 V leg on a base of 240 V / √3 is not.
MATCHING = (0.9, 1.14)
# The ground is not at a bus's star point if it is off by this share of the phase voltage. It is off
# by 0.5 on a delta with a grounded centre tap, and by 1 on one with a grounded corner.
DISPLACED = 0.25
SYMMETRIC = 0.15  # by which share the voltages between the phases of a healthy bus may differ


class VoltageOutput(NamedTuple):
    """One output."""

    name: str  # such as "83.1", or "83.1-2" between two phases
    bus: str
    node: str
    reference: str  # the node that it is measured against, or GROUND
    kilovolts: float  # its base


class VoltageOutputs:
    """The outputs of a circuit, chosen from its wiring and its voltages without load."""

    def __init__(
        self,
        context: Any,
        nodes: pd.DataFrame,
        connections: Iterable[Sequence[str]],
        network: str,
        notes: list[str],
    ) -> None:
        """`context` is solved without load, and `nodes` are its supplied ones. `connections` holds
        the phase nodes of each unit."""
        counts = nodes["bus"][nodes["number"].isin(parts.PHASES)].value_counts()
        wiring = _Wiring(context, connections, single_phase_buses=counts.index[counts == 1])
        self._phasors = dict(zip(nodes.index, nodes["phasor"], strict=True)) | {GROUND: 0j}
        self.phases: dict[str, list[int]] = {}  # by bus, those that some output covers
        self.neutrals: dict[str, int] = {}  # by bus, the number of the node, where it has one
        self.ungrounded: set[str] = set()  # the buses with neither a neutral nor a ground
        self.delta: set[str] = set()  # the buses that are measured between phases
        self.outputs: list[VoltageOutput] = []
        self._at: dict[str, list[VoltageOutput]] = {}

        numbers: dict[str, list[int]] = defaultdict(list)
        for bus, number in zip(nodes["bus"], nodes["number"], strict=True):
            numbers[bus].append(number)
        bases, rebased, unlimited = dict(zip(nodes["bus"], nodes["base"], strict=True)), {}, []
        for bus, present in numbers.items():
            found = self._measure(bus, present, bases[bus], wiring)
            if found and (better := self._rated_base(found, wiring)):
                rebased[bus] = f"{bus} ({better:.4g} kV in place of {found[0].kilovolts:.4g} kV)"
                found = [voltage._replace(kilovolts=better) for voltage in found]
            found = self._at[bus] = [
                own for own in found if PLAUSIBLE[0] <= self._per_unit(own) <= PLAUSIBLE[1]
            ]
            self.outputs += found
            covered = {node for own in found for node in (own.node, own.reference)}
            self.phases[bus] = [n for n in parts.PHASES if f"{bus}.{n}" in covered]
            unlimited += [
                node
                for number in present
                if (node := f"{bus}.{number}") not in covered
                and (number in parts.PHASES or abs(self._phasors[node]) > PLAUSIBLE[0] * bases[bus])
            ]
        if len({own.bus for own in self.outputs}) < 2:
            raise InputError(
                f"{network} has no bus beyond its source with a voltage near its base. Correct "
                "its lines, or its VoltageBases."
            )
        notes += self._notes(rebased.values(), unlimited)

    def of_unit(self, nodes: Sequence[str]) -> list[VoltageOutput]:
        """Return the outputs at a unit's phase nodes, or none if one of those nodes has none."""
        here = self._at.get(parts.bus_of(nodes[0]), []) if nodes else []
        touching = [own for own in here if own.node in nodes or own.reference in nodes]
        if not set(nodes) <= {node for own in touching for node in (own.node, own.reference)}:
            return []
        return [own for own in touching if {own.node, own.reference} <= set(nodes)] or touching

    def _measure(
        self, bus: str, numbers: list[int], base: float, wiring: "_Wiring"
    ) -> list[VoltageOutput]:
        """Return a bus's voltages on the circuit's own base, which is in kV to ground."""
        phases, reference = [number for number in numbers if number in parts.PHASES], GROUND
        for number in sorted(set(numbers) - set(phases)):
            node = f"{bus}.{number}"
            if wiring.is_neutral(node) and abs(self._phasors[node]) <= PLAUSIBLE[0] * base:
                self.neutrals[bus], reference = number, node
                break
        if reference == GROUND and not any(wiring.is_grounded(f"{bus}.{n}") for n in phases):
            self.ungrounded.add(bus)
        to_star = [self._phasors[f"{bus}.{n}"] - self._phasors[reference] for n in phases]
        if bus in self.ungrounded or wiring.is_three_wire(bus) or _is_displaced(to_star):
            self.delta.add(bus)
            return [
                VoltageOutput(f"{bus}.{a}-{b}", bus, f"{bus}.{a}", f"{bus}.{b}", ROOT_3 * base)
                for a, b in PAIRS
                if a in phases and b in phases
            ]
        return [VoltageOutput(f"{bus}.{n}", bus, f"{bus}.{n}", reference, base) for n in phases]

    def _per_unit(self, voltage: VoltageOutput) -> float:
        across = self._phasors[voltage.node] - self._phasors[voltage.reference]
        return float(abs(across) / voltage.kilovolts)

    def _rated_base(self, voltages: list[VoltageOutput], wiring: "_Wiring") -> float | None:
        """Return the rated kV of the winding that supplies a bus, if its base is far from that."""
        bus, base = voltages[0].bus, voltages[0].kilovolts
        ratios = np.array(wiring.rated_kilovolts(bus, between_phases=bus in self.delta)) / base
        if not ratios.size or ((ratios >= MATCHING[0]) & (ratios <= MATCHING[1])).any():
            return None
        # A winding's own kV may be the one that is wrong, so the solved voltage decides.
        actual = max(map(self._per_unit, voltages))
        nearest = ratios[np.abs(ratios - actual).argmin()]
        agrees = abs(actual - nearest) < min(abs(actual - 1.0), SYMMETRIC * nearest)
        return float(nearest * base) if agrees else None

    def _notes(self, rebased: Iterable[str], unlimited: list[str]) -> Iterator[str]:
        limited = {own.bus: None for own in self.outputs}
        if delta := [bus for bus in limited if bus in self.delta]:
            yield f"voltages are between phases at these buses of a delta system: {listed(delta)}"
        for number in sorted(set(self.neutrals.values())):
            buses = [b for b in limited if self.neutrals.get(b) == number and b not in self.delta]
            if buses:
                yield f"voltages are to node {number} at bus {listed(buses)}"
        if buses_rebased := listed(rebased):
            yield (
                "the voltage base from VoltageBases does not match the transformer or source that "
                f"supplies these buses, so its rated voltage is the base: {buses_rebased}"
            )
        if unlimited:
            yield (
                "these nodes have no limit, since they are numbered above 3, are the only phase of "
                "a delta system's bus, or are far from their base voltage without load: "
                f"{listed(unlimited)}"
            )


def _is_displaced(phasors: list[complex]) -> bool:
    """Return whether these voltages to ground are those of a delta that is grounded off centre."""
    if len(phasors) < 2:
        return False
    # With two phases, the third may be the grounded corner, which then has no node.
    corners = np.array([*phasors, 0j][:3])
    sides = np.abs(corners - np.roll(corners, 1))
    symmetric = sides.min() > (1.0 - SYMMETRIC) * sides.max()
    return bool(symmetric and abs(corners.mean()) > DISPLACED * sides.mean() / ROOT_3)


class _Winding(NamedTuple):
    """A transformer's winding, or a voltage source."""

    bus: str
    kilovolts: float  # between phases if it has several, and else across its ends
    polyphase: bool
    to_star: bool  # whether it ends at the ground or a neutral, rather than at another phase


class _Wiring:
    """What conductors join. A zone is a set of buses with no transformer between them."""

    def __init__(
        self, context: Any, units: Iterable[Sequence[str]], single_phase_buses: Iterable[str]
    ) -> None:
        self._conductors: list[tuple[str, str]] = []
        self._branches: list[tuple[str, str]] = []
        self._windings: list[_Winding] = []
        self._on: dict[str, set[str]] = defaultdict(set)  # by class, the nodes that it is joined to
        self._regulators: list[tuple[str, str]] = []  # one phase each, and between two phases
        # The buses at which something needs a neutral, or is connected between just two phases.
        self._to_star, self._two_phase = set(single_phase_buses), set[str]()
        for nodes in units:
            if len(nodes) in (1, 2):
                (self._to_star if len(nodes) == 1 else self._two_phase).add(parts.bus_of(nodes[0]))
        self._read_branches(context)
        self._read_transformers(context)
        self._read_loads(context)

        self._islands = parts.components([(GROUND, GROUND), *self._conductors])
        self._zones = parts.components([*self._branches, *((w.bus, w.bus) for w in self._windings)])
        self._supplies: dict[int, set[_Winding]] = defaultdict(set)
        for winding in self._windings:
            self._supplies[self._zones[winding.bus]].add(winding._replace(bus=""))
        zones = self._zones
        self._to_star |= {own.bus for own in self._windings if own.to_star and not own.polyphase}
        self._two_phase |= {a for a, b in self._regulators if zones[a] == zones[b]}
        self._three_wire = {zones[bus] for bus in self._two_phase if bus in zones}
        self._three_wire -= {zones[bus] for bus in self._to_star if bus in zones}

    def is_grounded(self, node: str) -> bool:
        """Return whether conductors and windings lead to the ground. Capacitance does not count."""
        return self._islands.get(node) == self._islands[GROUND]

    def is_neutral(self, node: str) -> bool:
        """Return whether a node above 3 is a neutral, and not one bank's floating star point."""
        on = self._on
        return node in on["neutral"] or (node in on["winding"] and node in on["load"])

    def is_three_wire(self, bus: str) -> bool:
        """Return whether a bus's zone is used as a delta system, even if its source is grounded.

        Then single-phase loads, units or regulators are between phases, and none needs a neutral.
        """
        return self._zones.get(bus) in self._three_wire

    def rated_kilovolts(self, bus: str, between_phases: bool) -> list[float]:
        """Return the rated voltages of the windings and sources in a bus's zone."""
        windings = self._supplies.get(self._zones.get(bus, -1), set())
        if between_phases:
            return [own.kilovolts for own in windings if own.polyphase or not own.to_star]
        return [
            own.kilovolts / (ROOT_3 if own.polyphase else 1.0) for own in windings if own.to_star
        ]

    def _read_branches(self, context: Any) -> None:
        for kind in ("Line", "Reactor", "Capacitor", "Vsource"):
            for element in parts.enabled(context, kind):
                buses, ends = list(map(parts.bus_of, element.BusNames)), _terminals(element)
                if len(ends) < 2 or parts.is_open(element):
                    continue
                if kind == "Vsource":
                    kilovolts = float(element.Properties("BasekV").Val)
                    self._windings.append(
                        _Winding(buses[0], kilovolts, element.NumPhases > 1, True)
                    )
                    self._on["neutral"].update(ends[1])
                elif buses[0] != buses[1] and any(ends[1]):
                    self._branches.append((buses[0], buses[1]))
                elif kind == "Capacitor" or (kind == "Reactor" and any(map(_is_phase, ends[0]))):
                    continue  # a shunt bank
                self._conductors += zip(*ends, strict=True)
                self._on["neutral"].update(*ends)

    def _read_transformers(self, context: Any) -> None:
        for kind in ("Transformer", "AutoTrans"):
            for element in parts.enabled(context, kind):
                buses, ends = list(map(parts.bus_of, element.BusNames)), _terminals(element)
                polyphase, closed = element.NumPhases > 1, not parts.is_open(element)
                kilovolts, connections = (_array(element, name) for name in ("kVs", "Conns"))
                for index, nodes in enumerate(ends if closed else ()):
                    delta = polyphase and connections[index].lower() == "delta"
                    nodes = nodes[: element.NumPhases + (not delta or element.NumPhases == 2)]
                    to_star = not (delta or all(map(_is_phase, nodes)))
                    rated = float(kilovolts[index])
                    self._windings.append(_Winding(buses[index], rated, polyphase, to_star))
                    self._conductors += pairwise(nodes)
                    self._on["winding"].update(nodes)
                    if kind == "Transformer" and to_star and nodes[-1] != GROUND:
                        self._read_neutral_impedance(context, element, index, nodes[-1])
                if closed and kind == "AutoTrans":
                    self._conductors.append((ends[0][0], ends[1][0]))
                elif closed and not polyphase and all(map(_is_phase, [*ends[0], *ends[1]])):
                    self._regulators.append((buses[0], buses[1]))

    def _read_neutral_impedance(self, context: Any, element: Any, index: int, star: str) -> None:
        """A winding's star point is grounded through RNeut, unless that is negative."""
        transformer = context.ActiveCircuit.Transformers
        transformer.Name = element.Name.partition(".")[2]
        transformer.Wdg = index + 1
        if transformer.Rneut >= 0.0:
            self._conductors.append((star, GROUND))
            self._on["neutral"].add(star)

    def _read_loads(self, context: Any) -> None:
        for element in parts.enabled(context, "Load"):
            (nodes,) = _terminals(element)
            self._on["load"].update(nodes)
            if not all(map(_is_phase, nodes)):
                self._to_star.add(parts.bus_of(element.BusNames[0]))
            elif element.NumPhases == 1:
                self._two_phase.add(parts.bus_of(element.BusNames[0]))


def _terminals(element: Any) -> list[list[str]]:
    """Return the node of each conductor, for each of an element's terminals."""
    numbers = element.NodeOrder.reshape(element.NumTerminals, -1).tolist()
    return [
        [f"{parts.bus_of(place)}.{number}" if number else GROUND for number in own]
        for place, own in zip(element.BusNames, numbers, strict=True)
    ]


def _is_phase(node: str) -> bool:
    return node != GROUND and int(node.rpartition(".")[2]) in parts.PHASES


def _array(element: Any, name: str) -> list[str]:
    return str(element.Properties(name).Val).strip("[]").replace(",", " ").split()

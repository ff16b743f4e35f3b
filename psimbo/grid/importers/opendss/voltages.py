"""Choose the voltages of an OpenDSS circuit to which limits apply, and their base voltages.

A wye system is measured from each phase to the neutral, and a delta system between its phases. The
chosen voltages are called outputs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from psimbo.errors import InputError
from psimbo.grid.importers.elements import listing
from psimbo.grid.importers.opendss import parts

GROUND = ""  # the name of the ground, wherever a node is expected
PHASE_PAIRS = ((1, 2), (2, 3), (3, 1))
ROOT_3 = float(np.sqrt(3.0))
# A node whose no-load voltage is outside this range, in p.u., is floating or has a wrong base.
PLAUSIBLE_PU = (0.5, 1.5)
# A bus's base voltage is accepted if (rated voltage of a supplying winding) / (base voltage) is in
# this range. A base of 380 V is accepted for a 433 V winding, but a base of 240/√3 V is not
# accepted for a 120 V leg.
MATCHING_BASE_RATIOS = (0.9, 1.14)
# A bus is considered to be grounded at a point other than its star point if the neutral
# displacement exceeds this fraction of the phase voltage. The displacement is 0.5 on a delta with a
# grounded centre tap, and 1 on a corner-grounded delta.
MAX_NEUTRAL_DISPLACEMENT = 0.25
# The phase-to-phase voltages of a healthy bus differ by less than this fraction. The same tolerance
# applies between a no-load voltage and the rating of the winding that supplies it.
VOLTAGE_TOLERANCE = 0.15


class VoltageOutput(NamedTuple):
    """One measured voltage magnitude, between a node and its reference."""

    name: str  # such as "83.1", or "83.1-2" between two phases
    bus: str
    node: str
    reference: str  # the node against which the voltage is measured, or GROUND
    kilovolts: float  # the base voltage


class VoltageOutputs:
    """The measured voltages of a circuit, chosen from its wiring and its no-load voltages."""

    def __init__(
        self,
        context: Any,
        nodes: pd.DataFrame,
        connections: Iterable[Sequence[str]],
        network: str,
        notes: list[str],
    ) -> None:
        """Choose the outputs, and append an account of the choices to `notes`.

        `context` must have been solved without load. `nodes` holds the rows of `parts.node_table`
        for the supplied buses. `connections` holds the phase nodes of each unit. `network` names
        the circuit in error messages.
        """
        counts = nodes["bus"][nodes["number"].isin(parts.PHASES)].value_counts()
        wiring = _Wiring(context, connections, single_phase_buses=counts.index[counts == 1])
        self._phasors = dict(zip(nodes.index, nodes["phasor"], strict=True)) | {GROUND: 0j}
        self.phases: dict[str, list[int]] = {}  # maps each bus to its measured phases
        self.neutrals: dict[str, int] = {}  # maps a bus with a neutral to that node's number
        self.ungrounded: set[str] = set()  # the buses with neither a neutral nor a ground
        self.delta: set[str] = set()  # the buses that are measured between phases
        self.outputs: list[VoltageOutput] = []
        self._outputs_by_bus: dict[str, list[VoltageOutput]] = {}

        numbers: dict[str, list[int]] = defaultdict(list)
        for bus, number in zip(nodes["bus"], nodes["number"], strict=True):
            numbers[bus].append(number)
        bases, rebased, unlimited = dict(zip(nodes["bus"], nodes["base"], strict=True)), {}, []
        for bus, present in numbers.items():
            candidates = self._candidate_outputs(bus, present, bases[bus], wiring)
            if candidates and (rated_base := self._rated_base(candidates, wiring)):
                rebased[bus] = (
                    f"{bus} ({rated_base:.4g} kV in place of {candidates[0].kilovolts:.4g} kV)"
                )
                candidates = [voltage._replace(kilovolts=rated_base) for voltage in candidates]
            candidates = self._outputs_by_bus[bus] = [
                output
                for output in candidates
                if PLAUSIBLE_PU[0] <= self._per_unit(output) <= PLAUSIBLE_PU[1]
            ]
            self.outputs += candidates
            covered = {node for output in candidates for node in (output.node, output.reference)}
            self.phases[bus] = [n for n in parts.PHASES if f"{bus}.{n}" in covered]
            unlimited += [
                node
                for number in present
                if (node := f"{bus}.{number}") not in covered
                and (
                    number in parts.PHASES
                    or abs(self._phasors[node]) > PLAUSIBLE_PU[0] * bases[bus]
                )
            ]
        if len({output.bus for output in self.outputs}) < 2:
            raise InputError(
                f"{network} has no bus beyond its source with a voltage near its base. Correct "
                "its lines, or its VoltageBases."
            )
        notes += self._notes(rebased.values(), unlimited)

    def at_unit(self, nodes: Sequence[str]) -> list[VoltageOutput]:
        """Return the outputs at a unit's phase nodes, or [] if any of the nodes is not measured.

        If any outputs are measured between two of the unit's nodes, only those are returned.
        Otherwise the result holds every output that involves one of the unit's nodes.
        """
        at_bus = self._outputs_by_bus.get(parts.bus_of(nodes[0]), []) if nodes else []
        touching = [
            output for output in at_bus if output.node in nodes or output.reference in nodes
        ]
        if not set(nodes) <= {
            node for output in touching for node in (output.node, output.reference)
        }:
            return []
        return [
            output for output in touching if {output.node, output.reference} <= set(nodes)
        ] or touching

    def _candidate_outputs(
        self, bus: str, numbers: list[int], base: float, wiring: "_Wiring"
    ) -> list[VoltageOutput]:
        """Return a bus's candidate outputs, and record the bus's neutral, grounding and wiring.

        `numbers` are the bus's node numbers, and `base` is its base voltage in kV to ground.
        """
        phases, reference = [number for number in numbers if number in parts.PHASES], GROUND
        for number in sorted(set(numbers) - set(phases)):
            node = f"{bus}.{number}"
            if wiring.is_neutral(node) and abs(self._phasors[node]) <= PLAUSIBLE_PU[0] * base:
                self.neutrals[bus], reference = number, node
                break
        if reference == GROUND and not any(wiring.is_grounded(f"{bus}.{n}") for n in phases):
            self.ungrounded.add(bus)
        to_star = [self._phasors[f"{bus}.{n}"] - self._phasors[reference] for n in phases]
        if bus in self.ungrounded or wiring.is_three_wire(bus) or _is_neutral_displaced(to_star):
            self.delta.add(bus)
            return [
                VoltageOutput(f"{bus}.{a}-{b}", bus, f"{bus}.{a}", f"{bus}.{b}", ROOT_3 * base)
                for a, b in PHASE_PAIRS
                if a in phases and b in phases
            ]
        return [VoltageOutput(f"{bus}.{n}", bus, f"{bus}.{n}", reference, base) for n in phases]

    def _per_unit(self, voltage: VoltageOutput) -> float:
        """Return an output's no-load magnitude in p.u."""
        across = self._phasors[voltage.node] - self._phasors[voltage.reference]
        return float(abs(across) / voltage.kilovolts)

    def _rated_base(self, voltages: list[VoltageOutput], wiring: "_Wiring") -> float | None:
        """Return the rated kV of the winding that supplies a bus, or None if the base can stay.

        The base is replaced only if two conditions hold. First, it matches no winding's rating.
        Second, the no-load voltage is close to one winding's rating, and closer to it than to the
        base.
        """
        bus, base = voltages[0].bus, voltages[0].kilovolts
        ratios = np.array(wiring.rated_kilovolts(bus, between_phases=bus in self.delta)) / base
        if (
            not ratios.size
            or ((ratios >= MATCHING_BASE_RATIOS[0]) & (ratios <= MATCHING_BASE_RATIOS[1])).any()
        ):
            return None
        # The mistake may be in the winding's kV rather than in the base, so the no-load voltage
        # shows which of the two is right.
        actual = max(map(self._per_unit, voltages))
        nearest = ratios[np.abs(ratios - actual).argmin()]
        agrees = abs(actual - nearest) < min(abs(actual - 1.0), VOLTAGE_TOLERANCE * nearest)
        return float(nearest * base) if agrees else None

    def _notes(self, rebased: Iterable[str], unlimited: list[str]) -> Iterator[str]:
        """Yield notes on the delta buses, the neutrals, replaced bases and nodes without limits."""
        limited = {output.bus: None for output in self.outputs}
        if delta := [bus for bus in limited if bus in self.delta]:
            yield (
                "voltages are measured between phases at these buses, which belong to a delta "
                f"system: {listing(delta)}"
            )
        for number in sorted(set(self.neutrals.values())):
            buses = [b for b in limited if self.neutrals.get(b) == number and b not in self.delta]
            if buses:
                yield (
                    f"voltages are measured from each phase to the neutral, node {number}, at "
                    f"these buses: {listing(buses)}"
                )
        if buses_rebased := listing(rebased):
            yield (
                "at these buses, the base voltage from VoltageBases does not match the rated "
                "voltage of the supplying transformer or source, so psimbo uses that rated voltage "
                f"as the base: {buses_rebased}"
            )
        if unlimited:
            yield (
                "no voltage limit applies to a node that is numbered above 3, that is the only "
                "phase at a delta bus, or whose no-load voltage is far from its base voltage: "
                f"{listing(unlimited)}"
            )


def _is_neutral_displaced(phasors: list[complex]) -> bool:
    """Return whether phase-to-ground voltages indicate a delta that is grounded off centre."""
    if len(phasors) < 2:
        return False
    # With two phases, the third may be the grounded corner, which then has no node.
    corners = np.array([*phasors, 0j][:3])
    sides = np.abs(corners - np.roll(corners, 1))
    symmetric = sides.min() > (1.0 - VOLTAGE_TOLERANCE) * sides.max()
    return bool(
        symmetric and abs(corners.mean()) > MAX_NEUTRAL_DISPLACEMENT * sides.mean() / ROOT_3
    )


class _Winding(NamedTuple):
    """A transformer's winding, or a voltage source."""

    bus: str
    kilovolts: float  # the rated voltage: phase to phase if polyphase, else across the winding
    polyphase: bool
    to_star: bool  # whether the winding ends at the ground or a neutral, and not at another phase


class _Wiring:
    """The galvanic connections of a circuit, which show how each bus is grounded and used.

    A zone is a set of buses that are connected with no transformer between them. An island is a set
    of nodes that are joined by conductors or windings.
    """

    def __init__(
        self, context: Any, units: Iterable[Sequence[str]], single_phase_buses: Iterable[str]
    ) -> None:
        self._conductors: list[tuple[str, str]] = []
        self._branches: list[tuple[str, str]] = []
        self._windings: list[_Winding] = []
        # Maps each role ("neutral", "winding" or "load") to the nodes that are connected in that
        # role.
        self._nodes_by_role: dict[str, set[str]] = defaultdict(set)
        # These are the two buses of each single-phase transformer that is connected phase to phase
        # on both sides, as in an open-delta regulator.
        self._regulators: list[tuple[str, str]] = []
        # Two sets of buses follow. The first holds the buses at which an element needs a neutral.
        # The second holds the buses at which an element is connected between just two phases.
        self._buses_needing_neutral, self._phase_to_phase_buses = (
            set(single_phase_buses),
            set[str](),
        )
        for nodes in units:
            if len(nodes) in (1, 2):
                (
                    self._buses_needing_neutral if len(nodes) == 1 else self._phase_to_phase_buses
                ).add(parts.bus_of(nodes[0]))
        self._read_branches(context)
        self._read_transformers(context)
        self._read_loads(context)

        self._islands = parts.label_components([(GROUND, GROUND), *self._conductors])
        self._zones = parts.label_components(
            [*self._branches, *((w.bus, w.bus) for w in self._windings)]
        )
        self._windings_by_zone: dict[int, set[_Winding]] = defaultdict(set)
        for winding in self._windings:
            self._windings_by_zone[self._zones[winding.bus]].add(winding._replace(bus=""))
        zones = self._zones
        self._buses_needing_neutral |= {
            source.bus for source in self._windings if source.to_star and not source.polyphase
        }
        self._phase_to_phase_buses |= {a for a, b in self._regulators if zones[a] == zones[b]}
        self._three_wire_zones = {zones[bus] for bus in self._phase_to_phase_buses if bus in zones}
        self._three_wire_zones -= {
            zones[bus] for bus in self._buses_needing_neutral if bus in zones
        }

    def is_grounded(self, node: str) -> bool:
        """Return whether conductors or windings ground a node. Capacitance does not count."""
        return self._islands.get(node) == self._islands[GROUND]

    def is_neutral(self, node: str) -> bool:
        """Return whether a node numbered above 3 is a neutral, not a bank's floating star point."""
        roles = self._nodes_by_role
        return node in roles["neutral"] or (node in roles["winding"] and node in roles["load"])

    def is_three_wire(self, bus: str) -> bool:
        """Return whether a bus's zone is used as a delta system, even if its source is grounded.

        A zone is used as a delta system if at least one single-phase load, unit or regulator is
        connected between phases, and no element needs a neutral.
        """
        return self._zones.get(bus) in self._three_wire_zones

    def rated_kilovolts(self, bus: str, between_phases: bool) -> list[float]:
        """Return the rated kV of the windings and sources in a bus's zone.

        The voltages are phase to phase if `between_phases` is set, and otherwise phase to neutral.
        """
        windings = self._windings_by_zone.get(self._zones.get(bus, -1), set())
        if between_phases:
            return [
                winding.kilovolts
                for winding in windings
                if winding.polyphase or not winding.to_star
            ]
        return [
            winding.kilovolts / (ROOT_3 if winding.polyphase else 1.0)
            for winding in windings
            if winding.to_star
        ]

    def _read_branches(self, context: Any) -> None:
        """Record the connections made by lines, reactors, capacitors and voltage sources."""
        for kind in ("Line", "Reactor", "Capacitor", "Vsource"):
            for element in parts.enabled_elements(context, kind):
                buses, ends = list(map(parts.bus_of, element.BusNames)), _terminal_nodes(element)
                if len(ends) < 2 or parts.is_open(element):
                    continue
                if kind == "Vsource":
                    kilovolts = float(element.Properties("BasekV").Val)
                    self._windings.append(
                        _Winding(buses[0], kilovolts, element.NumPhases > 1, True)
                    )
                    self._nodes_by_role["neutral"].update(ends[1])
                elif buses[0] != buses[1] and any(ends[1]):
                    self._branches.append((buses[0], buses[1]))
                elif kind == "Capacitor" or (kind == "Reactor" and any(map(_is_phase, ends[0]))):
                    continue  # a shunt bank
                self._conductors += zip(*ends, strict=True)
                self._nodes_by_role["neutral"].update(*ends)

    def _read_transformers(self, context: Any) -> None:
        """Record the windings of the closed transformers, and the nodes that each one joins."""
        for kind in ("Transformer", "AutoTrans"):
            for element in parts.enabled_elements(context, kind):
                buses, ends = list(map(parts.bus_of, element.BusNames)), _terminal_nodes(element)
                polyphase, closed = element.NumPhases > 1, not parts.is_open(element)
                kilovolts, connections = (
                    _array_property(element, name) for name in ("kVs", "Conns")
                )
                for index, nodes in enumerate(ends if closed else ()):
                    delta = polyphase and connections[index].lower() == "delta"
                    nodes = nodes[: element.NumPhases + (not delta or element.NumPhases == 2)]
                    to_star = not (delta or all(map(_is_phase, nodes)))
                    rated = float(kilovolts[index])
                    self._windings.append(_Winding(buses[index], rated, polyphase, to_star))
                    self._conductors += pairwise(nodes)
                    self._nodes_by_role["winding"].update(nodes)
                    if kind == "Transformer" and to_star and nodes[-1] != GROUND:
                        self._read_neutral_impedance(context, element, index, nodes[-1])
                if closed and kind == "AutoTrans":
                    self._conductors.append((ends[0][0], ends[1][0]))
                elif closed and not polyphase and all(map(_is_phase, [*ends[0], *ends[1]])):
                    self._regulators.append((buses[0], buses[1]))

    def _read_neutral_impedance(self, context: Any, element: Any, index: int, star: str) -> None:
        """Record that a winding's star point is grounded through RNeut, unless RNeut < 0."""
        transformer = context.ActiveCircuit.Transformers
        transformer.Name = element.Name.partition(".")[2]
        transformer.Wdg = index + 1
        if transformer.Rneut >= 0.0:
            self._conductors.append((star, GROUND))
            self._nodes_by_role["neutral"].add(star)

    def _read_loads(self, context: Any) -> None:
        """Record each load's nodes, and whether it needs a neutral or lies between two phases."""
        for element in parts.enabled_elements(context, "Load"):
            (nodes,) = _terminal_nodes(element)
            self._nodes_by_role["load"].update(nodes)
            if not all(map(_is_phase, nodes)):
                self._buses_needing_neutral.add(parts.bus_of(element.BusNames[0]))
            elif element.NumPhases == 1:
                self._phase_to_phase_buses.add(parts.bus_of(element.BusNames[0]))


def _terminal_nodes(element: Any) -> list[list[str]]:
    """Return the node of each conductor, for each of an element's terminals."""
    numbers = element.NodeOrder.reshape(element.NumTerminals, -1).tolist()
    return [
        [
            f"{parts.bus_of(connection)}.{number}" if number else GROUND
            for number in terminal_numbers
        ]
        for connection, terminal_numbers in zip(element.BusNames, numbers, strict=True)
    ]


def _is_phase(node: str) -> bool:
    return node != GROUND and int(node.rpartition(".")[2]) in parts.PHASES


def _array_property(element: Any, name: str) -> list[str]:
    """Return the entries of an element's array property, as text."""
    return str(element.Properties(name).Val).strip("[]").replace(",", " ").split()

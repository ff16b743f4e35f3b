"""An OpenDSS circuit as a site.

Each of its PVSystem, Generator and Storage elements gives way to a generator of constant power in
the same place, which does what its set-point says at any voltage.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import ADict

from psimbo.arrays import Array
from psimbo.errors import InputError, suggest
from psimbo.grid.design_points import LIGHT
from psimbo.grid.importers import additions
from psimbo.grid.importers.elements import listed
from psimbo.grid.importers.opendss import parts, units
from psimbo.grid.importers.opendss.voltages import VoltageOutputs
from psimbo.grid.importers.phase_site import PhaseSite
from psimbo.grid.power_flow.circuit_flow import OFF, settle, solve
from psimbo.io.circuits import engine, properties, recall, rules
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import quote
from psimbo.problems.scenario import Grid, Switching, Voltage

POSITIVE_SEQUENCE = re.compile(r"Set CktModel=\W?p", re.IGNORECASE)
CONTROLS = ("RegControl", "CapControl")
DEAD = 0.05  # p.u.: a node below this is not supplied
IDLE = 1e-3  # kW. With none at all, a load that is cut off would make the engine's matrix singular.
# The engine rates a new line or line code at 400 A. Starting each without a rating leaves only
# those that the files state, however they are handed on by codes, wires and `like`.
NEW_LINE = re.compile(r"""New (?:"Line(?:Code)?\.[^"]*"|Line(?:Code)?\.\S*)""")
UNRATED = r"\g<0> NormAmps=0 EmergAmps=0"
CONSTANT_POWER = "kW=0 kvar=0 Model=1 Status=Fixed VMinpu=0.01 VMaxpu=100"


class Circuit(PhaseSite):
    """It holds no engine, only the commands that make one."""

    needs_units = False  # the published feeders have none
    cures = ("`load` multiplies their own kW", "Correct that")

    def __init__(self, master: str, grid: Grid, voltage: Voltage) -> None:
        script, self.name = recall.script(master), grid.network
        self._commands = [
            NEW_LINE.sub(UNRATED, command, count=1) if NEW_LINE.match(command) else command
            for command in script.commands
        ]
        self._switching, self._timed = list[str](), grid.regulators == "timed"
        self._rated_reactors = {
            f"reactor.{name}"
            for name, stated in script.stated.get("Reactor", {}).items()
            if "NormAmps" in stated
        }
        context = engine.start(self._commands, script.places)
        self._refuse_unsupported(context)
        self._check_frequency(context)
        context.ActiveCircuit.Solution.BuildYMatrix(2, True)  # which gives the elements their nodes
        on_units = Notes()
        try:
            rows = units.read(context, script.stated, grid.kinds, on_units)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        sentences = (
            *script.notes,
            *properties.ignored(context, script.stated),
            *on_units.sentences(),
        )
        self.notes = [_as_clause(sentence) for sentence in sentences]
        self.notes += self._remarks(context)
        self._take_over(context, grid, rows)

        supplied = self._supplied(self._idle(context))
        self._live = _live(supplied)
        added = list(additions.list_added_units(grid))
        connections = [row["nodes"] for table in units.DERS for row in rows[table].values()]
        connections += [[f"{own.bus}.{own.phases[0]}"] for own in added if len(own.phases) == 1]
        self._voltages = VoltageOutputs(context, supplied, connections, self.name, self.notes)
        for index, unit in enumerate(added):
            table = "sgen" if unit.energy is None else "storage"
            rows[table][f"added {index}"] = units.added(unit, self._voltages, self.name)
        self._check_some_power(rows)
        self.notes += self._on_delta_loads(rows["load"])
        net = ADict({name: units.table(own) for name, own in rows.items()})
        net["bus"] = pd.DataFrame(
            index=[row["bus"] for own in rows.values() for row in own.values()]
        )
        try:
            super().__init__(net, self.name, voltage, self.notes)
        except InputError as error:
            raise type(error)(self.in_own_terms(str(error))) from None
        self.notes[:] = map(self.in_own_terms, self.notes)

        self._units = pd.concat(net[name][["nodes", "wiring", "size_from"]] for name in units.DERS)
        self.ders = replace(self.ders, basis=list(self._units["size_from"]))
        self._unit_indices = self._stand_in(context)

    def in_own_terms(self, text: str) -> str:
        """Return a message with OpenDSS's names in place of pandapower's."""
        return units.in_opendss_terms(text)

    def dead_buses(self) -> set[Any]:
        """The places of the loads and units that have no supply."""
        tables = (self.net[name][["bus", "nodes"]].to_numpy() for name in units.CLASSES)
        return {
            bus for own in tables for bus, nodes in own if nodes and self._live.isdisjoint(nodes)
        }

    def network(self, loadings: bool) -> dict[str, Array]:
        context, voltages = self._idle(), self._voltages
        branches, terminals = parts.branches(context, self._rated_reactors)
        nodes = {f"{bus}.{phase}" for bus, phases in voltages.phases.items() for phase in phases}
        terminals = [own for own in terminals if loadings and own.node in nodes]
        if unrated := {own.element for own in terminals if own.amperes <= 0.0}:
            self.notes.append(f"no NormAmps, so no limit on the loading: {listed(sorted(unrated))}")
        terminals = [own for own in terminals if own.element not in unrated]
        described = self._described(
            [own.name for own in voltages.outputs],
            [own.name for own in terminals],
            parts.sources(context),
            branches,
            [[own.name for own in voltages.of_unit(nodes)] for nodes in self._units["nodes"]],
        )
        return described | {
            "commands": np.array(self._commands, str),
            "switching": np.array(self._switching, str),
            "timed": np.array(self._timed),
            "first_loads": LIGHT * self.nominal_loads,
            "load_indices": 1 + np.flatnonzero(self.tables["load"]["used"]),
            "unit_indices": self._unit_indices,
            "measured_nodes": np.array([own.node for own in voltages.outputs], str),
            "neutrals": np.array([own.reference for own in voltages.outputs], str),
            "volts": 1e3 * np.array([own.kilovolts for own in voltages.outputs]),
            "terminal_elements": np.array([own.element for own in terminals], str),
            "terminal_places": np.array([own.place for own in terminals], int),
            "terminal_nodes": np.array([own.node for own in terminals], str),
            "ampacity": np.array([own.amperes for own in terminals], float),
        }

    def starting(self, network: dict[str, Array], w: Array) -> dict[str, Array]:
        return network | {"first_loads": w}

    def toggle(self, settings: Switching) -> list[str]:
        """Both keys name Line elements, since a switch is one."""
        context, changes = self._idle(), []
        lines = {own.Name.partition(".")[2]: own.Enabled and not parts.is_open(own)
                 for own in parts.each(context, "Line")}  # fmt: skip
        for given in (*settings.lines, *settings.switches):
            if (name := str(given).lower().removeprefix("line.")) not in lines:
                hint = suggest(name, lines).partition("Choose from")[0]
                raise InputError(
                    f"grid.switching: {self.name} has no Line {name!r}. {hint or 'Give its name.'}"
                )
            line = quote(f"Line.{name}")
            closing = [f"Enable {line}", "MakeBusList", f"Close {line} 1", f"Close {line} 2"]
            self._switching += [f"Open {line} 1", f"Open {line} 2"] if lines[name] else closing
            changes.append(f"Line.{name} {'opens' if lines[name] else 'closes'}")
        after = _live(self._supplied(self._idle()))
        self._check_supply(lost=self._live - after, gained=after - self._live)
        return changes

    def _refuse_unsupported(self, context: Any) -> None:
        if found := _enabled(context, *rules.UNSUPPORTED_CLASSES):
            raise InputError(
                f"{self.name}: these elements are not supported: {listed(found)}. Disable them, "
                "or model them as a Load or a Generator."
            )
        if any(POSITIVE_SEQUENCE.match(command) for command in self._commands):
            raise InputError(
                f"{self.name}: CktModel=Positive is not supported. Give all three phases."
            )

    def _check_frequency(self, context: Any) -> None:
        """A source gives no voltage unless the circuit is solved at its frequency."""
        solved = context.ActiveCircuit.Solution.Frequency
        for source in parts.enabled(context, "Vsource"):
            if not np.isclose(own := float(source.Properties("Frequency").Val), solved):
                raise InputError(
                    f"{self.name}: {source.Name} has a frequency of {own:g} Hz, but the circuit is "
                    f"solved at {solved:g} Hz, where that source gives no voltage. For a circuit "
                    "of 50 Hz, put `Set DefaultBaseFrequency=50` before `New Circuit`, and remove "
                    "any other frequency."
                )

    def _check_some_power(self, rows: dict[str, dict[str, units.Row]]) -> None:
        found = {
            name: row
            for table in units.DERS
            for name, row in rows[table].items()
            if row.get("in_service", True)
        }
        if found and not any(
            row["max_p_mw"] > row.get("min_p_mw", 0.0) and row.get("array_p_mw", 1.0) > 0.0
            for row in found.values()
        ):
            raise InputError(
                f"{self.name}: no unit has active power to control: {listed(found)}. Give a "
                "PVSystem its Pmpp and %Pmpp, a Generator its kW and GenMult, or a Storage its "
                "kWRated and %kWRated above 0. Or add a unit with `grid.added_solar`."
            )

    def _remarks(self, context: Any) -> Iterator[str]:
        solution, controls = context.ActiveCircuit.Solution, _enabled(context, *CONTROLS)
        if self._timed and not controls:
            yield "`grid.regulators` is timed, but the circuit has no RegControl or CapControl"
        elif controls:
            start = "where they settle under the first step's loads without generation"
            if solution.ControlMode == OFF:
                start = "as the file leaves them"
            fate = f"start {start}, and follow their timers" if self._timed else f"stay {start}"
            yield f"taps and capacitors {fate}: {listed(controls)}"
        capacitor_controls = parts.enabled(context, "CapControl")
        if timers := [c.Name for c in capacitor_controls if c.Properties("Type").Val == "Time"]:
            hour = solution.Hour + solution.Seconds / 3600.0
            yield f"the clock starts at {hour:g} h, which `Set Hour` changes, for {listed(timers)}"
        if sources := _enabled(context, "Isource"):
            yield f"these keep their current, and are not controlled: {listed(sources)}"
        for source in parts.enabled(context, "Vsource"):
            if (base := float(source.Properties("BaseFreq").Val)) != solution.Frequency:
                yield (
                    f"{source.Name} has BaseFreq={base:g}, but the circuit is solved at "
                    f"{solution.Frequency:g} Hz; `Set DefaultBaseFrequency` before `New Circuit` "
                    "changes that"
                )
        if solution.Year:
            yield (
                f"`Set Year={solution.Year}` makes the loads grow, so the power flow has other "
                "powers than the kW that are listed"
            )
        if solution.LoadModel != 1:
            yield "LoadModel=Admittance is ignored, so each load has its own Model"

    def _on_delta_loads(self, loads: dict[str, units.Row]) -> Iterator[str]:
        in_wye = [
            row for row in loads.values() if parts.bus_of(row["bus"]) not in self._voltages.delta
        ]
        if 2 * sum(units.is_delta(row["wiring"]) for row in in_wye) > len(loads):
            yield "most of its loads are between phases, but the limits hold for voltages to ground"

    def _take_over(self, context: Any, grid: Grid, rows: dict[str, dict[str, units.Row]]) -> None:
        """From all that would set the units' or the loads' powers."""
        off = [name for table in units.DERS for name in rows[table]]
        for reason in dict.fromkeys(rules.TURNED_OFF_CLASSES.values()):
            kinds = [kind for kind, own in rules.TURNED_OFF_CLASSES.items() if own == reason]
            if found := _enabled(context, *kinds):
                self.notes.append(f"turned off, since {reason}: {listed(found)}")
                off += found
        commands = [f"Disable {quote(name)}" for name in off]
        commands.append("Set LoadMult=1 LoadModel=PowerFlow")
        if grid.source_voltage:
            sources = [quote(own.Name) for own in parts.enabled(context, "Vsource")]
            commands += [f"Edit {source} pu={grid.source_voltage!r}" for source in sources]
        for command in commands:
            context.Text.Command = command
        self._commands += commands

    def _stand_in(self, context: Any) -> Array:
        """Add a generator for each unit, and return their indices in the engine."""
        taken = [own.Name for own in parts.each(context, "Generator")]
        stem = "unit"
        while any(name.startswith(f"Generator.{stem}") for name in taken):
            stem += "_"
        for index, (nodes, wiring, _) in enumerate(self._units.to_numpy()):
            bus = parts.bus_of(nodes[0]) if nodes else ""
            if bus in self._voltages.ungrounded:
                wiring = self._between_phases(self._units.index[index], nodes, wiring)
            if not (outputs := self._voltages.of_unit(nodes)):
                raise InputError(
                    f"{self.name}: {self._units.index[index]} lacks a plausible voltage on some "
                    "phase. Correct its Bus1, or the circuit's VoltageBases."
                )
            base = outputs[0].kilovolts
            self._commands.append(
                f"New Generator.{stem}{index} {wiring} kV={base} {CONSTANT_POWER}"
            )
        return 1 + len(taken) + np.arange(len(self._units))

    def _between_phases(self, unit: str, nodes: tuple[str, ...], wiring: str) -> str:
        """Return the wiring of a unit on a bus that has no ground."""
        if len(nodes) == 1:
            raise InputError(
                f"{self.name}: {unit} is connected to the ground, which its bus has none of. "
                "Connect it between two phases."
            )
        if len(nodes) == 2 or units.is_delta(wiring):
            return wiring
        self.notes.append(f"{unit} is taken as in delta, since its bus has no ground")
        return f"{wiring} Conn=delta"

    def _idle(self, context: Any = None) -> Any:
        """An engine that is solved with next to no load, and no generation."""
        context = context or engine.start(self._commands)
        for load in context.ActiveCircuit.Loads:
            load.kW, load.kvar = IDLE, 0.0
        if not settle(context):
            self.notes.append("its controls do not come to rest, so they start anywhere")
        for command in self._switching:
            context.Text.Command = command
        if not solve(context):
            raise InputError(
                f"the power flow of {self.name} does not converge even without load or generation. "
                "Correct its lines, transformers and capacitors."
            )
        return context

    def _supplied(self, context: Any) -> pd.DataFrame:
        """All nodes of the buses that are."""
        nodes = parts.nodes(context)
        nodes = nodes[nodes["bus"].isin(parts.connected(context))]
        if (baseless := nodes["base"] <= 0.0).any():
            raise InputError(
                f"{self.name}: bus {listed(nodes['bus'][baseless].unique())} has no base voltage. "
                "End the master file with `Set VoltageBases=[...]` and `CalcVoltageBases`."
            )
        return nodes


def _live(nodes: pd.DataFrame) -> set[str]:
    energised = nodes["phasor"].abs() > DEAD * nodes["base"]
    return set(nodes.index[nodes["number"].isin(parts.PHASES) & energised])


def _enabled(context: Any, *kinds: str) -> list[str]:
    """Return the full names of the enabled elements of these classes."""
    return [element.Name for kind in kinds for element in parts.enabled(context, kind)]


def _as_clause(sentence: str) -> str:
    """Return a sentence in the form of a site's notes, which have no capital and no full stop."""
    return sentence[0].lower() + sentence[1:].removesuffix(".")

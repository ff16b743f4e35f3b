"""Import an OpenDSS circuit as a site, which is a network with its loads and controllable units.

Each PVSystem, Generator and Storage element is replaced by a constant-power generator with the same
connection. That generator delivers its set-point at any voltage. An output is a voltage or a
branch's loading that has limits. "The engine" is the OpenDSS solver.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import ADict

from psimbo.arrays import Array
from psimbo.errors import InputError, suggest_name
from psimbo.grid.design_points import LIGHT_LOAD_FRACTION
from psimbo.grid.importers import additions
from psimbo.grid.importers.elements import listing
from psimbo.grid.importers.opendss import parts, units
from psimbo.grid.importers.opendss.voltages import VoltageOutputs
from psimbo.grid.importers.phase_site import PhaseSite
from psimbo.grid.power_flow.circuit_flow import CONTROLS_OFF, settle_controls, solve_snapshot
from psimbo.io.circuits import engine, properties, recall, rules
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import quote
from psimbo.problems.network import CircuitNetwork, Network
from psimbo.problems.scenario import Grid, Switching, Voltage

POSITIVE_SEQUENCE = re.compile(r"Set CktModel=\W?p", re.IGNORECASE)
CONTROLS = ("RegControl", "CapControl")  # the controls of tap changers and switched capacitors
MIN_ENERGISED_PU = 0.05  # a node below this voltage counts as de-energised
# Each load draws this power in a no-load power flow. At exactly zero, a disconnected load would
# make the engine's admittance matrix singular.
NO_LOAD_KW = 1e-3
# By default, the engine rates a new line or line code at 400 A. This pattern and its replacement
# rewrite their `New` commands so that the default is zero instead. The only ratings left are then
# those that the files state, whether directly or through line codes, wires and `Like`.
NEW_LINE = re.compile(r"""New (?:"Line(?:Code)?\.[^"]*"|Line(?:Code)?\.\S*)""")
UNRATED = r"\g<0> NormAmps=0 EmergAmps=0"
# The wide voltage range keeps the engine from switching a generator to constant impedance.
CONSTANT_POWER = "kW=0 kvar=0 Model=1 Status=Fixed VMinpu=0.01 VMaxpu=100"


class Circuit(PhaseSite):
    """A site whose power flow is solved by OpenDSS.

    The object holds no engine, only the commands from which an engine is built.
    """

    needs_units = False  # The published test feeders have no units, but must still be readable.
    nonconvergence_hints = (
        "Each Load draws the kW that the circuit gives it, times the scenario's signal `load`.",
        "Correct that value, which is in kW or kVA.",
    )

    def __init__(self, master: str, grid: Grid, voltage: Voltage) -> None:
        """Read and check the circuit in the file `master`, and add the units that `grid` lists."""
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
        context.ActiveCircuit.Solution.BuildYMatrix(2, True)  # this assigns nodes to the elements
        unit_notes = Notes()
        try:
            rows = units.read(context, script.stated, grid.kinds, unit_notes)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        sentences = (
            *script.notes,
            *properties.describe_ignored(context, script.stated),
            *unit_notes.sentences(),
        )
        self.notes = [_as_clause(sentence) for sentence in sentences]
        self.notes += self._notes_on_settings(context)
        self._take_over_control(context, grid, rows)

        supplied = self._supplied_nodes(self._solve_no_load(context))
        self._energised = _energised_nodes(supplied)
        added = list(additions.list_added_units(grid))
        connections = [row["nodes"] for table in units.DER_TABLES for row in rows[table].values()]
        connections += [[f"{new.bus}.{new.phases[0]}"] for new in added if len(new.phases) == 1]
        self._voltages = VoltageOutputs(context, supplied, connections, self.name, self.notes)
        for index, unit in enumerate(added):
            table = "sgen" if unit.energy is None else "storage"
            rows[table][f"added {index}"] = units.added_unit_row(unit, self._voltages, self.name)
        self._check_controllable_power(rows)
        self.notes += self._notes_on_delta_loads(rows["load"])
        net = ADict({name: units.to_table(table_rows) for name, table_rows in rows.items()})
        net["bus"] = pd.DataFrame(
            index=[row["bus"] for table_rows in rows.values() for row in table_rows.values()]
        )
        try:
            super().__init__(net, self.name, voltage, self.notes)
        except InputError as error:
            raise type(error)(self.translate_message(str(error))) from None
        self.notes[:] = map(self.translate_message, self.notes)

        self._units = pd.concat(
            net[name][["nodes", "wiring", "size_from"]] for name in units.DER_TABLES
        )
        self.ders = replace(self.ders, size_columns=list(self._units["size_from"]))
        self._unit_indices = self._add_replacement_generators(context)

    def translate_message(self, text: str) -> str:
        """Return a message with OpenDSS's names in place of pandapower's."""
        return units.in_opendss_terms(text)

    def dead_buses(self) -> set[Any]:
        """Return the `bus` entries of the loads and units that have no energised node."""
        tables = (self.net[name][["bus", "nodes"]].to_numpy() for name in units.CLASSES_BY_TABLE)
        return {
            bus
            for table in tables
            for bus, nodes in table
            if nodes and self._energised.isdisjoint(nodes)
        }

    def network(self, loadings: bool) -> CircuitNetwork:
        """Return the network from which the power flow in the control loop is built.

        With `loadings`, the outputs include the loading of each rated branch terminal.
        """
        context, voltages = self._solve_no_load(), self._voltages
        branches, terminals = parts.read_branches(context, self._rated_reactors)
        nodes = {f"{bus}.{phase}" for bus, phases in voltages.phases.items() for phase in phases}
        terminals = [terminal for terminal in terminals if loadings and terminal.node in nodes]
        if unrated := {terminal.element for terminal in terminals if terminal.amperes <= 0.0}:
            self.notes.append(
                f"no NormAmps, so no limit on the loading: {listing(sorted(unrated))}"
            )
        terminals = [terminal for terminal in terminals if terminal.element not in unrated]
        shared_fields = self._shared_fields(
            [output.name for output in voltages.outputs],
            [terminal.name for terminal in terminals],
            parts.source_buses(context),
            branches,
            [[output.name for output in voltages.at_unit(nodes)] for nodes in self._units["nodes"]],
        )
        return CircuitNetwork(
            **shared_fields,
            commands=np.array(self._commands, str),
            switching=np.array(self._switching, str),
            timed=np.array(self._timed),
            first_loads=LIGHT_LOAD_FRACTION * self.nominal_loads,
            load_indices=1 + np.flatnonzero(self.tables["load"]["used"]),
            unit_indices=self._unit_indices,
            measured_nodes=np.array([output.node for output in voltages.outputs], str),
            neutrals=np.array([output.reference for output in voltages.outputs], str),
            volts=1e3 * np.array([output.kilovolts for output in voltages.outputs]),
            terminal_elements=np.array([terminal.element for terminal in terminals], str),
            terminal_places=np.array([terminal.place for terminal in terminals], int),
            terminal_nodes=np.array([terminal.node for terminal in terminals], str),
            ampacity=np.array([terminal.amperes for terminal in terminals], float),
        )

    def with_initial_state(self, network: Network, w: Array) -> CircuitNetwork:
        """Return a copy of `network` whose taps and capacitors first settle under the loads `w`."""
        assert isinstance(network, CircuitNetwork)
        return replace(network, first_loads=w)

    def toggle(self, settings: Switching) -> list[str]:
        """Toggle each named line between open and closed, and return the changes in words.

        Both `settings.lines` and `settings.switches` name Line elements, since OpenDSS models a
        switch as a line.
        """
        context, changes = self._solve_no_load(), []
        is_closed = {
            element.Name.partition(".")[2]: element.Enabled and not parts.is_open(element)
            for element in parts.all_elements(context, "Line")
        }
        for given in (*settings.lines, *settings.switches):
            if (name := str(given).lower().removeprefix("line.")) not in is_closed:
                hint = suggest_name(name, is_closed).partition("Choose from")[0]
                raise InputError(
                    f"grid.switching: {self.name} has no Line {name!r}. {hint or 'Give its name.'}"
                )
            line = quote(f"Line.{name}")
            closing = [f"Enable {line}", "MakeBusList", f"Close {line} 1", f"Close {line} 2"]
            self._switching += [f"Open {line} 1", f"Open {line} 2"] if is_closed[name] else closing
            changes.append(f"Line.{name} {'opens' if is_closed[name] else 'closes'}")
        after = _energised_nodes(self._supplied_nodes(self._solve_no_load()))
        self._check_supply(lost=self._energised - after, gained=after - self._energised)
        return changes

    def _refuse_unsupported(self, context: Any) -> None:
        """Refuse a circuit with unsupported elements, or with only a positive-sequence model."""
        if unsupported := _enabled_names(context, *rules.UNSUPPORTED_CLASSES):
            raise InputError(
                f"{self.name}: these elements are not supported: {listing(unsupported)}. "
                "Disable them, or model them as a Load or a Generator."
            )
        if any(POSITIVE_SEQUENCE.match(command) for command in self._commands):
            raise InputError(
                f"{self.name}: CktModel=Positive is not supported. Give all three phases."
            )

    def _check_frequency(self, context: Any) -> None:
        """Refuse a source whose frequency differs from the one at which the circuit is solved.

        The source would produce no voltage in that solution.
        """
        solution_hz = context.ActiveCircuit.Solution.Frequency
        for source in parts.enabled_elements(context, "Vsource"):
            if not np.isclose(source_hz := float(source.Properties("Frequency").Val), solution_hz):
                raise InputError(
                    f"{self.name}: {source.Name} has a frequency of {source_hz:g} Hz, but the "
                    f"circuit is solved at {solution_hz:g} Hz, where that source gives no voltage. "
                    "For a circuit of 50 Hz, put `Set DefaultBaseFrequency=50` before "
                    "`New Circuit`, and remove any other frequency."
                )

    def _check_controllable_power(self, rows: dict[str, dict[str, units.Row]]) -> None:
        """Refuse a circuit that has units in service, but none with controllable active power."""
        in_service = {
            name: row
            for table in units.DER_TABLES
            for name, row in rows[table].items()
            if row.get("in_service", True)
        }
        if in_service and not any(
            row["max_p_mw"] > row.get("min_p_mw", 0.0) and row.get("array_p_mw", 1.0) > 0.0
            for row in in_service.values()
        ):
            raise InputError(
                f"{self.name}: no unit has active power to control: {listing(in_service)}. Give a "
                "PVSystem its Pmpp and %Pmpp, a Generator its kW and GenMult, or a Storage its "
                "kWRated and %kWRated above 0. Or add a unit with `grid.added_solar`."
            )

    def _notes_on_settings(self, context: Any) -> Iterator[str]:
        """Yield notes on how a run treats the circuit's controls, sources and load settings."""
        solution, controls = context.ActiveCircuit.Solution, _enabled_names(context, *CONTROLS)
        if self._timed and not controls:
            yield "`grid.regulators` is timed, but the circuit has no RegControl or CapControl"
        elif controls:
            start = "where they settle under the first step's loads without generation"
            if solution.ControlMode == CONTROLS_OFF:
                start = "as the file leaves them"
            behaviour = (
                f"start {start}, and follow their timers" if self._timed else f"stay {start}"
            )
            yield f"taps and capacitors {behaviour}: {listing(controls)}"
        capacitor_controls = parts.enabled_elements(context, "CapControl")
        if timers := [c.Name for c in capacitor_controls if c.Properties("Type").Val == "Time"]:
            hour = solution.Hour + solution.Seconds / 3600.0
            yield f"the clock starts at {hour:g} h, which `Set Hour` changes, for {listing(timers)}"
        if sources := _enabled_names(context, "Isource"):
            yield f"these sources have a fixed current, and are not controlled: {listing(sources)}"
        for source in parts.enabled_elements(context, "Vsource"):
            if (base := float(source.Properties("BaseFreq").Val)) != solution.Frequency:
                yield (
                    f"{source.Name} has BaseFreq={base:g}, but the circuit is solved at "
                    f"{solution.Frequency:g} Hz; `Set DefaultBaseFrequency` before `New Circuit` "
                    "changes that"
                )
        if solution.Year:
            yield (
                f"`Set Year={solution.Year}` makes the loads grow, so their powers in the power "
                "flow differ from the listed kW"
            )
        if solution.LoadModel != 1:
            yield "LoadModel=Admittance is ignored, so each load has its own Model"

    def _notes_on_delta_loads(self, loads: dict[str, units.Row]) -> Iterator[str]:
        """Yield a note if most loads are delta-connected but limits apply to phase voltages."""
        in_wye = [
            row for row in loads.values() if parts.bus_of(row["bus"]) not in self._voltages.delta
        ]
        if 2 * sum(units.is_delta(row["wiring"]) for row in in_wye) > len(loads):
            yield "most of its loads are between phases, but the limits hold for voltages to ground"

    def _take_over_control(
        self, context: Any, grid: Grid, rows: dict[str, dict[str, units.Row]]
    ) -> None:
        """Disable the original units, their controllers and the protection.

        From then on, only psimbo may set the powers of the units and the loads. The circuit's load
        multiplier and load model would change those powers, so they are reset too. The scenario's
        source voltage is applied if given.
        """
        disabled = [name for table in units.DER_TABLES for name in rows[table]]
        for reason in dict.fromkeys(rules.TURNED_OFF_CLASSES.values()):
            kinds = [kind for kind, why in rules.TURNED_OFF_CLASSES.items() if why == reason]
            if names := _enabled_names(context, *kinds):
                self.notes.append(f"turned off, since {reason}: {listing(names)}")
                disabled += names
        commands = [f"Disable {quote(name)}" for name in disabled]
        commands.append("Set LoadMult=1 LoadModel=PowerFlow")
        if grid.source_voltage:
            sources = [
                quote(element.Name) for element in parts.enabled_elements(context, "Vsource")
            ]
            commands += [f"Edit {source} pu={grid.source_voltage!r}" for source in sources]
        for command in commands:
            context.Text.Command = command
        self._commands += commands

    def _add_replacement_generators(self, context: Any) -> Array:
        """Add a constant-power generator for each unit, and return the engine's 1-based indices."""
        existing_names = [generator.Name for generator in parts.all_elements(context, "Generator")]
        prefix = "unit"
        while any(name.startswith(f"Generator.{prefix}") for name in existing_names):
            prefix += "_"
        for index, (nodes, wiring, _) in enumerate(self._units.to_numpy()):
            bus = parts.bus_of(nodes[0]) if nodes else ""
            if bus in self._voltages.ungrounded:
                wiring = self._ungrounded_wiring(self._units.index[index], nodes, wiring)
            if not (outputs := self._voltages.at_unit(nodes)):
                raise InputError(
                    f"{self.name}: {self._units.index[index]} lacks a plausible voltage on some "
                    "phase. Correct its Bus1, or the circuit's VoltageBases."
                )
            base = outputs[0].kilovolts
            self._commands.append(
                f"New Generator.{prefix}{index} {wiring} kV={base} {CONSTANT_POWER}"
            )
        return 1 + len(existing_names) + np.arange(len(self._units))

    def _ungrounded_wiring(self, unit: str, nodes: tuple[str, ...], wiring: str) -> str:
        """Return the phase-to-phase wiring of a unit on an ungrounded bus."""
        if len(nodes) == 1:
            raise InputError(
                f"{self.name}: {unit} is connected to the ground, but its bus is ungrounded. "
                "Connect it between two phases."
            )
        if len(nodes) == 2 or units.is_delta(wiring):
            return wiring
        self.notes.append(f"{unit} is taken as in delta, since its bus has no ground")
        return f"{wiring} Conn=delta"

    def _solve_no_load(self, context: Any = None) -> Any:
        """Return an engine that is solved with negligible load and no generation.

        The controls settle first, and any switching is applied afterwards. A new engine is started
        unless `context` is given.
        """
        context = context or engine.start(self._commands)
        for load in context.ActiveCircuit.Loads:
            load.kW, load.kvar = NO_LOAD_KW, 0.0
        if not settle_controls(context):
            self.notes.append(
                "its controls do not come to rest, so they start in an arbitrary state"
            )
        for command in self._switching:
            context.Text.Command = command
        if not solve_snapshot(context):
            raise InputError(
                f"the power flow of {self.name} does not converge even without load or generation. "
                "Correct its lines, transformers and capacitors."
            )
        return context

    def _supplied_nodes(self, context: Any) -> pd.DataFrame:
        """Return the table of all nodes at the buses that are connected to a source."""
        nodes = parts.node_table(context)
        nodes = nodes[nodes["bus"].isin(parts.supplied_buses(context))]
        if (baseless := nodes["base"] <= 0.0).any():
            raise InputError(
                f"{self.name}: bus {listing(nodes['bus'][baseless].unique())} has no base voltage. "
                "End the master file with `Set VoltageBases=[...]` and `CalcVoltageBases`."
            )
        return nodes


def _energised_nodes(nodes: pd.DataFrame) -> set[str]:
    """Return the names of the energised phase nodes in a table of nodes."""
    energised = nodes["phasor"].abs() > MIN_ENERGISED_PU * nodes["base"]
    return set(nodes.index[nodes["number"].isin(parts.PHASES) & energised])


def _enabled_names(context: Any, *kinds: str) -> list[str]:
    """Return the full names of the enabled elements of these classes."""
    return [element.Name for kind in kinds for element in parts.enabled_elements(context, kind)]


def _as_clause(sentence: str) -> str:
    """Return `sentence` in the style of a site's notes: no initial capital and no full stop."""
    return sentence[0].lower() + sentence[1:].removesuffix(".")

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
from psimbo.circuits import engine, recall
from psimbo.circuits.syntax import quote
from psimbo.errors import InputError, suggest
from psimbo.grid import additions
from psimbo.grid.design_points import LIGHT
from psimbo.grid.elements import listed
from psimbo.grid.phases import circuit_parts as parts
from psimbo.grid.phases import circuit_units as units
from psimbo.grid.phases.circuit_flow import OFF, settle, solve
from psimbo.grid.phases.site import PhaseSite
from psimbo.problems.scenario import Grid, Switching, Voltage

UNSUPPORTED = (
    *("IndMach012", "UPFC", "UPFCControl", "VSConverter", "VCCS"),
    *("Fault", "GICLine", "GICsource", "GICTransformer"),
)
TURNED_OFF = {
    "turned off, since the controller under test sets the units": (
        *("InvControl", "ExpControl", "StorageController", "GenDispatcher", "ESPVLControl"),
    ),
    "turned off, since protection is not simulated": ("Fuse", "Relay", "Recloser"),
}
POSITIVE_SEQUENCE = re.compile(r"Set CktModel=\W?p", re.IGNORECASE)
CONTROLS = ("RegControl", "CapControl")
DEAD = 0.05  # p.u.: a node below this is not supplied
PLAUSIBLE = (0.5, 1.5)  # p.u. without load: beyond these a node floats, or has a wrong base
IDLE = 1e-3  # kW. With none at all, a load that is cut off would make the engine's matrix singular.
DEFAULT_AMPERES = 400.0  # the engine's rating of a line that is given none
STATES_DEFAULT = re.compile(r"NormAmps=\W?400(\.0*)?\b(?!\.)", re.IGNORECASE)
CONSTANT_POWER = "kW=0 kvar=0 Model=1 Status=Fixed VMinpu=0.01 VMaxpu=100"


class Circuit(PhaseSite):
    """It holds no engine, only the commands that make one."""

    needs_units = False  # the published feeders have none
    cures = ("`load` multiplies their own kW", "Correct that")

    def __init__(self, master: str, grid: Grid, voltage: Voltage) -> None:
        script, self.name = recall.script(master), grid.network
        self.notes = [note[0].lower() + note[1:].removesuffix(".") for note in script.notes]
        self._commands, self._switching = list(script.commands), list[str]()
        self._timed = grid.regulators == "timed"
        context = engine.start(script.commands, script.places)
        self._refuse_unsupported(context)
        context.ActiveCircuit.Solution.BuildYMatrix(2, True)  # which gives the elements their nodes
        rows = units.own(context)
        self.notes += self._remarks(context, rows["load"])
        self._take_over(context, grid, rows)

        supplied = self._supplied(self._idle(context))
        self._live, self._nodes = _live(supplied), self._watched(supplied)
        for index, unit in enumerate(additions.of(grid)):
            table = "sgen" if unit.energy is None else "storage"
            rows[table][f"added {index}"] = units.added(context, unit, self._nodes, self.name)
        net = ADict({name: units.table(own) for name, own in rows.items()})
        net["bus"] = pd.DataFrame(
            index=[row["bus"] for own in rows.values() for row in own.values()]
        )
        super().__init__(net, self.name, voltage, self.notes)

        self._units = pd.concat(net[name][["nodes", "wiring", "size_from"]] for name in units.DERS)
        self.ders = replace(self.ders, basis=list(self._units["size_from"]))
        self._unit_indices = self._stand_in(context)

    def dead_buses(self) -> set[Any]:
        """The places of the loads and units that have no supply."""
        tables = (self.net[name][["bus", "nodes"]].to_numpy() for name in units.CLASSES)
        return {
            bus for own in tables for bus, nodes in own if nodes and self._live.isdisjoint(nodes)
        }

    def network(self, loadings: bool) -> dict[str, Array]:
        context, nodes = self._idle(), list(self._nodes.index)
        branches, terminals = parts.branches(context)
        terminals = [own for own in terminals if loadings and own.node in self._nodes.index]
        usable = {DEFAULT_AMPERES: any(map(STATES_DEFAULT.search, self._commands))}
        unrated = {t.element for t in terminals if not usable.get(t.amperes, t.amperes > 0.0)}
        if unrated:
            self.notes.append(f"no NormAmps, so no limit on the loading: {listed(sorted(unrated))}")
        terminals = [own for own in terminals if own.element not in unrated]
        names, sources = [own.name for own in terminals], parts.sources(context)
        return self._described(nodes, names, sources, branches, self._units["nodes"]) | {
            "commands": np.array(self._commands, str),
            "switching": np.array(self._switching, str),
            "timed": np.array(self._timed),
            "first_loads": LIGHT * self.nominal_loads,
            "load_indices": 1 + np.flatnonzero(self.tables["load"]["used"]),
            "unit_indices": self._unit_indices,
            "neutrals": self._nodes["neutral"].to_numpy(str),
            "volts": 1e3 * self._nodes["base"].to_numpy(),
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
        if found := [own.Name for kind in UNSUPPORTED for own in parts.enabled(context, kind)]:
            raise InputError(
                f"{self.name}: these elements are not supported: {listed(found)}. Disable them, "
                "or model them as a Load or a Generator."
            )
        if any(POSITIVE_SEQUENCE.match(command) for command in self._commands):
            raise InputError(
                f"{self.name}: CktModel=Positive is not supported. Give all three phases."
            )

    def _remarks(self, context: Any, loads: dict[str, units.Row]) -> Iterator[str]:
        controls = [own.Name for kind in CONTROLS for own in parts.enabled(context, kind)]
        if self._timed and not controls:
            yield "`grid.regulators` is timed, but the circuit has no RegControl or CapControl"
        elif controls:
            start = "where they settle under the first step's loads without generation"
            if context.ActiveCircuit.Solution.ControlMode == OFF:
                start = "as the file leaves them"
            fate = f"start {start}, and follow their timers" if self._timed else f"stay {start}"
            yield f"taps and capacitors {fate}: {listed(controls)}"
        if 2 * sum("delta" in row["wiring"] for row in loads.values()) > len(loads):
            yield "most of its loads are between phases, but the limits hold for voltages to ground"
        if context.ActiveCircuit.Solution.LoadModel != 1:
            yield "LoadModel=Admittance is ignored, so each load has its own Model"

    def _take_over(self, context: Any, grid: Grid, rows: dict[str, dict[str, units.Row]]) -> None:
        """From all that would set the units' or the loads' powers."""
        off = [name for table in units.DERS for name in rows[table]]
        for reason, kinds in TURNED_OFF.items():
            if found := [own.Name for kind in kinds for own in parts.enabled(context, kind)]:
                self.notes.append(f"{reason}: {listed(found)}")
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
            if not (nodes and self._nodes.index.isin(nodes).sum() == len(nodes)):
                raise InputError(
                    f"{self.name}: {self._units.index[index]} lacks a plausible voltage on some "
                    "phase. Correct its Bus1, or the circuit's VoltageBases."
                )
            if "delta" not in wiring and parts.floats(context, parts.bus_of(nodes[0])):
                wiring = self._between_phases(self._units.index[index], nodes, wiring)
            base = self._nodes.at[nodes[0], "base"]
            self._commands.append(
                f"New Generator.{stem}{index} {wiring} kV={base} {CONSTANT_POWER}"
            )
        return 1 + len(taken) + np.arange(len(self._units))

    def _between_phases(self, unit: str, nodes: tuple[str, ...], wiring: str) -> str:
        """For a unit in wye on a bus that has no ground."""
        if len(nodes) == 1:
            raise InputError(
                f"{self.name}: {unit} is connected to the ground, which its bus has none of. "
                "Connect it between two phases."
            )
        if len(nodes) == 2:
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

    def _watched(self, nodes: pd.DataFrame) -> pd.DataFrame:
        """Those whose voltages are outputs, each with its bus's `neutral`, if that is a node."""
        voltages, is_phase = nodes["voltage"], nodes["number"].isin(parts.PHASES)
        plausible = voltages.between(*PLAUSIBLE) & is_phase
        if nodes["bus"][plausible].nunique() < 2:
            raise InputError(
                f"{self.name} has no bus beyond its source with a voltage near its base. Correct "
                "its lines, or its VoltageBases."
            )
        if (odd := ~plausible & (is_phase | (voltages > PLAUSIBLE[0]))).any():
            self.notes.append(
                "these nodes have no limit, since they are numbered above 3, or are far from their "
                f"base voltage without load: {listed(nodes.index[odd])}"
            )
        neutral = nodes[(nodes["number"] == parts.NEUTRAL) & ~odd]
        if len(neutral):
            self.notes.append(f"voltages are to node 4 at bus {listed(neutral['bus'])}")
        names = nodes["bus"].map(pd.Series(neutral.index, neutral["bus"])).fillna("")
        return nodes.assign(neutral=names)[plausible]


def _live(nodes: pd.DataFrame) -> set[str]:
    return set(nodes.index[nodes["number"].isin(parts.PHASES) & (nodes["voltage"] > DEAD)])

"""Translate an OpenDSS master file, and the files that it includes, into plain commands."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from psimbo.errors import InputError
from psimbo.io.circuits import limits, rules, values, vocabulary
from psimbo.io.circuits.elements import ElementReader, Stated
from psimbo.io.circuits.files import Files
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import Pair, excerpt, quote, split_pairs, statements, unquote

# A class whose name has one of these endings is a control device. Its elements can move taps,
# operate switches or change set-points during a power flow.
_CONTROL_SUFFIXES = ("Control", "Controller", "Dispatcher", "Relay", "Recloser", "Fuse")


@dataclass(frozen=True)
class Script:
    """A parsed circuit, ready for `engine.start`."""

    commands: tuple[str, ...]  # with no abbreviations and no references to files
    places: tuple[str, ...]  # the file and line of each command
    paths: tuple[str, ...]  # every file that was read, the master first
    notes: tuple[str, ...]  # what was skipped or assumed
    stated: Stated  # the properties that the files set


def read(master: str) -> Script:
    """Parse a master file and return its circuit, without running any of its commands.

    An InputError names the file and the line of the first mistake.
    """
    reader = _ScriptReader(os.fspath(master))
    try:
        reader.include(reader.files.master)
        reader.refresh_bus_list()
        reader.elements.note_shapes()
    except InputError as error:
        raise InputError(f"{reader.place}: {error}") from None
    if not reader.elements.has_circuit:
        raise InputError(
            f"{master}: it defines no circuit. Give the master file, which has `New Circuit.name`."
        )
    return Script(
        tuple(reader.commands),
        tuple(reader.places),
        tuple(reader.files.paths),
        reader.notes.sentences(),
        reader.elements.stated(),
    )


class _ScriptReader:
    """An interpreter that reads a script line by line and collects the commands for the engine."""

    def __init__(self, master: str) -> None:
        self.commands: list[str] = []
        self.places: list[str] = []
        self.place = master
        self.budget, self.notes = limits.Budget(), Notes()
        self.files = Files(master, self.budget, self.notes)
        self.variables = values.Variables(self.budget)
        self.elements = ElementReader(
            self.files, self.variables, self.budget, self.notes, self.emit
        )
        self.vocabulary = vocabulary.load()
        self.include_stack: list[str] = []  # the files being read, outermost first
        # These flags mirror the state that the engine would have at the current line.
        self.snapshot_mode = self.controls_enabled = True
        self.clock_set = False
        self.buses_listed = self.bus_list_stale = False

    def emit_bus_listing(self, command: str) -> None:
        """Emit a command that builds the bus list, and count it as one power flow."""
        self.budget.spend("power flows")
        self.refresh_bus_list()
        self.emit(command)
        self.buses_listed = True

    def refresh_bus_list(self) -> None:
        """Rebuild the bus list if elements have been added since it was built."""
        # If the bus list is out of date, the engine crashes on a newly added element that names no
        # bus.
        if self.bus_list_stale:
            self.emit("ReprocessBuses")
        self.bus_list_stale = False

    def emit(self, command: str) -> None:
        """Append a command for the engine, with the file and line that it comes from."""
        self.bus_list_stale |= self.buses_listed and command.startswith("New")
        self.budget.spend("commands")
        self.budget.spend("bytes of commands", len(command))
        self.commands.append(command)
        self.places.append(self.place)

    def include(self, path: str) -> None:
        """Interpret every line of a file. Afterwards the current directory is the file's folder."""
        real_path = os.path.realpath(path)
        if real_path in self.include_stack:
            raise InputError(f"'{path}' includes itself, by way of this line. Remove the loop.")
        if len(self.include_stack) > limits.MAX_DEPTH:
            raise InputError(f"includes nest over {limits.MAX_DEPTH} deep. Flatten them.")
        self.include_stack.append(real_path)
        self.files.folder = os.path.dirname(path)
        for number, line in statements(self.files.lines(path)):
            self.place = f"{path}, line {number}"
            if arguments := list(self.line_arguments(line)):
                self.interpret(arguments)
        self.files.folder = os.path.dirname(path)
        self.include_stack.pop()

    def line_arguments(self, line: str) -> Iterator[Pair]:
        """Yield a line's (name, value) pairs. Stop at the first empty value, as OpenDSS does."""
        remaining = split_pairs(line)
        for name, value in remaining:
            self.budget.spend("words")
            if value in ("", '""', "''", "[]", "()", "{}"):
                if next(remaining, None):
                    self.notes.add("As in OpenDSS, an empty value ends these lines", self.place)
                return
            yield name, value

    def interpret(self, arguments: list[Pair]) -> None:
        """Interpret one line, which is a command or an assignment `Class.name.property=value`."""
        (name, value), rest = arguments[0], arguments[1:]
        if name:
            target, _, name = name.rpartition(".")
            if not target or self.elements.select(quote(target)):
                self.elements.continue_active([(name, value), *rest])
            return
        command = self.vocabulary.commands.full(self.plain_text(value))
        match key := command.lower():
            case "more" | "m" | "~":
                self.elements.continue_active(rest)
            case "new" | "edit" | "batchedit" | "select" | "open" | "close" | "enable" | "disable":
                label, word = rest[0] if rest else ("", "")
                named = key == "select" or "." in self.plain_text(word)
                if not (named and "object".startswith(label.lower()[:6])):
                    raise InputError(f"{command} names no element. Write {command} Class.name.")
                self.element_command(command, word, rest[1:])
            case "redirect" | "compile" if rest:
                folder = self.files.folder
                self.include(self.files.find(self.plain_text(rest[0][1])))
                if key == "redirect":
                    self.files.folder = folder
            case "cd" if rest:
                self.files.enter(self.plain_text(rest[0][1]))
            case "redirect" | "compile" | "cd":
                raise InputError(f"{command} has no path. Give one.")
            case "set":
                self.set_options(rest)
            case "solve" | "solveall":
                self.set_options([pair for pair in rest if pair[0] or pair[1].lower() != "all"])
                self.solve()
            case "clear" | "clearall":
                if self.commands:
                    self.emit("Clear")
                self.elements.clear()
                self.buses_listed = self.bus_list_stale = self.clock_set = False
                self.snapshot_mode = self.controls_enabled = True
            case "var":
                for name, value in rest:
                    if name:
                        self.variables.define(name, value)
            case "setkvbase":
                if len(rest) < 2:
                    raise InputError("SetkVBase lacks a value. Write SetkVBase bus=name kVLL=kV.")
                base = "kVLN" if rest[1][0].lower() == "kvln" else "kVLL"
                bus, voltage = (
                    self.checked_value("Bus", rest[0][1]),
                    self.checked_value(base, rest[1][1]),
                )
                self.emit(f"SetkVBase Bus={bus} {base}={voltage}")
            case _ if key in rules.PLAIN_COMMANDS:
                self.emit_bus_listing(rules.PLAIN_COMMANDS[key])
            case _ if key in rules.SKIPPED_COMMANDS:
                self.notes.add(rules.SKIPPED_COMMANDS[key], command)
            case _:
                raise rules.refused_command_error(command)

    def plain_text(self, value: str) -> str:
        """Return a value with its variables expanded and its quotes removed."""
        return unquote(self.variables.expand(value))

    def checked_value(self, name: str, value: str) -> str:
        """Return a value with its variables expanded, after checking that it is safe to emit."""
        value = self.variables.expand(value)
        rules.check_value(name, value)
        return value

    def element_command(self, command: str, word: str, arguments: list[Pair]) -> None:
        """Interpret a command that acts on the element or elements named by `word`."""
        elements = self.elements
        if command == "New":
            elements.new(word, arguments)
        elif command == "BatchEdit":
            elements.batch_edit(word, arguments)
        elif command in ("Enable", "Disable") and unquote(word).endswith(".*"):
            if (kind := elements.resolve_name(word)[0]) not in rules.UNNEEDED_CLASSES:
                self.emit(f"{command} {kind}.*")
        elif element := elements.select(word, required=command in ("Select", "Open", "Close")):
            if command == "Edit":
                elements.edit(element, arguments)
            elif command != "Select" and element.kind not in rules.UNNEEDED_CLASSES:
                # The first argument is the terminal and the second is the conductor, whatever their
                # names.
                numbers = [self.checked_value(command, value) for _, value in arguments[:2]]
                self.emit(" ".join([command, element.word, *numbers]))

    def set_options(self, arguments: list[Pair]) -> None:
        """Interpret the options of a Set or Solve command."""
        for option, value in self.vocabulary.options.spell(arguments):
            match key := option.lower():
                case "datapath":
                    self.files.enter(self.plain_text(value))
                case "object" | "element":
                    self.elements.select(value)
                case "class" | "type":
                    self.elements.default_kind = self.vocabulary.classes.full(
                        self.plain_text(value)
                    )
                case "allowduplicates":
                    self.elements.allow_duplicates = rules.is_yes(self.plain_text(value))
                case "mode":
                    self.snapshot_mode = self.plain_text(value).lower().startswith("s")
                    if self.clock_set:  # in OpenDSS, setting the mode resets the clock
                        self.emit("Set Hour=0 Sec=0")
                    if not self.snapshot_mode:
                        self.notes.add(
                            rules.STUDY_NOTE, f"Set mode={excerpt(self.plain_text(value))}"
                        )
                case _ if key in rules.OPTIONS and (self.snapshot_mode or key != "frequency"):
                    self.emit_option(rules.OPTIONS[key], self.checked_value(option, value))
                case _:
                    self.notes.add(rules.option_note(option), f"Set {option}")

    def emit_option(self, option: str, value: str) -> None:
        """Emit a Set command for one allowed option.

        The control mode is changed to Static unless it is Off, and iteration limits are capped.
        """
        if option == "ControlMode":
            mode = unquote(value).lower()
            self.controls_enabled = not mode.startswith("o")
            value = "Static" if self.controls_enabled else "Off"
            if mode[:1] not in ("o", "s", "e", "t", "m"):
                raise InputError(f"ControlMode is {excerpt(mode)}. Give Off or Static.")
            if mode[:1] not in ("o", "s"):
                self.notes.add(rules.STUDY_NOTE, f"the timing of ControlMode={excerpt(mode)}")
        self.clock_set |= option in rules.CLOCK_OPTIONS
        default = rules.VOLTAGE_LIMITS.get(option)
        if default and rules.parse_number(option, value) != default:
            self.notes.add(
                "Ignored, since the scenario's `voltage` sets the limits", f"Set {option}"
            )
        maximum = limits.MAX_ITERATIONS.get(option)
        if maximum and rules.parse_number(option, value) > maximum:
            self.notes.add("Lowered to the limit", f"{option}={maximum}")
            value = str(maximum)
        self.emit(f"Set {option}={value}")

    def solve(self) -> None:
        """Emit a Solve only in snapshot mode, and only if the circuit has controls that can act."""
        defined = self.elements.defined
        if not self.snapshot_mode:
            self.notes.add(rules.STUDY_NOTE, "Solve")
        elif self.controls_enabled and any(
            defined[kind] for kind in defined if kind.endswith(_CONTROL_SUFFIXES)
        ):
            self.notes.add("Solved as the file asks, so controls have acted", self.place)
            self.emit_bus_listing("Solve")
        elif self.commands[-1:] != ["MakeBusList"]:
            # Without controls, the only lasting effect of a power flow is the bus list, which
            # SetkVBase needs.
            self.emit_bus_listing("MakeBusList")

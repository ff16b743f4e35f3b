"""Read an OpenDSS master file, and all that it includes, into commands that define a circuit."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from psimbo.errors import InputError
from psimbo.io.circuits import limits, rules, values, vocabulary
from psimbo.io.circuits.elements import ElementReader, Stated
from psimbo.io.circuits.files import Files
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import Pair, bare, pairs, quote, shown, statements

# Classes that change taps, switches or set-points during a power flow.
_CONTROLS = ("Control", "Controller", "Dispatcher", "Relay", "Recloser", "Fuse")


@dataclass(frozen=True)
class Script:
    commands: tuple[str, ...]  # spelled out in full; none refers to a file
    places: tuple[str, ...]  # the file and line of each command
    paths: tuple[str, ...]  # every file that was read, the master first
    notes: tuple[str, ...]  # what was skipped or assumed
    stated: Stated  # the properties that the files set


def read(master: str) -> Script:
    """Read a circuit without running any of it. InputError names the place of a fault."""
    reader = _ScriptReader(os.fspath(master))
    try:
        reader.include(reader.files.master)
        reader.relist()
        reader.elements.note_shapes()
    except InputError as error:
        raise InputError(f"{reader.place}: {error}") from None
    if not reader.elements.circuit:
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
        self.words = vocabulary.load()
        self.reading: list[str] = []
        self.snapshot = self.controlled = True
        self.clock_set = False
        self.listed = self.added = False  # whether buses were listed, and elements added since

    def list_buses(self, command: str) -> None:
        """Emit a command that goes through the whole circuit."""
        self.budget.spend("power flows")
        self.relist()
        self.emit(command)
        self.listed = True

    def relist(self) -> None:
        # The engine crashes on an element that came after its list of buses and names no bus.
        if self.added:
            self.emit("ReprocessBuses")
        self.added = False

    def emit(self, command: str) -> None:
        self.added |= self.listed and command.startswith("New")
        self.budget.spend("commands")
        self.budget.spend("bytes of commands", len(command))
        self.commands.append(command)
        self.places.append(self.place)

    def include(self, path: str) -> None:
        real = os.path.realpath(path)
        if real in self.reading:
            raise InputError(f"'{path}' includes itself, by way of this line. Remove the loop.")
        if len(self.reading) > limits.MAX_DEPTH:
            raise InputError(f"includes nest over {limits.MAX_DEPTH} deep. Flatten them.")
        self.reading.append(real)
        self.files.folder = os.path.dirname(path)
        for number, line in statements(self.files.lines(path)):
            self.place = f"{path}, line {number}"
            if given := list(self.pairs(line)):
                self.run(given)
        self.files.folder = os.path.dirname(path)
        self.reading.pop()

    def pairs(self, line: str) -> Iterator[Pair]:
        found = pairs(line)
        for name, value in found:
            self.budget.spend("words")
            if value in ("", '""', "''", "[]", "()", "{}"):
                if next(found, None):
                    self.notes.add("As in OpenDSS, an empty value ends these lines", self.place)
                return
            yield name, value

    def run(self, given: list[Pair]) -> None:
        (name, value), rest = given[0], given[1:]
        if name:
            target, _, name = name.rpartition(".")
            if not target or self.elements.select(quote(target)):
                self.elements.more([(name, value), *rest])
            return
        command = self.words.commands.full(self.text(value))
        match key := command.lower():
            case "more" | "m" | "~":
                self.elements.more(rest)
            case "new" | "edit" | "batchedit" | "select" | "open" | "close" | "enable" | "disable":
                label, word = rest[0] if rest else ("", "")
                named = key == "select" or "." in self.text(word)
                if not (named and "object".startswith(label.lower()[:6])):
                    raise InputError(f"{command} names no element. Write {command} Class.name.")
                self.change(command, word, rest[1:])
            case "redirect" | "compile" if rest:
                folder = self.files.folder
                self.include(self.files.find(self.text(rest[0][1])))
                if key == "redirect":
                    self.files.folder = folder
            case "cd" if rest:
                self.files.enter(self.text(rest[0][1]))
            case "redirect" | "compile" | "cd":
                raise InputError(f"{command} has no path. Give one.")
            case "set":
                self.set(rest)
            case "solve" | "solveall":
                self.set([pair for pair in rest if pair[0] or pair[1].lower() != "all"])
                self.solve()
            case "clear" | "clearall":
                if self.commands:
                    self.emit("Clear")
                self.elements.clear()
                self.listed = self.added = self.clock_set = False
                self.snapshot = self.controlled = True
            case "var":
                for name, value in rest:
                    if name:
                        self.variables.define(name, value)
            case "setkvbase":
                if len(rest) < 2:
                    raise InputError("SetkVBase lacks a value. Write SetkVBase bus=name kVLL=kV.")
                base = "kVLN" if rest[1][0].lower() == "kvln" else "kVLL"
                bus, voltage = self.value("Bus", rest[0][1]), self.value(base, rest[1][1])
                self.emit(f"SetkVBase Bus={bus} {base}={voltage}")
            case _ if key in rules.PLAIN_COMMANDS:
                self.list_buses(rules.PLAIN_COMMANDS[key])
            case _ if key in rules.SKIPPED_COMMANDS:
                self.notes.add(rules.SKIPPED_COMMANDS[key], command)
            case _:
                raise rules.refusal(command)

    def text(self, value: str) -> str:
        return bare(self.variables.expand(value))

    def value(self, name: str, value: str) -> str:
        value = self.variables.expand(value)
        rules.check_value(name, value)
        return value

    def change(self, command: str, word: str, given: list[Pair]) -> None:
        elements = self.elements
        if command == "New":
            elements.new(word, given)
        elif command == "BatchEdit":
            elements.batch_edit(word, given)
        elif command in ("Enable", "Disable") and bare(word).endswith(".*"):
            if (kind := elements.split(word)[0]) not in rules.UNNEEDED_CLASSES:
                self.emit(f"{command} {kind}.*")
        elif element := elements.select(word, required=command in ("Select", "Open", "Close")):
            if command == "Edit":
                elements.edit(element, given)
            elif command != "Select" and element.kind not in rules.UNNEEDED_CLASSES:
                # The terminal, then the conductor, whatever names they are given.
                numbers = [self.value(command, value) for _, value in given[:2]]
                self.emit(" ".join([command, element.word, *numbers]))

    def set(self, given: list[Pair]) -> None:
        for option, value in self.words.options.spell(given):
            match key := option.lower():
                case "datapath":
                    self.files.enter(self.text(value))
                case "object" | "element":
                    self.elements.select(value)
                case "class" | "type":
                    self.elements.kind = self.words.classes.full(self.text(value))
                case "allowduplicates":
                    self.elements.duplicates = rules.is_yes(self.text(value))
                case "mode":
                    self.snapshot = self.text(value).lower().startswith("s")
                    if self.clock_set:  # in OpenDSS, setting the mode resets the clock
                        self.emit("Set Hour=0 Sec=0")
                    if not self.snapshot:
                        self.notes.add(rules.STUDY, f"Set mode={shown(self.text(value))}")
                case _ if key in rules.OPTIONS and (self.snapshot or key != "frequency"):
                    self.option(rules.OPTIONS[key], self.value(option, value))
                case _:
                    self.notes.add(rules.option_note(option), f"Set {option}")

    def option(self, option: str, value: str) -> None:
        if option == "ControlMode":
            mode = bare(value).lower()
            self.controlled = not mode.startswith("o")
            value = "Static" if self.controlled else "Off"
            if mode[:1] not in ("o", "s", "e", "t", "m"):
                raise InputError(f"ControlMode is {shown(mode)}. Give Off or Static.")
            if mode[:1] not in ("o", "s"):
                self.notes.add(rules.STUDY, f"the timing of ControlMode={shown(mode)}")
        self.clock_set |= option in rules.CLOCK
        usual = rules.VOLTAGE_LIMITS.get(option)
        if usual and rules.number(option, value) != usual:
            self.notes.add(
                "Ignored, since the scenario's `voltage` sets the limits", f"Set {option}"
            )
        most = limits.MAX_ITERATIONS.get(option)
        if most and rules.number(option, value) > most:
            self.notes.add("Lowered to the limit", f"{option}={most}")
            value = str(most)
        self.emit(f"Set {option}={value}")

    def solve(self) -> None:
        known = self.elements.known
        if not self.snapshot:
            self.notes.add(rules.STUDY, "Solve")
        elif self.controlled and any(known[kind] for kind in known if kind.endswith(_CONTROLS)):
            self.notes.add("Solved as the file asks, so controls have acted", self.place)
            self.list_buses("Solve")
        elif self.commands[-1:] != ["MakeBusList"]:
            # All that a power flow without controls leaves behind. SetkVBase needs it.
            self.list_buses("MakeBusList")

"""The objects that a script has defined, and the commands that define and change them."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from psimbo.errors import InputError
from psimbo.io.circuits import limits, rules, shapes, values, vocabulary
from psimbo.io.circuits.files import Files
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import Pair, bare, quote, shown

# The two arrays that a curve's file fills.
_COLUMNS = {"XYcurve": ("XArray", "YArray"), "GrowthShape": ("Year", "Mult")}
# The engine crashes if a geometry is given these before its number of conductors.
_OF_CONDUCTORS = ("Cond", "Wire", "CNCable", "TSCable", "X", "H", "Units")
# What it costs to try a name at all, in steps of a pattern.
_STEPS_PER_NAME = 500
_LOAD_SIZES = ("kVA", "XfkVA", "kWh")  # each replaces a Load's kW
_WITH_SHAPES_IN_KW = ("Load", "Generator")

# By class and then by element, in lower case: each property that was set, the latest last.
Stated = dict[str, dict[str, dict[str, str]]]


@dataclass
class Element:
    kind: str
    name: str
    points: int | None = None  # of a curve
    conductors: int = 0  # of a geometry
    stated: dict[str, str] = field(default_factory=dict)  # its properties, the latest last
    at_peak: bool = False  # whether its kW is still the peak of its shape

    @property
    def word(self) -> str:
        text = f"{self.kind}.{self.name}"
        return text if quote(text) == text or '"' in text else f'"{text}"'


class ElementReader:
    def __init__(
        self,
        files: Files,
        variables: values.Variables,
        budget: limits.Budget,
        notes: Notes,
        emit: Callable[[str], None],
    ) -> None:
        self._files, self._variables, self._budget = files, variables, budget
        self._notes, self._emit = notes, emit
        self._words = vocabulary.load()
        self.clear()

    def clear(self) -> None:
        self.known = {
            kind: {name.lower(): Element(kind, name) for name in names}
            for kind, names in self._words.built_in.items()
        }
        self._shapes: dict[str, shapes.LoadShape] = {}
        self.circuit = self.duplicates = False
        self.kind = ""  # the class of a name that is given without one
        # What `~` continues is the element last named, or else the one that it is `like`.
        self.active: Element | None = None
        self._named: Element | None = None

    def stated(self) -> Stated:
        """Return the properties that were set, by class and by element. The latest comes last."""
        return {
            kind: {name: element.stated for name, element in elements.items()}
            for kind, elements in self.known.items()
            if elements and kind not in rules.UNNEEDED_CLASSES
        }

    def split(self, word: str) -> tuple[str, str]:
        kind, dot, name = bare(self._variables.expand(word)).partition(".")
        if not dot:
            kind, name = self.kind, kind
        name = bare(self._variables.expand(quote(name)))
        if not (kind and name) or len(name) > limits.MAX_NAME or not name.isprintable():
            raise InputError(
                f"{shown(word)} names no element. Write Class.name, in at most "
                f"{limits.MAX_NAME} characters."
            )
        self.kind = self._words.classes.full(kind)
        return self.kind, name

    def select(self, word: str, required: bool = True) -> Element | None:
        kind, name = self.split(word)
        if kind == "Circuit":
            self._notes.add("As in OpenDSS, a circuit is changed only as Vsource.source", name)
            return None
        blank = Element(kind, name) if kind in rules.UNNEEDED_CLASSES else None
        self.active = self._named = self.known[kind].get(name.lower(), blank)
        if self.active is None and required:
            raise InputError(f"{kind}.{name} is not defined. Define it first, with New.")
        if self.active is None:
            self._notes.add("Not defined, so not changed, as in OpenDSS", f"{kind}.{name}")
        return self.active

    def new(self, word: str, given: Iterable[Pair]) -> None:
        kind, name = self.split(word)
        if kind == "Circuit":
            if self.circuit:
                raise InputError("this is a second circuit. Remove it, or put Clear before it.")
            self.circuit, self.kind = True, "Vsource"
            self.active = self._named = self.known["Vsource"]["source"]
            self._write(f"New {Element(kind, name).word}", self._settings(self.active, given))
        elif existing := self.known[kind].get(name.lower()):
            # OpenDSS takes a second line code or curve as an edit, but warns of a second element.
            if kind not in rules.UNNEEDED_CLASSES and (kind, "Enabled") in self._words.types:
                if self.duplicates:
                    raise InputError(
                        f"{kind}.{name} is defined twice, and AllowDuplicates is not supported. "
                        "Rename one."
                    )
                self._notes.add("Defined twice, so the second changes the first", existing.word)
            self.edit(existing, given)
        else:
            element = self.known[kind][name.lower()] = Element(kind, name)
            self._budget.spend("elements", kind not in rules.UNNEEDED_CLASSES)
            self.edit(element, given, "New")

    def edit(self, element: Element, given: Iterable[Pair], verb: str = "Edit") -> None:
        self.active = self._named = element
        if element.kind in rules.UNNEEDED_CLASSES:
            self._notes.add(rules.UNNEEDED, element.kind)
            if element.kind == "LoadShape":
                shape = self._shapes.setdefault(element.name.lower(), shapes.LoadShape())
                shape.edit(self._files.folder, given, self._shapes)
        elif (settings := list(self._settings(element, given))) or verb == "New":
            self._write(f"{verb} {element.word}", settings)

    def batch_edit(self, word: str, given: list[Pair]) -> None:
        kind, pattern = self.split(word)
        if any(not name and value.lower() == "where" for name, value in given):
            raise InputError("BatchEdit with `where` is not supported. Edit each element.")
        matches = _pattern(pattern).search
        elements = self.known.get(kind, {}).values()
        self._budget.spend("steps", _steps(pattern, (element.name for element in elements)))
        for element in elements:
            if matches(element.name):
                self._budget.spend("words", len(given))
                self.edit(element, given)
            self.active = self._named = element

    def more(self, given: list[Pair]) -> None:
        if not given:
            return
        if self.active is None:
            raise InputError("this line continues no element. Define one before it, with New.")
        if self._named and self._named is not self.active:
            self._notes.add(
                "As in OpenDSS, a line that continues one with like= changes the original",
                f"{self.active.word}, not {self._named.word}",
            )
        self.edit(self.active, given)

    def _write(self, start: str, settings: Iterable[Pair]) -> None:
        self._emit(" ".join([start, *(f"{name}={value}" for name, value in settings)]))

    def _settings(self, element: Element, given: Iterable[Pair]) -> Iterator[Pair]:
        kind = element.kind
        for name, value in self._words.properties[kind].spell(given):
            if note := rules.SKIPPED_PROPERTIES.get(name):
                self._notes.add(note, f"{name} of {kind}")
                if name in rules.SHAPES:
                    self._remember(element, name, self._variables.expand(value))
                    yield from self._peak_of_shape(element, element.stated[name])
                continue
            value = self._variables.expand(value)
            if name in rules.LIBRARIES and bare(value).strip().lower() in ("", "none"):
                continue
            settings = [(name, value)]
            if kind in _COLUMNS and self._words.types[kind, name] == "File":
                rows = values.table(self._files, name, bare(value), 2)[: element.points]
                settings = [("NPts", str(len(rows)))] + [
                    (array, values.column_of(rows, index, value))
                    for index, array in enumerate(_COLUMNS[kind])
                ]
            elif "=" in value and name not in rules.LIBRARIES:
                settings = [(name, values.array(self._files, value, element.points or 0))]
            for setting in settings:
                rules.check_property(kind, *setting)
                yield setting
            self._remember(element, name, value)

    def _remember(self, element: Element, name: str, value: str) -> None:
        element.stated.pop(name, None)
        element.stated[name] = bare(value)
        element.at_peak &= name != "kW" and (element.kind != "Load" or name not in _LOAD_SIZES)
        if name == "NPts":
            element.points = round(rules.number(name, value))
        elif name == "NConds":
            element.conductors = round(rules.number(name, value))
        elif name == "Like":
            self.active = self.known[element.kind].get(bare(value).lower(), element)
            element.points, element.conductors = self.active.points, self.active.conductors
            element.stated, element.at_peak = dict(self.active.stated), self.active.at_peak
        if element.kind == "LineGeometry" and name in _OF_CONDUCTORS and not element.conductors:
            raise InputError(f"{name} comes before the number of conductors. Give NConds first.")

    def _peak_of_shape(self, element: Element, name: str) -> Iterator[Pair]:
        """Yield the powers that OpenDSS gives a Load or a Generator when it names a shape in kW."""
        shape = self._shapes.get(name.lower())
        if not (shape and shape.actual and element.kind in _WITH_SHAPES_IN_KW):
            return
        try:
            active, reactive = shapes.peak_power(shape, self._files, self._variables)
        except InputError as error:
            raise InputError(
                f"{element.word} takes its kW from LoadShape.{name}, which has UseActual, but "
                f"{error}"
            ) from None
        latest = [own for own in element.stated if own in ("PF", "kvar")][-1:]
        keeps_power_factor = element.kind == "Load" and latest == ["PF"]
        for setting in [("kW", repr(active)), ("kvar", repr(reactive))][: 2 - keeps_power_factor]:
            self._remember(element, *setting)
            yield setting
        element.at_peak = True

    def note_shapes(self) -> None:
        """Say which kW each element with a shape in kW has, once all commands are read."""
        actual = {name for name, shape in self._shapes.items() if shape.actual}
        for kind in _WITH_SHAPES_IN_KW:
            for element in self.known[kind].values():
                if element.at_peak:
                    self._notes.add(
                        "As in OpenDSS, the kW of these is the peak of their shape with UseActual",
                        element.word,
                    )
                elif any(element.stated.get(own, "").lower() in actual for own in rules.SHAPES):
                    self._notes.add(
                        "As in a snapshot of OpenDSS, these keep their own kW, although their "
                        "shape has UseActual. For its peak, name the shape after kW and UseActual",
                        element.word,
                    )


def _steps(pattern: str, names: Iterable[str]) -> int:
    """Bound the work of a pattern that repeats no group: every way to share out a name's letters
    among the repeats, times every choice."""
    repeats = 1 + sum(map(pattern.count, "*+{"))
    choices = 2 ** pattern.count("?") * (1 + pattern.count("|")) ** max(1, pattern.count("("))
    return sum(_STEPS_PER_NAME + choices * math.comb(len(n) + repeats, repeats) for n in names)


def _pattern(text: str) -> re.Pattern[str]:
    if re.search(r"\)[*+{]|\(\?\w*x", text):
        raise InputError(f"the pattern {shown(text)} could take too long. Repeat no group.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return re.compile(text, re.IGNORECASE)
    except (re.error, OverflowError) as error:
        raise InputError(
            f"{shown(text)} is no pattern ({error}). For all, write Class..*"
        ) from None

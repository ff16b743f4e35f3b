"""Track the objects that a script defines, and translate the commands that create or edit them."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from psimbo.errors import InputError
from psimbo.io.circuits import limits, rules, shapes, values, vocabulary
from psimbo.io.circuits.files import Files
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import Pair, excerpt, quote, unquote

# Maps each class of curve to the two array properties that are filled from the two columns of a
# data file.
_CURVE_ARRAYS = {"XYcurve": ("XArray", "YArray"), "GrowthShape": ("Year", "Mult")}
# The engine crashes if a LineGeometry is given one of these properties before NConds.
_CONDUCTOR_PROPERTIES = ("Cond", "Wire", "CNCable", "TSCable", "X", "H", "Units")
# The fixed cost of testing one name against a BatchEdit pattern. The unit is one step of the
# regular expression matcher.
_STEPS_PER_NAME = 500
_LOAD_SIZES = ("kVA", "XfkVA", "kWh")  # setting any of these overrides a Load's kW
_WITH_SHAPES_IN_KW = ("Load", "Generator")  # these classes can take their kW from a load shape

# The properties that are assigned in the files, stored as
# stated[class][lower-case element name][property] = value. The properties of an element are in the
# order in which they were last set.
Stated = dict[str, dict[str, dict[str, str]]]


@dataclass
class Element:
    """The record of one OpenDSS object, with the properties that the script has set so far."""

    kind: str
    name: str
    points: int | None = None  # NPts, for a curve
    conductors: int = 0  # NConds, for a LineGeometry
    stated: dict[str, str] = field(default_factory=dict)  # in the order last set
    at_peak: bool = False  # whether kW was set to the load shape's peak and not changed since

    @property
    def word(self) -> str:
        """Return `Class.name` as one word of a command, in quotes where necessary."""
        text = f"{self.kind}.{self.name}"
        return text if quote(text) == text or '"' in text else f'"{text}"'


class ElementReader:
    """An interpreter of New, Edit, BatchEdit and continuation (`~`) commands.

    The reader checks each property against the rules, resolves variables and data files, and passes
    the resulting command to `emit`.
    """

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
        self._vocabulary = vocabulary.load()
        self.clear()

    def clear(self) -> None:
        """Forget all objects except the built-in ones, as the Clear command does."""
        self.defined = {
            kind: {name.lower(): Element(kind, name) for name in names}
            for kind, names in self._vocabulary.built_in.items()
        }
        self._shapes: dict[str, shapes.LoadShape] = {}
        self.has_circuit = self.allow_duplicates = False
        self.default_kind = ""  # the class of a name that is given without one
        # A line that starts with `~` sets further properties of the active element, which is
        # normally the element last named. After a copy with `Like`, the original is active instead
        # of the copy.
        self.active: Element | None = None
        self._last_named: Element | None = None

    def stated(self) -> Stated:
        """Return the properties that the script has set, by class and by element."""
        return {
            kind: {name: element.stated for name, element in elements.items()}
            for kind, elements in self.defined.items()
            if elements and kind not in rules.UNNEEDED_CLASSES
        }

    def resolve_name(self, word: str) -> tuple[str, str]:
        """Return the class and the name in `Class.name`.

        That class becomes the default for later names that are given without a class.
        """
        kind, dot, name = unquote(self._variables.expand(word)).partition(".")
        if not dot:
            kind, name = self.default_kind, kind
        name = unquote(self._variables.expand(quote(name)))
        if not (kind and name) or len(name) > limits.MAX_NAME or not name.isprintable():
            raise InputError(
                f"{excerpt(word)} names no element. Write Class.name, in at most "
                f"{limits.MAX_NAME} characters."
            )
        self.default_kind = self._vocabulary.classes.full(kind)
        return self.default_kind, name

    def select(self, word: str, required: bool = True) -> Element | None:
        """Make the named element active and return it, or return None if there is none.

        An undefined element is an error if it is `required`. Otherwise a note tells the user.
        """
        kind, name = self.resolve_name(word)
        if kind == "Circuit":
            self._notes.add("As in OpenDSS, a circuit is changed only as Vsource.source", name)
            return None
        placeholder = Element(kind, name) if kind in rules.UNNEEDED_CLASSES else None
        self.active = self._last_named = self.defined[kind].get(name.lower(), placeholder)
        if self.active is None and required:
            raise InputError(f"{kind}.{name} is not defined. Define it first, with New.")
        if self.active is None:
            self._notes.add("Not defined, so not changed, as in OpenDSS", f"{kind}.{name}")
        return self.active

    def new(self, word: str, arguments: Iterable[Pair]) -> None:
        """Define the circuit or an element. A second definition of an element edits the first."""
        kind, name = self.resolve_name(word)
        if kind == "Circuit":
            if self.has_circuit:
                raise InputError("this is a second circuit. Remove it, or put Clear before it.")
            self.has_circuit, self.default_kind = True, "Vsource"
            self.active = self._last_named = self.defined["Vsource"]["source"]
            self._emit_command(
                f"New {Element(kind, name).word}", self._resolve_settings(self.active, arguments)
            )
        elif existing := self.defined[kind].get(name.lower()):
            # OpenDSS silently edits a line code or curve that is defined again. It gives a warning
            # only if a circuit element is defined again.
            if kind not in rules.UNNEEDED_CLASSES and (kind, "Enabled") in self._vocabulary.types:
                if self.allow_duplicates:
                    raise InputError(
                        f"{kind}.{name} is defined twice, and AllowDuplicates is not supported. "
                        "Rename one."
                    )
                self._notes.add("Defined twice, so the second changes the first", existing.word)
            self.edit(existing, arguments)
        else:
            element = self.defined[kind][name.lower()] = Element(kind, name)
            self._budget.spend("elements", kind not in rules.UNNEEDED_CLASSES)
            self.edit(element, arguments, "New")

    def edit(self, element: Element, arguments: Iterable[Pair], verb: str = "Edit") -> None:
        """Emit a command that sets an element's properties.

        No command is emitted for the classes that a simulation does not need, such as LoadShape.
        """
        self.active = self._last_named = element
        if element.kind in rules.UNNEEDED_CLASSES:
            self._notes.add(rules.UNNEEDED_NOTE, element.kind)
            if element.kind == "LoadShape":
                shape = self._shapes.setdefault(element.name.lower(), shapes.LoadShape())
                shape.edit(self._files.folder, arguments, self._shapes)
        elif (settings := list(self._resolve_settings(element, arguments))) or verb == "New":
            self._emit_command(f"{verb} {element.word}", settings)

    def batch_edit(self, word: str, arguments: list[Pair]) -> None:
        """Edit every element whose name matches the regular expression in `Class.pattern`."""
        kind, pattern = self.resolve_name(word)
        if any(not name and value.lower() == "where" for name, value in arguments):
            raise InputError("BatchEdit with `where` is not supported. Edit each element.")
        matches = _compile_pattern(pattern).search
        elements = self.defined.get(kind, {}).values()
        self._budget.spend(
            "steps", _worst_case_steps(pattern, (element.name for element in elements))
        )
        for element in elements:
            if matches(element.name):
                self._budget.spend("words", len(arguments))
                self.edit(element, arguments)
            self.active = self._last_named = element

    def continue_active(self, arguments: list[Pair]) -> None:
        """Set further properties of the active element, as the `~` and More commands do."""
        if not arguments:
            return
        if self.active is None:
            raise InputError("this line continues no element. Define one before it, with New.")
        if self._last_named and self._last_named is not self.active:
            self._notes.add(
                "As in OpenDSS, a line that continues one with like= changes the original",
                f"{self.active.word}, not {self._last_named.word}",
            )
        self.edit(self.active, arguments)

    def _emit_command(self, start: str, settings: Iterable[Pair]) -> None:
        self._emit(" ".join([start, *(f"{name}={value}" for name, value in settings)]))

    def _resolve_settings(self, element: Element, arguments: Iterable[Pair]) -> Iterator[Pair]:
        """Yield the checked (property, value) pairs to emit, with variables and files resolved."""
        kind = element.kind
        for name, value in self._vocabulary.properties[kind].spell(arguments):
            if note := rules.SKIPPED_PROPERTIES.get(name):
                self._notes.add(note, f"{name} of {kind}")
                if name in rules.SHAPE_PROPERTIES:
                    self._record_property(element, name, self._variables.expand(value))
                    yield from self._peak_of_shape(element, element.stated[name])
                continue
            value = self._variables.expand(value)
            if name in rules.LIBRARIES and unquote(value).strip().lower() in ("", "none"):
                continue
            settings = [(name, value)]
            if kind in _CURVE_ARRAYS and self._vocabulary.types[kind, name] == "File":
                rows = values.read_table(self._files, name, unquote(value), 2)[: element.points]
                settings = [("NPts", str(len(rows)))] + [
                    (array, values.format_column(rows, index, value))
                    for index, array in enumerate(_CURVE_ARRAYS[kind])
                ]
            elif "=" in value and name not in rules.LIBRARIES:
                settings = [(name, values.inline_array(self._files, value, element.points or 0))]
            for setting in settings:
                rules.check_property(kind, *setting)
                yield setting
            self._record_property(element, name, value)

    def _record_property(self, element: Element, name: str, value: str) -> None:
        """Record a property's value, and mirror the side effects that it has in the engine."""
        element.stated.pop(name, None)
        element.stated[name] = unquote(value)
        element.at_peak &= name != "kW" and (element.kind != "Load" or name not in _LOAD_SIZES)
        if name == "NPts":
            element.points = round(rules.parse_number(name, value))
        elif name == "NConds":
            element.conductors = round(rules.parse_number(name, value))
        elif name == "Like":
            self.active = self.defined[element.kind].get(unquote(value).lower(), element)
            element.points, element.conductors = self.active.points, self.active.conductors
            element.stated, element.at_peak = dict(self.active.stated), self.active.at_peak
        if (
            element.kind == "LineGeometry"
            and name in _CONDUCTOR_PROPERTIES
            and not element.conductors
        ):
            raise InputError(f"{name} comes before the number of conductors. Give NConds first.")

    def _peak_of_shape(self, element: Element, name: str) -> Iterator[Pair]:
        """Yield the kW and kvar that OpenDSS gives an element whose load shape is in kW.

        Only a Load or a Generator is affected. A Load whose PF was set more recently than its kvar
        keeps its power factor, so it gets only the kW.
        """
        shape = self._shapes.get(name.lower())
        if not (shape and shape.use_actual and element.kind in _WITH_SHAPES_IN_KW):
            return
        try:
            active, reactive = shapes.peak_power(shape, self._files, self._variables)
        except InputError as error:
            raise InputError(
                f"{element.word} takes its kW from LoadShape.{name}, which has UseActual, but "
                f"{error}"
            ) from None
        latest = [key for key in element.stated if key in ("PF", "kvar")][-1:]
        keeps_power_factor = element.kind == "Load" and latest == ["PF"]
        for setting in [("kW", repr(active)), ("kvar", repr(reactive))][: 2 - keeps_power_factor]:
            self._record_property(element, *setting)
            yield setting
        element.at_peak = True

    def note_shapes(self) -> None:
        """Add notes that say which kW an element gets if its load shape is in kW.

        Call this after the whole script has been read.
        """
        shapes_in_kw = {name for name, shape in self._shapes.items() if shape.use_actual}
        for kind in _WITH_SHAPES_IN_KW:
            for element in self.defined[kind].values():
                if element.at_peak:
                    self._notes.add(
                        "As in OpenDSS, the kW of these is the peak of their shape with UseActual",
                        element.word,
                    )
                elif any(
                    element.stated.get(key, "").lower() in shapes_in_kw
                    for key in rules.SHAPE_PROPERTIES
                ):
                    self._notes.add(
                        "As in a snapshot of OpenDSS, these keep their own kW, although their "
                        "shape has UseActual. For its peak, name the shape after kW and UseActual",
                        element.word,
                    )


def _worst_case_steps(pattern: str, names: Iterable[str]) -> int:
    """Return an upper bound on the steps needed to match a pattern against all the names.

    The pattern must not apply a repetition operator (*, + or {}) to a group. The bound for one name
    is a · C(n + r, r), where C is the binomial coefficient. Here n is the name's length, r is one
    more than the number of repetition operators, and a is the number of ways to choose among the
    pattern's alternatives (| and ?).
    """
    repeats = 1 + sum(map(pattern.count, "*+{"))
    choices = 2 ** pattern.count("?") * (1 + pattern.count("|")) ** max(1, pattern.count("("))
    return sum(
        _STEPS_PER_NAME + choices * math.comb(len(name) + repeats, repeats) for name in names
    )


def _compile_pattern(text: str) -> re.Pattern[str]:
    """Compile a BatchEdit pattern, and refuse one that could backtrack exponentially."""
    if re.search(r"\)[*+{]|\(\?\w*x", text):
        raise InputError(f"the pattern {excerpt(text)} could take too long. Repeat no group.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return re.compile(text, re.IGNORECASE)
    except (re.error, OverflowError) as error:
        raise InputError(
            f"{excerpt(text)} is no pattern ({error}). For all, write Class..*"
        ) from None

"""List the engine's commands, options, classes and properties, and expand abbreviated names."""

import functools
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from psimbo.errors import InputError, suggest_name
from psimbo.io.circuits import context
from psimbo.io.circuits.syntax import Pair, excerpt


class Names:
    """An ordered list of names, in which a word is looked up by OpenDSS's rules.

    Case is ignored, and an abbreviation stands for the first name that starts with it. `category`
    says what the names are, such as "command", for error messages.
    """

    def __init__(self, category: str, names: Iterable[str], abbreviated: bool = True) -> None:
        self.category, self.names = category, list(names)
        self._index: dict[str, int] = {}
        for index, name in enumerate(self.names if abbreviated else ()):
            for end in range(1, len(name)):
                self._index.setdefault(name[:end].lower(), index)
        self._index |= {name.lower(): index for index, name in enumerate(self.names)}

    def index(self, word: str) -> int:
        """Return the position of a name or an abbreviation, or raise InputError if unknown."""
        index = self._index.get(word.lower())
        if index is None:
            hint = suggest_name(word[:50], self.names)
            if len(hint) > 200:
                hint = "Correct or remove it."
            raise InputError(f"{excerpt(word)} is not a known {self.category}. {hint}")
        return index

    def full(self, word: str) -> str:
        """Return the full name that a word stands for."""
        return self.names[self.index(word)]

    def spell(self, arguments: Iterable[Pair]) -> Iterator[Pair]:
        """Yield each (name, value) pair with its name spelled out in full.

        A value without a name is positional. It gets the name that comes next in this list, after
        the name of the previous value.
        """
        index = -1
        for word, value in arguments:
            if value.startswith("/*"):
                raise InputError("/* opens a comment only at the start of a line. Use ! here.")
            index = self.index(word) if word else index + 1
            if index == len(self.names):
                raise InputError(
                    f"{excerpt(value)} belongs to no {self.category}. Write name=value."
                )
            yield self.names[index], value


@dataclass(frozen=True)
class Vocabulary:
    """All the names that the installed engine knows."""

    commands: Names
    options: Names
    classes: Names
    properties: dict[str, Names]  # by class
    # Maps (class, property) to the property's type. The type is "File" if the property names a
    # file.
    types: dict[tuple[str, str], str]
    built_in: dict[str, list[str]]  # by class, the objects that every circuit starts with


@functools.cache
def load() -> Vocabulary:
    """Return the vocabulary, which is read once from the engine's schema."""
    engine = context.new()
    util, executive = engine._api_util, engine.Executive
    classes = json.loads(util.get_string(util.lib.DSS_ExtractSchema(util.ctx, False)))["classes"]
    engine.Text.Command = "New Circuit.empty"
    properties, types, built_in = {}, {}, {}
    for entry in classes:
        kind, fields = entry["name"], entry["properties"]
        properties[kind] = Names(f"property of {kind}", (field["name"] for field in fields))
        for field in fields:
            types[kind, field["name"]] = "File" if "IsFilename" in field["flags"] else field["type"]
        engine.SetActiveClass(kind)
        built_in[kind] = list(engine.ActiveClass.AllNames) if engine.ActiveClass.Count else []
    return Vocabulary(
        Names("command", (executive.Command(i + 1) for i in range(executive.NumCommands))),
        Names("option of Set", (executive.Option(i + 1) for i in range(executive.NumOptions))),
        Names("class", [*properties, "Circuit"], abbreviated=False),
        properties,
        types,
        built_in,
    )

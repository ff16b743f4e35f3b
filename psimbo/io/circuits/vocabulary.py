"""The engine's commands, options, classes and properties, and how it reads abbreviations."""

import functools
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from psimbo.errors import InputError, suggest
from psimbo.io.circuits import context
from psimbo.io.circuits.syntax import Pair, shown


class Names:
    """An ordered list of names. An abbreviation means the first that starts with it."""

    def __init__(self, what: str, names: Iterable[str], abbreviated: bool = True) -> None:
        self.what, self.names = what, list(names)
        self._index: dict[str, int] = {}
        for index, name in enumerate(self.names if abbreviated else ()):
            for end in range(1, len(name)):
                self._index.setdefault(name[:end].lower(), index)
        self._index |= {name.lower(): index for index, name in enumerate(self.names)}

    def index(self, word: str) -> int:
        index = self._index.get(word.lower())
        if index is None:
            cure = suggest(word[:50], self.names)
            if len(cure) > 200:
                cure = "Correct or remove it."
            raise InputError(f"{shown(word)} is not a known {self.what}. {cure}")
        return index

    def full(self, word: str) -> str:
        return self.names[self.index(word)]

    def spell(self, given: Iterable[Pair]) -> Iterator[Pair]:
        """Name each value in full. One without a name belongs to the name after the last."""
        index = -1
        for word, value in given:
            if value.startswith("/*"):
                raise InputError("/* opens a comment only at the start of a line. Use ! here.")
            index = self.index(word) if word else index + 1
            if index == len(self.names):
                raise InputError(f"{shown(value)} belongs to no {self.what}. Write name=value.")
            yield self.names[index], value


@dataclass(frozen=True)
class Vocabulary:
    commands: Names
    options: Names
    classes: Names
    properties: dict[str, Names]
    types: dict[tuple[str, str], str]  # by class and property; "File" for a file's name
    built_in: dict[str, list[str]]  # by class, the objects that every circuit starts with


@functools.cache
def load() -> Vocabulary:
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

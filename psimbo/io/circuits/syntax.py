"""Lines and words as OpenDSS divides them. A value keeps its quotes, which ask for arithmetic."""

import re
from collections.abc import Iterator

from psimbo.errors import InputError

_CLOSERS = {"[": "]", "(": ")", '"': '"', "'": "'", "{": "}"}
_QUOTED = "|".join(rf"\{start}[^\{end}]*+\{end}?+" for start, end in _CLOSERS.items())
_BARE = r"""(?![\[("'{])(?:[^ \t,=!/]++|/(?!/))*+"""
_WORD = rf"(?>{_QUOTED}|{_BARE})"
# After a quoted value with a name, the engine takes a comma only if no space comes before it.
_PAIR = re.compile(
    rf"[ \t]*+(?:({_WORD})[ \t]*+=[ \t]*+(?:({_QUOTED})|({_BARE})[ \t]*+)[,=]?"
    rf"|({_WORD})[ \t]*+,?)"
)
_PLAIN = re.compile(_BARE)

Pair = tuple[str, str]


def pairs(line: str) -> Iterator[Pair]:
    """Yield each name and value up to a comment. The name is empty where a value has none."""
    for match in _PAIR.finditer(line):
        name, quoted, plain, alone = match.groups("")
        value = quoted or plain or alone
        if not (name or value or match[0].strip(" \t")):
            return
        closer = _CLOSERS.get(value[:1])
        if closer and not value.endswith(closer, 1):
            value += closer
        yield bare(name), value


def bare(value: str) -> str:
    """The value without its quotes."""
    return value[1:-1] if value[:1] in _CLOSERS else value


def quote(text: str, always: bool = False) -> str:
    """The text as one word."""
    if not always and _PLAIN.fullmatch(text):
        return text
    for start, end in _CLOSERS.items():
        if end not in text:
            return start + text + end
    raise InputError(f"{shown(text)} holds every kind of quote. Remove one.")


def shown(text: str) -> str:
    """A user's text, short and printable, for a message."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text[:121])
    return f"'{text[:120]}…'" if len(text) > 120 else f"'{text}'"


def statements(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines outside block comments, which take whole lines."""
    hidden = False
    for number, line in enumerate(lines, 1):
        if hidden or line.lstrip().startswith("/*"):
            hidden = "*/" not in line
        elif line.strip():
            yield number, line

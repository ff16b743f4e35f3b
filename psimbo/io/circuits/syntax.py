"""Split script text into lines and words, as the OpenDSS parser does.

A value keeps its quotes or brackets, because they tell the engine to evaluate the contents as an
arithmetic expression.
"""

import re
from collections.abc import Iterator

from psimbo.errors import InputError

# OpenDSS treats all five of these pairs as quotes.
_CLOSING_QUOTES = {"[": "]", "(": ")", '"': '"', "'": "'", "{": "}"}
_QUOTED = "|".join(rf"\{start}[^\{end}]*+\{end}?+" for start, end in _CLOSING_QUOTES.items())
# An unquoted word ends at a space, a tab, a comma, an equals sign or a comment (! or //).
_UNQUOTED = r"""(?![\[("'{])(?:[^ \t,=!/]++|/(?!/))*+"""
_WORD = rf"(?>{_QUOTED}|{_UNQUOTED})"
# This pattern matches `name=value` or a positional value. After `name="quoted value"`, the engine
# treats a comma as a separator only if no space precedes the comma.
_PAIR = re.compile(
    rf"[ \t]*+(?:({_WORD})[ \t]*+=[ \t]*+(?:({_QUOTED})|({_UNQUOTED})[ \t]*+)[,=]?"
    rf"|({_WORD})[ \t]*+,?)"
)
_UNQUOTED_WORD = re.compile(_UNQUOTED)

Pair = tuple[str, str]  # (name, value)


def split_pairs(line: str) -> Iterator[Pair]:
    """Yield the (name, value) pairs of a line, up to any comment.

    A positional value has an empty name. A missing closing quote is added.
    """
    for match in _PAIR.finditer(line):
        name, quoted, plain, positional = match.groups("")
        value = quoted or plain or positional
        if not (name or value or match[0].strip(" \t")):
            return
        closer = _CLOSING_QUOTES.get(value[:1])
        if closer and not value.endswith(closer, 1):
            value += closer
        yield unquote(name), value


def unquote(value: str) -> str:
    """Return a value without its enclosing quotes or brackets."""
    return value[1:-1] if value[:1] in _CLOSING_QUOTES else value


def quote(text: str, always: bool = False) -> str:
    """Return a text as a single word, in quotes if it needs them or if `always` is set."""
    if not always and _UNQUOTED_WORD.fullmatch(text):
        return text
    for start, end in _CLOSING_QUOTES.items():
        if end not in text:
            return start + text + end
    raise InputError(f"{excerpt(text)} holds every kind of quote. Remove one.")


def excerpt(text: str) -> str:
    """Return a user's text for a message: quoted, printable and cut to 120 characters."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text[:121])
    return f"'{text[:120]}…'" if len(text) > 120 else f"'{text}'"


def statements(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield (line number, line) for each line that is neither blank nor in a block comment.

    A block comment always covers whole lines.
    """
    in_comment = False
    for number, line in enumerate(lines, 1):
        if in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
        elif line.strip():
            yield number, line

"""The registry of generated blocks, and the Markdown that they are written in."""

import inspect
import re
from collections.abc import Callable, Iterable, Sequence

BLOCKS: dict[str, Callable[[], str]] = {}
NUMBER = re.compile(r"[−\d,.]*")


def block(function: Callable[[], str]) -> Callable[[], str]:
    """Register a function as the writer of the block that has its name."""
    BLOCKS[function.__name__] = function
    return function


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a pipe table. Columns that hold only numbers are aligned to the right."""
    body = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    rule = [
        "---:" if any(column) and all(map(NUMBER.fullmatch, column)) else "---"
        for column in zip(*body, strict=True)
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *body))


def code(*names: object) -> str:
    """Return the names in code font, separated by commas."""
    return ", ".join(f"`{name}`" for name in names)


def from_docstring(docstring: str | None) -> str:
    """Return a docstring that has no sections as Markdown. Indented formulas become code blocks."""
    text = re.sub(r"::$", ":", inspect.cleandoc(docstring or ""), flags=re.M)
    return re.sub(r":\w+:`~?", "`", text).replace("``", "`")


def first_paragraph(docstring: str | None) -> str:
    """Return the summary of a docstring as one line of Markdown."""
    return " ".join(from_docstring(docstring).partition("\n\n")[0].split())


def paragraphs(*parts: str) -> str:
    """Join the parts that are not empty, with a blank line between them."""
    return "\n\n".join(filter(None, parts))

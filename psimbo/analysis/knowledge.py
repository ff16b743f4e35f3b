"""Group solvers by the information that they get, so that each is ranked among its equals."""

from collections.abc import Iterator

import pandas as pd

# The values of a solver's `knows`, from the least information to the most, each with its heading.
GROUP_HEADINGS = {
    "local": "Local measurements only",
    "gradient": "One gradient per step",
    "model": "Gradient and a model",
    "cost": "Cost function",
}


def group_by_knowledge(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Split a table by its column `knows`, and yield the heading and the rows of each group."""
    for knows, heading in GROUP_HEADINGS.items():
        if len(rows := table[table["knows"] == knows]):
            yield heading, rows

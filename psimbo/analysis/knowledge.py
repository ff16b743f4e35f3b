"""Group solvers by the information that they receive, so that each group is ranked separately."""

from collections.abc import Iterator

import pandas as pd

# Maps each value of `knows` (the information that a solver receives) to its group's heading. The
# order is from the least information to the most.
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

"""Solvers are ranked among those that know as much."""

from collections.abc import Iterator

import pandas as pd

# What a solver gets at each step, from the least to the most, with the heading of its group.
GROUPS = {
    "local": "No communication",
    "gradient": "One gradient a step",
    "model": "Also a model",
    "cost": "The cost itself",
}


def grouped(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each group that has rows, with its heading."""
    for knows, heading in GROUPS.items():
        if len(rows := table[table["knows"] == knows]):
            yield heading, rows

"""Read the recorded results in results/expected/ and docs/data/."""

from functools import cache
from pathlib import Path

import pandas as pd

from psimbo.tasks.registry import load_task

DOCS = Path(__file__).resolve().parent.parent


@cache
def read(name: str) -> pd.DataFrame:
    """Return a table by a name such as "stress/voltage", or "data/grid" for one in docs/data/."""
    folder = DOCS if name.startswith("data/") else DOCS.parent / "results/expected"
    return pd.read_csv(folder / f"{name}.csv", dtype={"value": str})


def select(name: str, index: str = "algorithm", **wanted: str) -> pd.DataFrame:
    """Return the rows of a table that have the wanted values, indexed by the column `index`."""
    rows = read(name)
    for column, value in wanted.items():
        rows = rows[rows[column] == value]
    if rows.empty:
        raise KeyError(f"{name} has no rows with {wanted}")
    return rows.set_index(index)


def rank(benchmark: str, task: str, scenario: str) -> pd.DataFrame:
    """Return the task's own ranking on a voltage or dispatch scenario, with the best first."""
    tables = {task: read(f"{benchmark}/{task}")}
    if is_drawn := benchmark == "stress" or scenario == "unbalanced_drawn":
        tables["stress"] = read(f"{benchmark}/stress")
    cases = [
        {"scenario": scenario, "algorithm": name, "stress": is_drawn, "twin_of": None, "knows": ""}
        for name in select(f"{benchmark}/{task}", scenario=scenario).index
    ]
    (ranking,) = load_task(task).tables.rank(cases, tables)
    return ranking.rows

"""Define how a task's tables.py declares the task's tables, ranking and data for figures.

A case is one algorithm on one scenario. An instance is the problem of one scenario and seed.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from psimbo.analysis.ranking import Ranking, Tables
from psimbo.analysis.table_kinds import CaseInfo, TableKind
from psimbo.arrays import Array
from psimbo.problems.instance import Instance

NamedArrays = tuple[str, Mapping[str, Any]]


class StoredRuns(Protocol):
    """A reader of the files that hold a study's instances and runs."""

    def first_instance(self, case: CaseInfo) -> Instance:
        """Return the instance of the case's first seed."""

    def record(self, case: CaseInfo, seed: int) -> Mapping[str, Array]:
        """Return the stored metrics and arrays of one run."""


@dataclass(frozen=True)
class TaskTables:
    """The declaration of one task's tables.

    Attributes:
        kind: The columns of the task's tables. Its name is the task's name.
        rank: A function that ranks the algorithms on one scenario, given that scenario's cases and
            all tables.
        select_traces: A function that yields the arrays for the task's figures, in named sets. It
            gets the study's cases, the task's table of runs and the stored files.
        tolerances: Maps a column to the relative and the absolute difference that `psimbo verify`
            allows in it. Only columns that are unusually sensitive to rounding are listed.
        warnings: A function that gets the task's summary table, and returns warnings. They are
            printed when the workflow ends.
    """

    kind: TableKind
    rank: Callable[[list[CaseInfo], Tables], Iterable[Ranking]]
    select_traces: Callable[[list[CaseInfo], pd.DataFrame, StoredRuns], Iterable[NamedArrays]] = (
        lambda cases, runs, stored: ()
    )
    tolerances: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    warnings: Callable[[pd.DataFrame], Iterable[str]] = lambda summary: ()

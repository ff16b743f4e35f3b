"""What a task's tables.py declares: its tables, its ranking, and what its figures need."""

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
    """Reads the files that hold a study's instances and runs."""

    def first_instance(self, case: CaseInfo) -> Instance:
        """Return the instance of the case's first seed."""

    def record(self, case: CaseInfo, seed: int) -> Mapping[str, Array]:
        """Return all that was stored of one run."""


@dataclass(frozen=True)
class TaskTables:
    """The tables of one task.

    Attributes:
        kind: The columns of its tables. The kind has the task's name.
        rank: Ranks the algorithms on one scenario, given that scenario's cases and all tables.
        select_traces: Picks the arrays that the task's figures show, each set under a name, given
            the study's cases, the task's table of runs and the stored files.
        tolerances: For each column that rounding can move by more than usual, the relative and the
            absolute difference that `psimbo verify` allows.
        warnings: Makes the sentences with which a run ends, given the task's summary.
    """

    kind: TableKind
    rank: Callable[[list[CaseInfo], Tables], Iterable[Ranking]]
    select_traces: Callable[[list[CaseInfo], pd.DataFrame, StoredRuns], Iterable[NamedArrays]] = (
        lambda cases, runs, stored: ()
    )
    tolerances: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    warnings: Callable[[pd.DataFrame], Iterable[str]] = lambda summary: ()

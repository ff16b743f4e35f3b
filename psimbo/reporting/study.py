"""The results of one run of the workflow, as the figures and the report receive them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psimbo.analysis.ranking import Ranking, Tables
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.arrays import Array

Traces = Mapping[str, dict[str, Array]]  # the named sets of arrays that a task's figures show


@dataclass(frozen=True)
class Study:
    """The cases that ran, their tables keyed by file name, and each scenario's ranking.

    A case is one algorithm on one scenario.
    """

    cases: list[CaseInfo]
    tables: Tables
    rankings: list[Ranking]


@dataclass(frozen=True)
class ReportSection:
    """One task's part of the report.

    Attributes:
        anchor: The id of the section's heading.
        title: The section's name in the page's navigation.
        template: The path of the section's Jinja template within the package.
        values: The data that the section's templates see under the name `section.values`.
        findings: The path of a template that adds items to the list of findings at the top of the
            report, or "" if the task adds none.
    """

    anchor: str
    title: str
    template: str
    values: Any
    findings: str = ""

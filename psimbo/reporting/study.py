"""The results of one run of the workflow, as the figures and the report receive them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psimbo.analysis.ranking import Ranking, Tables
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.arrays import Array

Traces = Mapping[str, dict[str, Array]]  # the arrays that a task selected for its figures


@dataclass(frozen=True)
class Study:
    """The cases that ran, their tables by the stems of the files, and each scenario's ranking."""

    cases: list[CaseInfo]
    tables: Tables
    rankings: list[Ranking]


@dataclass(frozen=True)
class ReportSection:
    """One task's part of the report.

    Attributes:
        anchor: The id of the section's heading.
        title: The section's name in the page's navigation.
        template: The path of its Jinja template within the package.
        values: What its templates see under the name `section.values`.
        findings: The path of a template with its items for the list at the top, if it has any.
    """

    anchor: str
    title: str
    template: str
    values: Any
    findings: str = ""

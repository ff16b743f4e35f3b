"""Collect the kinds of table and the rankings of all tasks."""

from psimbo.analysis.ranking import Ranking, Tables
from psimbo.analysis.table_kinds import STRESS, CaseInfo, TableKind
from psimbo.tasks.registry import all_tasks, task_of_case


def list_table_kinds() -> list[TableKind]:
    """Return every kind of table, with the tracking task's first and the stress tests' last."""
    return [*(task.tables.kind for task in all_tasks()), STRESS]


def rank(cases: list[CaseInfo], tables: Tables) -> list[Ranking]:
    """Rank the algorithms on each scenario of the main study, which excludes the sweeps.

    The rankings are in the order in which the configuration lists the scenarios.
    """
    cases_by_scenario: dict[str, list[CaseInfo]] = {}
    for case in (case for case in cases if case["study"] == "main"):
        cases_by_scenario.setdefault(case["scenario"], []).append(case)
    return [
        ranking
        for group in cases_by_scenario.values()
        for ranking in task_of_case(group[0]).tables.rank(group, tables)
    ]

"""Collect the figures and the report's sections of all tasks."""

from collections.abc import Callable, Iterator

from matplotlib.figure import Figure

from psimbo.reporting import report
from psimbo.reporting.study import ReportSection, Study, Traces
from psimbo.tasks.names import TASK_NAMES
from psimbo.tasks.registry import load_task
from psimbo.tasks.task import Task


def draw_figures(
    study: Study, read_traces: Callable[[str], Traces]
) -> Iterator[tuple[str, Figure]]:
    """Yield the figures of each task, with the names of their files.

    `read_traces` takes a task's name, and returns the arrays that the task stored for its figures.
    """
    for task in _tasks_in(study):
        if task.report:
            yield from task.report.figures(study, read_traces(task.name))


def list_sections(study: Study) -> list[ReportSection]:
    """Return the tasks' sections of the report, in the reverse order of `TASK_NAMES`."""
    sections = (
        task.report.section(study)
        if task.report
        else report.plain_section(study, task.name, task.description)
        for task in reversed(_tasks_in(study))
    )
    return [section for section in sections if section]


def _tasks_in(study: Study) -> list[Task]:
    """Return the tasks that ran. Tracking is left out, because the report's main part shows it."""
    return [load_task(name) for name in TASK_NAMES[1:] if any(c.get(name) for c in study.cases)]

"""Find the task that a scenario, an instance or a case belongs to.

An instance is the problem that a scenario and a seed produce. A case is one algorithm on one
scenario.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from psimbo.tasks.names import TASK_NAMES
from psimbo.tasks.task import Task

if TYPE_CHECKING:
    from psimbo.problems.instance import Instance
    from psimbo.problems.scenario import Scenario


def load_task(name: str) -> Task:
    """Import the declaration of the task with this name."""
    return cast(Task, import_module(f"psimbo.tasks.{name}").TASK)


def all_tasks() -> list[Task]:
    """Return every registered task, with the default one first."""
    return list(map(load_task, TASK_NAMES))


def task_of_scenario(scenario: "Scenario") -> Task:
    """Return the task that the scenario selects by having a section with the task's name."""
    return _last_task(lambda name: bool(getattr(scenario, name, None)))


def task_of_instance(instance: "Instance") -> Task:
    """Return an instance's task, which is the task whose name is a key of `instance.parts`.

    The voltage task is recognised by `instance.outputs` instead.
    """
    parts = {*instance.parts, *(["voltage"] if instance.outputs else [])}
    return _last_task(parts.__contains__)


def task_of_case(case: Mapping[str, Any]) -> Task:
    """Return the task of a case. `case` is the mapping that `Case.described` returns."""
    return _last_task(lambda name: bool(case.get(name)))


def _last_task(is_selected: Callable[[str], bool]) -> Task:
    """Return the last task in `TASK_NAMES` for which `is_selected` is true, or the default task.

    The last one wins because a scenario of a task that builds on an earlier task selects both.
    """
    return load_task(next(filter(is_selected, reversed(TASK_NAMES)), TASK_NAMES[0]))

"""Find the task of a scenario, of an instance, or of a case in a stored plan."""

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
    """Return the task whose section the scenario has."""
    return _last_task(lambda name: bool(getattr(scenario, name, None)))


def task_of_instance(instance: "Instance") -> Task:
    """Return the task whose part the instance holds. The voltage task's part is its outputs."""
    parts = {*instance.parts, *(["voltage"] if instance.outputs else [])}
    return _last_task(parts.__contains__)


def task_of_case(case: Mapping[str, Any]) -> Task:
    """Return the task of a case, as `Case.described` gives it."""
    return _last_task(lambda name: bool(case.get(name)))


def _last_task(is_selected: Callable[[str], bool]) -> Task:
    """Return the last task that is selected, since a task may build on an earlier one."""
    return load_task(next(filter(is_selected, reversed(TASK_NAMES)), TASK_NAMES[0]))

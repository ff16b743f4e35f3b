"""The scenario as a configuration states it: the common keys, and a section for each task."""

from typing import Any, get_args

from pydantic import Field, create_model

from psimbo.problems.scenario import Scenario
from psimbo.problems.signal_bases import BaseSignal
from psimbo.tasks.registry import all_tasks

SECTIONS = {task.name: task.keys for task in all_tasks() if task.keys}
_FIELDS: dict[str, Any] = {
    task.name: (task.keys | None, Field(None, description=task.description))
    for task in all_tasks()
    if task.keys
}
TaskScenario = create_model("TaskScenario", __base__=Scenario, __module__=__name__, **_FIELDS)


def signal_keys() -> dict[str, list[str]]:
    """Return, for each task's section, the keys whose value may be a signal (a time series)."""
    return {
        task: [
            name for name, field in section.model_fields.items() if _takes_signal(field.annotation)
        ]
        for task, section in SECTIONS.items()
    }


def _takes_signal(annotation: Any) -> bool:
    """Tell whether a field's type is a signal, or a union that holds one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseSignal):
        return True
    return any(map(_takes_signal, get_args(annotation)))

"""The scenario as a configuration states it: the common keys, and a section for each task."""

from typing import Any

from pydantic import Field, create_model

from psimbo.problems.scenario import Scenario
from psimbo.problems.signals import Signal
from psimbo.tasks.registry import all_tasks

SECTIONS = {task.name: task.keys for task in all_tasks() if task.keys}
_FIELDS: dict[str, Any] = {
    task.name: (task.keys | None, Field(None, description=task.description))
    for task in all_tasks()
    if task.keys
}
TaskScenario = create_model("TaskScenario", __base__=Scenario, __module__=__name__, **_FIELDS)


def signal_keys() -> dict[str, list[str]]:
    """Return, for each task's section, the keys that take a signal."""
    return {
        task: [
            name
            for name, field in section.model_fields.items()
            if field.rebuild_annotation() in (Signal, Signal | None)
        ]
        for task, section in SECTIONS.items()
    }

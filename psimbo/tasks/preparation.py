"""Build a scenario's instances and their references, by calling the task that they belong to."""

from typing import TYPE_CHECKING, Any

from psimbo.problems.instance import Instance
from psimbo.tasks.registry import task_of_instance, task_of_scenario
from psimbo.tasks.task import InstanceSource

if TYPE_CHECKING:
    from psimbo.problems.scenario import Scenario


def source(scenario: "Scenario") -> InstanceSource:
    """Return the source of a scenario's instances, as its task builds it."""
    return task_of_scenario(scenario).problem.build_instances(scenario)


def reference(instance: Instance) -> dict[str, Any]:
    """Return what a run on this instance is measured against, as its task computes it."""
    return task_of_instance(instance).reference.solve(instance)

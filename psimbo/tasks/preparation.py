"""Ask a scenario's task for the instances, and for the solutions that runs are compared with.

An instance is the problem that a scenario and a seed produce.
"""

from typing import TYPE_CHECKING, Any

from psimbo.problems.instance import Instance
from psimbo.tasks.registry import task_of_instance, task_of_scenario
from psimbo.tasks.task import InstanceSource

if TYPE_CHECKING:
    from psimbo.problems.scenario import Scenario


def source(scenario: "Scenario") -> InstanceSource:
    """Return the object that generates a scenario's instances. The scenario's task builds it."""
    return task_of_scenario(scenario).problem.build_instances(scenario)


def reference(instance: Instance) -> dict[str, Any]:
    """Return the reference solution, which the runs on this instance are measured against."""
    return task_of_instance(instance).reference.solve(instance)

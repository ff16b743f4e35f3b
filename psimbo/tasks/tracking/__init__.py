"""The paper's task: track the optimum of a cost that changes with time."""

from psimbo.tasks.task import Task

TASK = Task(
    name="tracking",
    version=1,
    description="The units track the optimum of a cost with two terms: the error of the power at "
    "the PCCs, and the deviation from the owners' preferences.",
    example={"extends": "paper"},
    has_rest_point=True,
)

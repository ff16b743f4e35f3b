"""The paper's task: track the optimum of a cost that changes with time."""

from psimbo.tasks.task import Task

TASK = Task(
    name="tracking",
    version=1,
    description="The units track the optimum of a cost that weighs the miss of a reference at the "
    "PCCs against the owners' preferences.",
    example={"extends": "paper"},
    has_rest_point=True,
)

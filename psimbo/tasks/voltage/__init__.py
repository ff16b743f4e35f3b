"""The task of holding a feeder's voltages and loadings within their limits.

A scenario selects this task by the key `voltage`. That key is declared in `Scenario` and not here,
because other code needs the limits too: the network importers, and any task that builds on the
voltage task.
"""

from psimbo.tasks.task import Task

TASK = Task(
    name="voltage",
    version=1,
    description="The units hold a feeder's voltages and loadings within their limits, and curtail "
    "as little as they can.",
    example={"extends": "case33_solar"},
    has_rest_point=True,
)

"""The task of holding a feeder's voltages and loadings within their limits.

A scenario selects this task by the key `voltage`. The key is declared in `Scenario` and not here,
because the network importers and the tasks that build on this one need the limits too.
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

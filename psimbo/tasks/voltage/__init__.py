"""The task of holding a feeder's voltages and loadings within their limits.

A scenario selects it by the key `voltage`. That key belongs to every scenario, since the importers
and later tasks need the limits too.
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

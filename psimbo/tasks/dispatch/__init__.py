"""The task of following a dispatch signal with a feeder's solar plants and batteries."""

from psimbo.tasks.dispatch.keys import DispatchKeys
from psimbo.tasks.task import Task

TASK = Task(
    name="dispatch",
    version=1,
    description="The feeder's import follows a schedule and a regulation signal, within the "
    "limits on its voltages and loadings.",
    example={"extends": "dispatch_mv"},
    keys=DispatchKeys,
)

"""The registered tasks.

This file is left out of the hashes that identify results, so adding a task reruns nothing.
"""

# The names of the tasks' folders. The first task is the default.
TASK_NAMES = (
    "tracking",
    "voltage",
    "dispatch",
)

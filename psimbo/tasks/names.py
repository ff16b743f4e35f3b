"""The registered tasks. No result's hash covers this file, so a new line here reruns nothing."""

# The names of the tasks' folders. The first is the task of a scenario that selects no other.
TASK_NAMES = (
    "tracking",
    "voltage",
    "dispatch",
)

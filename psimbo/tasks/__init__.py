"""The benchmark's tasks: what the controller is to achieve, and how its runs are judged.

A task consists of one folder and one line in `names.py`. `task.py` describes what the folder holds.
The rest of psimbo reaches a task's folder only through the other modules of this package.
"""

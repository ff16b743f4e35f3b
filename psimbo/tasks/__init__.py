"""The benchmark's tasks: what the controller is to achieve, and how its runs are judged.

Each task is one folder, which `task.py` describes, and one line in `names.py`. The other modules
here are the only way from the rest of psimbo into those folders.
"""

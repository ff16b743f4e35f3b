"""The groups of metrics that several tasks share.

`tracking`, `limits` and `faults` each have a function `measure(run)`, which returns the group's
metrics by name. `run` defines the argument that they take.
"""

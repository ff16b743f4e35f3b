"""The groups of metrics that several tasks share.

The modules `tracking`, `limits` and `faults` each have a function `measure(run)`, which returns the
group's metrics keyed by name. The module `run` defines the class of that function's argument.
"""

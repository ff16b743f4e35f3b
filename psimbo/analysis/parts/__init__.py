"""The metrics that each part of an instance brings. docs/results.md and voltage.md define them.

A part has `measure(run)`, which gives nothing for an instance that lacks it.
"""

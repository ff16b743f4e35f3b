"""Unbalanced feeders: OpenDSS circuits, and pandapower networks with asymmetric elements.

A node is one phase of a bus, and a terminal is one phase at one end of a branch.
"""

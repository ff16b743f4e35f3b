"""The units of the plant: from a set-point to the power that each delivers.

`units.py` has the response that all units share. Each further kind of device is one class, which
derives from `device.Device` and has one line in `registry.py`.
"""

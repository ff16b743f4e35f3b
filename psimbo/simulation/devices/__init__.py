"""Model the power that each unit of the plant delivers for a given set-point.

`units.py` has the response that all units share. Each further kind of device is one class, which
derives from `device.Device` and has one line in `registry.py`.
"""

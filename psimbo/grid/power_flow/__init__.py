"""The AC power flows in the control loop, which all follow the protocol `Flow`.

Throughout this package, `x` holds the units' set-points as injections, and `w` holds the loads.
Each lists all active powers in kW, and then any reactive powers in kvar. The outputs are the
voltages and the branches' loadings. The module `loadings` defines a loading's facets.
"""

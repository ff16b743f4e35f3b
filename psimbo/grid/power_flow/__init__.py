"""The AC power flows in the control loop, which all implement the protocol `Flow`.

Throughout this package, `x` holds the units' set-points as injections, and `w` holds the loads.
Each of the two vectors lists all active powers in kW, followed by any reactive powers in kvar. The
outputs are the voltages and the branches' loadings. Each loading is expressed as four outputs,
called facets, which are the components of the branch's flow along four directions in the P-Q plane
(see `loadings.py`).
"""

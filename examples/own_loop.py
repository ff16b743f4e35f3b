"""Use a psimbo solver in your own control loop, to keep a feeder within its voltage limits.

A pandapower network with three solar plants stands in for the real feeder. The set-point x holds
the plants' three active powers in MW, and then their three reactive powers in Mvar. The example
needs the extra `grid`. Run it with:

    python examples/own_loop.py
"""

import numpy as np
import pandapower as pp
import pandapower.networks

import psimbo
from psimbo.arrays import Array

RATING = 1.2  # MW: the peak power of each solar plant
REACTIVE_LIMIT = 0.44 * RATING  # Mvar: 44% of the rating, as in IEEE 1547-2018

# The 33-bus feeder at light load, where the solar plants cause overvoltage.
net = pandapower.networks.case33bw()
net.load["scaling"] = 0.3
pp.create_sgens(net, [13, 17, 32], p_mw=0.0)


def voltages(x: Array) -> Array:
    """Apply the set-point `x`, and return the bus voltages in p.u.

    On a real feeder, this function would write to the inverters and read the meters.
    """
    net.sgen["p_mw"], net.sgen["q_mvar"] = np.split(x, 2)
    pp.runpp(net, numba=False)
    return np.array(net.res_bus["vm_pu"])


# The cost is ½ Σ weight · (x - preferred)². The owners prefer full active and no reactive power,
# and reactive power is the cheaper one to change.
preferred = np.repeat([RATING, 0.0], 3)
weights = np.repeat([1.0, 0.2], 3)
lower = np.repeat([0.0, -REACTIVE_LIMIT], 3)

# Estimate the sensitivity of the voltages to the set-points, by central differences at half power.
midpoint = preferred / 2
differences = [voltages(midpoint + move) - voltages(midpoint - move) for move in 0.01 * np.eye(6)]
sensitivity = np.column_stack(differences) / 0.02

# The spectrum bounds the eigenvalues of the cost's Hessian, which here are the weights.
solver = psimbo.make_solver("pogd", x0=np.zeros(6), spectrum=(0.2, 1.0))
for second in range(40):
    available = RATING * min(0.3 + second / 30, 1.0)  # the sun comes out from behind a cloud
    upper = np.repeat([available, REACTIVE_LIMIT], 3)
    applied = np.minimum(solver.x, upper)  # a plant cannot deliver more than is available
    measured = voltages(applied)

    # A set-point is feasible if it is within the plants' limits, and keeps the voltages between
    # 0.95 and 1.05 p.u. The voltages are predicted linearly from this measurement.
    limits = psimbo.OutputLimits(
        lower, upper, sensitivity=sensitivity, measured=measured, at=applied, low=0.95, high=1.05
    )
    gradient = weights * (applied - preferred)
    solver.step(gradient, limits, at=applied)

print(f"highest voltage without control: {voltages(preferred).max():.4f} p.u.")
print(f"highest voltage with control: {measured.max():.4f} p.u.")
print(f"curtailed: {1 - applied[:3].sum() / preferred.sum():.1%}")

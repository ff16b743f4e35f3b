"""Keep a pandapower network within its voltage limits from your own loop."""

import numpy as np
import pandapower as pp
import pandapower.networks

import psimbo
from psimbo.arrays import Array

RATING = 1.2  # MW, of each solar plant

net = pandapower.networks.case33bw()
net.load["scaling"] = 0.3
pp.create_sgens(net, [13, 17, 32], p_mw=0.0)


def voltages(x: Array) -> Array:
    """Apply the plants' P and Q, and measure. In the field this talks to inverters and meters."""
    net.sgen["p_mw"], net.sgen["q_mvar"] = np.split(x, 2)
    pp.runpp(net, numba=False)
    return np.array(net.res_bus["vm_pu"])


wanted, weights = np.repeat([RATING, 0.0], 3), np.repeat([1.0, 0.2], 3)
lower, reactive = np.repeat([0.0, -0.44 * RATING], 3), np.full(3, 0.44 * RATING)
middle = wanted / 2
moves = [voltages(middle + move) - voltages(middle - move) for move in 0.01 * np.eye(6)]
sensitivity = np.column_stack(moves) / 0.02

solver = psimbo.make_solver("pogd", x0=np.zeros(6), spectrum=(0.2, 1.0))
for second in range(40):
    upper = np.append(np.full(3, RATING * min(0.3 + second / 30, 1.0)), reactive)  # a cloud leaves
    applied = np.minimum(solver.x, upper)
    measured = voltages(applied)
    limits = psimbo.OutputLimits(
        lower, upper, sensitivity=sensitivity, measured=measured, at=applied, low=0.95, high=1.05
    )
    solver.step(weights * (applied - wanted), limits, at=applied)

print(f"highest voltage without control: {voltages(wanted).max():.4f} p.u.")
print(f"highest voltage with it: {measured.max():.4f} p.u.")
print(f"curtailed: {1 - applied[:3].sum() / wanted.sum():.1%}")

"""The `adaptive` controller, which predicts the available power and learns the sensitivities.

`controller.py` holds the public class, and `planner.py` carries out one control step with these
parts:

    tracking.py      the cost of missing the reference at the points of common coupling (PCCs)
    constraints.py   the limits on the outputs, such as voltages and loadings
    observer.py      the disturbance observer, one for the PCCs and one for the outputs
    availability.py  bounds on the available power when a set-point takes effect
    nowcast.py       the available power at the very next step
    headroom.py      the cost of a cap above the expected available power
    actuators.py     the units' response lag, and how late their reports arrive
    probes.py        the random test signals from which the sensitivities are learnt
    learning.py      the estimator of the sensitivities, which is built from `samples.py`,
                     `disturbances.py` and `regression.py`

A "unit" is a distributed energy resource. Its set-point is a "cap": a solar unit delivers the
lesser of its cap and its available power. Powers and outputs are in the units of measure of the
model.
"""

from psimbo.solvers.adaptive.controller import Adaptive

__all__ = ["Adaptive"]

"""Choose the operating point at which the controller's fixed sensitivity matrix is computed.

That point, the design point, is where the worst voltage reaches its limit. As in a planning study,
the candidate points come from the network alone, by two sweeps. The load sweep raises the load
without any generation. The generation sweep raises the generation under light load. No time series
enters the sweeps, so the controller's model reveals nothing about the future of a run. An output is
a voltage or a branch's loading that has limits.
"""

from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow.protocol import Flow

# The points of the generation sweep, as fractions of the power that the units' owners prefer.
GENERATION_FACTORS = 2.0 ** np.arange(-12.0, 0.1, 0.25)
# The points of the load sweep, as multiples of the nominal loads. The range is wide because a
# network's nominal loads need not be realistic powers: they may only be weights that divide a
# measured profile among the loads.
LOAD_FACTORS = 2.0 ** np.arange(-16.0, 12.1, 0.25)
# Light load is this fraction of min(nominal load, largest load that meets all limits).
LIGHT_LOAD_FRACTION = 0.3
# A sweep ends when a voltage has moved this far from the sweep's first point, in p.u. Beyond that,
# the feeder nears voltage collapse, where the derivative is no useful model.
MAX_DEVIATION_PU = 0.15


@dataclass(frozen=True)
class Design:
    """The sensitivity of a feeder's outputs to its set-points, and two critical operating points.

    Attributes:
        sensitivity: The derivative at the design point, per kW or kvar.
        unloaded: The derivative with no load and no generation.
        x: The set-points that bring the highest voltage nearest to its limit, in kW and kvar.
        w: The loads that bring the lowest voltage nearest to its limit, in kW and kvar.
    """

    sensitivity: Array
    unloaded: Array
    x: Array
    w: Array


def find_design_point(
    flow: Flow, preferred: Array, loads: Array, low: Array, high: Array
) -> Design:
    """Sweep the load and the generation, and return the sensitivity at the voltage limit.

    `preferred` holds the owners' preferred set-points and `loads` the nominal loads, in kW and
    kvar. `low` and `high` are the limits of the outputs.
    """
    idle = (0.0 * preferred, 0.0 * loads)
    load_sweep = _sweep(flow, [idle, *((idle[0], factor * loads) for factor in LOAD_FACTORS)])
    feasible = sum(((low <= outputs) & (outputs <= high)).all() for _, outputs in load_sweep[1:])
    light_load = (
        LIGHT_LOAD_FRACTION * min(LOAD_FACTORS[feasible - 1], 1.0) * loads if feasible else idle[1]
    )
    generation_sweep = _sweep(
        flow, [(factor * preferred, light_load) for factor in (0.0, *GENERATION_FACTORS)]
    )
    points = [point for point, _ in generation_sweep + load_sweep]
    values = np.array([outputs for _, outputs in generation_sweep + load_sweep])
    first_load_point, buses = len(generation_sweep), flow.buses

    overvoltage = (values - high)[:first_load_point, :buses].max(axis=1)
    undervoltage = (low - values)[first_load_point:, :buses].max(axis=1)
    at_high, at_low = np.abs(overvoltage).argmin(), first_load_point + np.abs(undervoltage).argmin()
    # A voltage's sensitivity is nearly the same at its upper and lower limits, so one design point
    # serves for both limits. The upper limit is chosen unless only the lower limit can be reached.
    chosen = at_high if overvoltage.max() >= 0.0 or undervoltage.max() < 0.0 else at_low
    sensitivity, unloaded = (
        flow.sensitivity(x, w, for_model=True) for x, w in (points[chosen], idle)
    )
    return Design(sensitivity, unloaded, points[at_high][0], points[at_low][1])


def _sweep(
    flow: Flow, points: list[tuple[Array, Array]]
) -> list[tuple[tuple[Array, Array], Array]]:
    """Solve the operating points in order, and return each point (x, w) with its outputs.

    The list ends before the first point at which the power flow diverges, or at which a voltage
    has moved by more than MAX_DEVIATION_PU.
    """
    solved = [(points[0], flow.outputs(*points[0]))]
    for point in points[1:]:
        try:
            outputs = flow.outputs(*point)
        except PowerFlowError:
            break
        if np.abs(outputs - solved[0][1])[: flow.buses].max() > MAX_DEVIATION_PU:
            break
        solved.append((point, outputs))
    return solved

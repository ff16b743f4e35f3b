"""The controller's fixed sensitivity, taken where the worst voltage reaches its limit.

The operating points come from the network alone, as in a planning study: load without generation,
and generation under light load, each raised step by step. So no row of a run's data decides the
model, and the model tells nothing of the run's future.
"""

from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid.flows import Flow

SHARES = 2.0 ** np.arange(-12.0, 0.1, 0.25)  # of the generation that the owners want
MULTIPLES = 2.0 ** np.arange(-16.0, 12.1, 0.25)  # of the nominal loads, which may be mere weights
LIGHT = 0.3  # of the nominal loads, or of the most that keeps the limits if that is less
PLAUSIBLE = 0.15  # p.u. from the first point. Further out, the derivative nears its collapse.


@dataclass(frozen=True)
class Design:
    sensitivity: Array
    unloaded: Array  # the sensitivity with no load and no generation
    x: Array  # the generation that brings the highest voltage nearest to its limit
    w: Array  # the loads that do so for the lowest


def design(network: Flow, wanted: Array, loads: Array, low: Array, high: Array) -> Design:
    """Return the design for the outputs' limits. `loads` are the nominal ones."""
    idle = (0.0 * wanted, 0.0 * loads)
    falling = _plausible(network, [idle, *((idle[0], factor * loads) for factor in MULTIPLES)])
    carried = sum(((low <= outputs) & (outputs <= high)).all() for _, outputs in falling[1:])
    light = LIGHT * min(MULTIPLES[carried - 1], 1.0) * loads if carried else idle[1]
    rising = _plausible(network, [(share * wanted, light) for share in (0.0, *SHARES)])
    points = [point for point, _ in rising + falling]
    values, buses = np.array([outputs for _, outputs in rising + falling]), network.buses

    over = (values - high)[: len(rising), :buses].max(axis=1)
    under = (low - values)[len(rising) :, :buses].max(axis=1)
    sunny, loaded = np.abs(over).argmin(), len(rising) + np.abs(under).argmin()
    # A voltage's row differs little between its two limits, so the one in reach serves both.
    at_voltage = sunny if over.max() >= 0.0 or under.max() < 0.0 else loaded
    sensitivity, unloaded = (
        network.sensitivity(x, w, for_model=True) for x, w in (points[at_voltage], idle)
    )
    return Design(sensitivity, unloaded, points[sunny][0], points[loaded][1])


def _plausible(
    network: Flow, points: list[tuple[Array, Array]]
) -> list[tuple[tuple[Array, Array], Array]]:
    """The first of `points` with their outputs, as far as the feeder can carry them."""
    found = [(points[0], network.outputs(*points[0]))]
    for point in points[1:]:
        try:
            outputs = network.outputs(*point)
        except PowerFlowError:
            break
        if np.abs(outputs - found[0][1])[: network.buses].max() > PLAUSIBLE:
            break
        found.append((point, outputs))
    return found

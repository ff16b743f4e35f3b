"""Linear models of large radial feeders, with limits that are easy, hard or impossible to meet."""

import numpy as np

from psimbo import OutputLimits

FACETS = np.pi / 8 + np.pi / 4 * np.arange(4)  # of the octagon that stands for a branch's rating
SHAPES = (
    *("easy", "hard", "over", "far over", "over and under", "one lateral under"),
    *("narrow band", "one overload", "overloads"),
)


def large_feeder(rng, shape, units, nodes, laterals, coupling=0.0):
    """Return the limits, and the set-points that the owners want, in kW and kvar.

    Neighbouring nodes give nearly parallel rows, and units at one node give equal columns. With
    `coupling`, every unit also moves every branch's flow a little, as losses do.
    """
    paths, impedances, lateral = np.eye(nodes), np.zeros((2, nodes)), np.full(nodes, -1)
    length, trunk = nodes // laterals, 0
    for node in range(nodes):
        place = node % length
        parent = trunk if place < 2 else rng.integers(max(node - 3, node - place + 1), node)
        paths[node] = np.maximum(paths[node], paths[parent])
        kind = [(0.01, 0.012), (1.0, 3.0), (0.2, 0.08)][min(place, 2)]  # trunk, transformer, cable
        impedances[:, node] = kind * rng.uniform(0.5, 1.5, 2) * rng.choice([1, 1, 1, 1e-6])
        trunk, lateral[node] = (trunk, node // length) if place else (node, -1)
    feeds = paths[rng.choice(np.flatnonzero(lateral >= 0), units)].T
    sun = rng.uniform(3, 8, units)
    wanted = np.append(sun * (rng.random(units) > 0.1), np.zeros(units))
    voltages = np.hstack([paths * part @ feeds for part in impedances])
    voltages *= 0.09 / (voltages @ wanted).max()
    feeds = feeds[feeds.any(axis=1)]
    ratings, feeds = 1.3 * feeds @ sun, feeds + coupling * rng.normal(size=feeds.shape)
    flows = np.vstack([np.hstack([np.cos(a) * feeds, np.sin(a) * feeds]) for a in FACETS])
    flows /= np.tile(ratings, 4)[:, None]

    voltage = {
        "easy": 0.98,
        "hard": 1.045,
        "over": 1.06,
        "far over": 1.12,
        "over and under": np.where(lateral % 2, 1.1, 0.87),
        "one lateral under": np.where(lateral == 1, 0.8, 1.0),
        "narrow band": 1.0 + 0.04 * rng.normal(size=nodes),
    }.get(shape, 1.0)
    loaded = np.zeros(len(feeds))
    loaded[rng.choice(len(feeds), len(feeds) // 10 if shape == "overloads" else 1)] = 2.5
    flow = np.outer(np.cos(FACETS - rng.uniform(2, 4)), loaded).ravel() * ("overload" in shape)
    measured = np.append(voltage + np.zeros(nodes), flow)
    low, high = (np.repeat(ends, [nodes, flow.size]) for ends in ([0.95, -1.0], [1.05, 1.0]))
    lower, upper = np.append(0 * sun, -0.44 * sun), np.append(wanted[:units], 0.44 * sun)
    S = np.vstack([voltages, flows])
    return OutputLimits(lower, upper, S, measured + S @ wanted, wanted, low, high), wanted

"""No built-in solver raises on finite input, and its set-points stay finite and feasible."""

import os

import numpy as np
import pytest
from helpers import build, spd
from tvopt import costs, sets

from psimbo.solvers.names import BUILT_IN
from psimbo.solvers.registry import is_controller, load

SEEDS = range(int(os.environ.get("PSIMBO_FUZZ", "48")))  # set it for a longer search
STEPS = 500
ON_A_BOX = [name for name in BUILT_IN if name != "droop" and not is_controller(load(name))]


def problem(seed):
    """A random mix of what is hard: feeder-like or near-singular, saturated, still, any units."""
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(1, 14)), np.arange(STEPS)[:, None]
    J = -1.0 * (rng.random((2, n)) < 0.8) if seed % 2 else rng.normal(size=(2, n))
    A = J.T @ J + np.diag(rng.uniform(1, 2, n))
    if seed % 3 == 0:
        A = spd(rng, n, 1, 10.0 ** rng.integers(0, 13))
    signals = [
        0.3 * rng.normal(size=(STEPS, 2)).cumsum(axis=0) + rng.normal(size=(STEPS, 2)),
        np.sin(0.02 * k + rng.random(2)),
        np.sign(np.sin(0.05 * k + rng.random(2))),
        np.zeros((STEPS, 2)),
    ]
    rating = 10 ** rng.uniform(0, 3, n)
    linear = signals[rng.integers(4)] * rating.mean() * rng.choice([0.1, 5]) @ J
    linear -= rng.choice([0, 1, 1e3]) * rating
    solar = rng.random(n) < rng.choice([0, 0.7, 1])
    sun = np.clip(np.sin(2 * np.pi * k / 96), 0, 1) * rng.uniform(0.3, 1, (STEPS, 1))
    lower, upper = np.where(solar, 0, -rating), np.where(solar, sun * rating, rating)
    unit, price = 10.0 ** rng.choice([-100, -9, 0, 0, 9, 100]), 10.0 ** rng.choice([-40, 0, 0, 40])
    return price * A, price * unit * linear, unit * lower, unit * upper


class Quadratics(costs.Cost):
    def __init__(self, A, linear):
        super().__init__(sets.R(len(A), 1), sets.T(1, t_max=STEPS))
        self.A, self.linear = A, linear

    def gradient(self, x, t):
        return self.A @ x + self.linear[round(t), :, None]

    def hessian(self, x, t):
        return self.A


@pytest.mark.parametrize("name", ON_A_BOX)
def test_hard_problems(name):
    for seed in SEEDS:
        A, linear, lower, upper = problem(seed)
        x0 = np.clip(-np.linalg.solve(A, linear[0]) * (seed % 5 < 2), lower, upper[0])
        solver = build(name, A, x0, delay=(0, 0, 0, 0, 0, 2, "auto")[seed % 7])
        observe, cost = getattr(solver, "observe", lambda *_: None), Quadratics(A, linear)
        for k in range(STEPS):
            observe(cost, k)
            x = solver.step(A @ solver.x + linear[k], sets.Box(lower, upper[k]))
            assert ((lower <= x) & (x <= upper[k])).all(), (seed, k)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", [name for name in ON_A_BOX if name != "prediction_correction"])
def test_gradients_that_come_from_no_cost(name):
    for seed in SEEDS[::2]:
        rng = np.random.default_rng(seed)
        n = int(rng.integers(1, 8))
        solver, box = build(name, spd(rng, n, 1, 6), np.zeros(n)), sets.Box(-1, 1, n)
        powers = [(0, 1), (-300, 100), (-320, -300), (90, 100)][seed // 2 % 4]
        sizes = 10.0 ** np.repeat(rng.uniform(*powers, STEPS // 50), 50)
        for k, size in enumerate(sizes):
            gradient = size * (rng.normal(size=n) if seed % 3 else np.sin(0.1 * k + np.arange(n)))
            assert np.abs(solver.step(gradient, box)).max() <= 1, (seed, k)

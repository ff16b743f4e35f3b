"""The forecast solver on signals outside the suite."""

import tracemalloc

import numpy as np
import pytest
from helpers import follow, instance, spd
from scipy.optimize import lsq_linear
from tvopt import sets

import psimbo
from psimbo.problems.microgrid import problem
from psimbo.solvers.forecast import estimation
from psimbo.tasks.tracking import metrics, optima

K = np.arange(1500)[:, None]
SIGNALS = {
    "chirp": lambda rng, c: np.sin(1e-4 * K**2 + rng.uniform(0, 6, c)),
    "square": lambda rng, c: np.sign(np.sin(0.03 * K + rng.uniform(0, 6, c))),
    "fast square": lambda rng, c: np.sign(np.sin(0.31 * K + rng.uniform(0, 6, c))),
    "walk": lambda rng, c: 0.05 * rng.normal(size=(K.size, c)).cumsum(axis=0),
    "white": lambda rng, c: rng.normal(size=(K.size, c)),
    "spikes": lambda rng, c: np.sin(0.01 * K) + 5 * (rng.random((K.size, c)) < 0.01),
    "calm and rough": lambda rng, c: np.sin(0.01 * K) + K // 300 % 2 * rng.normal(size=(K.size, c)),
}

# Bounds on the median and the largest ratio to POGD's error, a little above the measured ones.
RATIOS = {
    "chirp": (0.02, 0.03),
    "square": (0.5, 0.65),
    "fast square": (0.6, 1.0),
    "walk": (1.0, 1.1),
    "white": (1.0, 1.1),
    "spikes": (0.8, 1.0),
    "calm and rough": (1.03, 1.1),
}


def error(x, A, linear, bound):
    """Against scipy's bounded least squares, on every fifth step."""
    root = np.linalg.cholesky(A).T
    best = [
        lsq_linear(root, -np.linalg.solve(root.T, b), (-bound, bound), "bvls").x
        for b in linear[::5]
    ]
    return np.linalg.norm(x[..., ::5, :] - best, axis=-1).sum(axis=-1)


@pytest.mark.parametrize("signal", SIGNALS)
def test_it_is_never_much_worse_than_pogd(signal):
    ratios = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        channels, unit = (2, 6)[seed % 2], 10.0 ** (3 * (seed % 3 - 1))
        A, linear = (
            spd(rng, 6, 1, 6),
            SIGNALS[signal](rng, channels) @ rng.normal(size=(channels, 6)),
        )
        limits = sets.Box(-2 * unit, 2 * unit, 6)
        runs = [follow(name, A, unit * linear, limits)[0] / unit for name in ("forecast", "pogd")]
        ratios.append(np.divide(*error(np.array(runs), A, linear, 2.0)))
    median, largest = RATIOS[signal]
    assert np.median(ratios) <= median
    assert max(ratios) <= largest


@pytest.mark.parametrize("scenario", ["paper", "preference_curvature", "moving_limits"])
def test_it_comes_close_to_the_floor(scenario):
    grid = instance(scenario)
    optimum, _ = optima.solve(grid)
    x0 = np.clip(0, grid.lower[0], grid.upper[0])
    run = psimbo.track(problem(grid), psimbo.make_solver("forecast", x0=x0, spectrum=(1, 6)))
    errors = np.linalg.norm(run.x - optimum, axis=1)
    assert np.median(errors) <= 1e-10
    assert errors.sum() <= 2.0 * metrics.error_floor(grid, optimum, x0)


@pytest.mark.parametrize("seed", range(12))
def test_a_hessian_that_changes_abruptly_under_a_rough_signal(seed):
    rng = np.random.default_rng(seed)
    hessians, rest = [spd(rng, 6, 1, 50) for _ in range(2)], rng.normal(size=6)
    linear = SIGNALS["walk"](rng, 2) @ rng.normal(size=(2, 6)) + rest
    regime, x = K[:, 0] // 250 % 2, np.empty((2, K.size, 6))
    for run, name in zip(x, ("forecast", "pogd"), strict=True):
        solver = psimbo.make_solver(name, np.zeros(6), (1, 50))
        for k, b in enumerate(linear):
            run[k] = solver.x
            solver.step(hessians[regime[k]] @ run[k] + b, sets.Box(-2, 2, 6))
    errors = sum(
        error(x[:, regime == r], A, linear[regime == r], 2.0) for r, A in enumerate(hessians)
    )
    assert errors[0] <= 1.25 * errors[1]


def test_a_fit_to_moves_that_excite_nothing_stays_invertible():
    """Rounding made the cross block 1e9, whose square drowned the rest of the matrix."""
    fitted, axes = np.array([[2.0, 1e9], [1e9, 3.0]]), np.eye(2)
    hessian = estimation._complete_hessian(fitted, axes[:, :1], axes[:, 1:], 3.5 * axes, (1.0, 6.0))
    assert hessian == pytest.approx(np.array([[2.0, 2.5], [2.5, 3.5 + 2.5**2 / 2.0]]))


def test_probes_are_seeded_within_budget_and_optional():
    rng = np.random.default_rng(0)
    A, linear = spd(rng, 6, 1, 6), SIGNALS["white"](rng, 6)
    first, solver = follow("forecast", A, linear)
    assert np.array_equal(first, follow("forecast", A, linear)[0])
    assert not np.array_equal(first, follow("forecast", A, linear, seed=1)[0])
    pogd, _ = follow("pogd", A, linear)
    path = np.linalg.norm(np.diff(pogd, axis=0), axis=1).sum()
    assert 0 < solver._prober.spent <= 1.05 * 0.06 * path / 2
    assert np.array_equal(follow("forecast", A, linear, probing=False, opening=False)[0], pogd)


def test_a_coordinate_that_is_pinned_while_learning_is_learnt_later():
    rng = np.random.default_rng(0)
    A, linear = spd(rng, 4, 1, 6), np.sin(0.02 * K + rng.uniform(0, 6, 4))
    limits = [sets.Box([0, -9, -9, -9], [0, 9, 9, 9])] * 500 + [sets.Box(-9, 9, 4)] * 1000
    x, _ = follow("forecast", A, linear, limits)
    assert np.median(np.abs(x + np.linalg.solve(A, linear.T).T)[-300:]) < 1e-9


@pytest.mark.parametrize(
    "limits", [None, sets.Ball(np.zeros(4), 0.45), sets.Halfspace(np.ones(4), 0.0)]
)
def test_a_cost_that_is_not_quadratic_on_other_sets(limits):
    centres = 2 * np.sin(0.02 * K + np.arange(4))
    residuals, steps_at_the_limit = {}, 0
    for name in ("forecast", "pogd"):
        solver, total = psimbo.make_solver(name, x0=np.zeros(4), spectrum=(1, 6)), 0.0
        for centre in centres:
            x = solver.x
            gradient = x - centre + 5 * np.tanh(x)  # curvature from 1 to 6
            total += np.linalg.norm(x - solver.project(x - gradient / 6, limits))
            x = solver.step(gradient, limits)
            assert solver.project(x, limits) == pytest.approx(x, abs=1e-12)
            beyond = x - gradient / 6
            steps_at_the_limit += not np.allclose(solver.project(beyond, limits), beyond)
        residuals[name] = total
    assert limits is None or steps_at_the_limit > 500
    assert residuals["forecast"] <= 0.25 * residuals["pogd"]


@pytest.mark.parametrize("name", ["psimbo", "psimbo_aw", "forecast"])
def test_long_stillness_leaves_no_trace_and_takes_no_memory(name):
    A = spd(np.random.default_rng(0), 3, 1, 6)
    solver = psimbo.make_solver(name, x0=np.zeros(3), spectrum=(1, 6))

    def advance(steps, amplitude, rest):
        for k in range(steps):
            optimum = rest + amplitude * np.sin(0.02 * k + np.arange(3))
            miss = solver.x - optimum
            solver.step(A @ miss)
        return np.abs(miss).max()

    with np.errstate(over="raise", invalid="raise", divide="raise"):
        advance(1500, 1, 0)
        assert advance(30_000, 0, 0) < 1e-12
        assert advance(30_000, 0, 5) < 1e-10
        tracemalloc.start()
        assert advance(4000, 1, 5) < 1e-9
        held = tracemalloc.get_traced_memory()[0]
        advance(8000, 1, 5)
        grown = tracemalloc.get_traced_memory()[0] - held
        tracemalloc.stop()
    assert grown < 8000  # a byte for each step

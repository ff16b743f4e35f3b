"""The solvers that know a model of the Hessian."""

import numpy as np
import pytest
from helpers import build, delayed, instance, scenario, spd
from tvopt import sets

import psimbo
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks.tracking import metrics, optima


def errors(name, solver, seed=0, options=None, **changes):
    grid, settings = instance(name, seed, **changes), scenario(name, **changes)
    optimum, _ = optima.solve(grid)
    setup = Setup(solver, options or {}, settings.start, settings.loop, settings.noise)
    x = simulate(setup, grid, {"x": optimum}, seed).trace.x
    return np.linalg.norm(x - optimum, axis=1), x, optimum


@pytest.mark.parametrize("name", ["paper", "cloudy", "ill_conditioned", "unconstrained"])
@pytest.mark.parametrize("delay", [0, 2])
def test_resolve_is_exactly_behind_the_optimum(name, delay):
    _, x, optimum = errors(name, "resolve", steps=400, loop={"delay": delay})
    assert x[delay + 1 :] == pytest.approx(optimum[: -delay - 1], abs=1e-10)


@pytest.mark.parametrize("delay", [0, 3])
def test_resolve_ahead_is_at_the_floor(delay):
    error, x, optimum = errors("paper", "resolve_ahead", loop={"delay": delay})
    assert 0.98 <= error.sum() / metrics.error_floor(instance(), optimum, x[0], delay) <= 1.15


def test_resolve_ahead_predicts_clouds_with_a_wrong_model():
    def totals(name):
        return [errors("sun_1s", name, s, loop={"model_error": 0.1})[0].sum() for s in range(5)]

    assert np.median(np.divide(totals("resolve_ahead"), totals("pogd"))) <= 0.65


@pytest.mark.parametrize("delay", [0, 2])
def test_resolve_ahead_learns_the_lag_and_makes_up_for_it(delay):
    A = spd(np.random.default_rng(0), 3, 1, 6)
    optimum = 0.01 * np.arange(200)[:, None] * [1, -2, 3]
    for lag, left in ((True, 0.0), (False, 0.7 / 0.3 * 0.03)):  # a lag trails a ramp by a/(1 - a)
        x = delayed(
            build("resolve_ahead", A, delay=delay, lag=lag), A, -optimum @ A, None, delay, 0.7
        )
        assert np.abs(x - optimum)[-1].max() == pytest.approx(left, abs=1e-8)


@pytest.mark.parametrize("name", ["resolve", "resolve_ahead", "forecast"])
def test_lost_measurements_cost_little_and_a_dead_meter_moves_nothing_far(name):
    lossy, ideal = (errors(s, name, steps=3000)[0].sum() for s in ("lossy", "paper"))
    assert lossy <= 1.2 * ideal
    A = np.diag([1.0, 6.0])
    solver = build(name, A)
    for k in range(500):
        solver.step(last := A @ (solver.x - 0.01 * k))
    for _ in range(2000):
        solver.step(last)
    assert solver.x == pytest.approx([5, 5], abs=0.2)


@pytest.mark.parametrize("factor", [0.7, 1.5, 3.0])
def test_a_model_that_is_far_off_still_beats_gradient_steps(factor):
    A = spd(np.random.default_rng(1), 4, 1, 30)
    optimum = np.sin(0.02 * np.arange(1500)[:, None] + np.arange(4))
    solvers = (build("resolve_ahead", A, hessian=factor * A), build("pogd", A))
    ahead, pogd = (delayed(s, A, -optimum @ A, sets.Box(-9, 9, 4), 0) - optimum for s in solvers)
    assert np.abs(ahead).sum() < np.abs(pogd).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs `hessian`"),
        ({"hessian": np.eye(3)}, r"shape \(2, 2\)"),
        ({"hessian": [[1, 0], [0, np.nan]]}, "finite"),
        ({"hessian": [[1, 2], [2, 1]]}, "positive definite"),
    ],
)
@pytest.mark.parametrize("name", ["resolve", "resolve_ahead"])
def test_a_bad_model_is_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        psimbo.make_solver(name, [0.0, 0.0], (1, 6), **options)


def skewed(name, delay, told, skew, lag, /, unit=1.0, steps=1500, **options):
    """The summed error in a loop whose meter is read `skew` steps before the units' report."""
    rng = np.random.default_rng(0)
    J, W = rng.uniform(0.5, 1.0, (2, 4)), np.diag([0.6, 1.0, 1.3, 1.6])
    A, sun = J.T @ J + W, np.zeros((steps, 2))
    for k in range(2, steps):  # it wanders, with a trend that lasts a few steps
        sun[k] = 1.85 * sun[k - 1] - 0.855 * sun[k - 2] + 0.02 * unit * rng.normal(size=2)
    meter = sun + 0.002 * unit * rng.normal(size=sun.shape)
    solver, x = build(name, A, delay=told, **options), np.zeros((steps, 4))
    for k in range(1, steps):
        report, sample = max(k - 1 - delay, 0), max(k - 1 - delay - skew, 0)
        gradient = J.T @ (J @ x[sample] + meter[sample]) + W @ x[report]
        x[k] = lag * x[k - 1] + (1 - lag) * solver.step(gradient, at=x[report])
    return np.linalg.norm(x + sun @ J @ np.linalg.inv(A), axis=1).sum() / unit


@pytest.mark.parametrize(("delay", "lag"), [(1, 0.8), (2, 0.63), (4, 0.5)])
@pytest.mark.parametrize(("error", "skew"), [(-1, 0), (1, 0), (0, -1), (0, 1), (1, -1), (-1, 1)])
def test_resolve_ahead_keeps_up_with_pogd_in_a_loop_that_is_off_by_one(delay, lag, error, skew):
    ahead, pogd = (skewed(n, delay, delay + error, skew, lag) for n in ("resolve_ahead", "pogd"))
    assert ahead <= 1.25 * pogd


@pytest.mark.parametrize("skew", [-1, 1])
def test_without_lag_a_skew_unsettles_resolve_and_not_resolve_ahead(skew):
    assert skewed("resolve", 2, 2, skew, 0.0, steps=300) > 1e6
    assert skewed("resolve_ahead", 2, 2, skew, 0.0) <= skewed("resolve", 2, 2, 0, 0.63)


def test_in_step_resolve_ahead_keeps_its_gain_and_out_of_step_it_is_the_same_in_any_units():
    made_up, left = (skewed("resolve_ahead", 2, 2, 0, 0.63, lag=lag) for lag in (True, False))
    assert made_up <= 0.9 * left
    small, large = (skewed("resolve_ahead", 2, 2, 1, 0.63, unit) for unit in (2.0**-20, 2.0**20))
    assert small == pytest.approx(large, rel=0.02)

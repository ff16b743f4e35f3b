"""The streaming interface, and the paper's algorithms against the paper."""

import numpy as np
import pytest
from helpers import ONE_GRADIENT, follow, instance, spd
from tvopt import costs, prediction, sets, solvers

import psimbo
from psimbo.control import models
from psimbo.problems.draws import measurement_noise
from psimbo.problems.microgrid import problem

T = 0.1 * np.arange(5000)[:, None]
SIGNALS = {
    "ramp": (T, models.ramp()),
    "sine": (np.sin(T), models.sine(0.1)),
    "sine + ramp": (np.sin(T) + T, models.product(models.ramp(), models.sine(0.1))),
    "sine squared": (np.sin(T) ** 2, models.sine_squared(0.1)),
}


def drifting(n=6, steps=1500, seed=0):
    rng = np.random.default_rng(seed)
    k = np.arange(steps)[:, None]
    linear = np.sin(0.02 * k + rng.random(n)) + 3 * rng.normal(size=n) + (k > steps // 2)
    return spd(rng, n, 1, 6), linear


def test_pogd_equals_tvopt():
    grid = instance(steps=400)
    run = psimbo.track(problem(grid), psimbo.make_solver("pogd", x0=np.zeros(6), spectrum=(1, 6)))
    x, box = np.zeros((6, 1)), costs.Indicator(sets.Box(grid.lower[0], grid.upper[0]))
    for found, b in zip(run.x, grid.linear_terms(grid.uncontrolled()), strict=True):
        assert found == pytest.approx(x.ravel(), abs=1e-12)
        x = solvers.fbs(
            {"f": costs.Quadratic(grid.hessians[0], b), "g": box}, 2 / 7, x_0=x, num_iter=1
        )


@pytest.mark.parametrize(("predictions", "corrections"), [(5, 2), (0, 1), (3, 4)])
@pytest.mark.parametrize("case", ["microgrid", "ball", "free"])
def test_prediction_correction_equals_tvopt(case, predictions, corrections):
    cost, spectrum, limits = costs.DynamicExample_2D(0.1, 20), (0.38, 2.62), sets.R(2, 1)
    if case == "microgrid":
        parts = problem(
            instance("preference_curvature", steps=200), measurement_noise(0, 0.01, (200, 2))
        )
        cost, spectrum, limits = parts["f"], (1, 6), sets.Box(parts["g"].dom.l, parts["g"].dom.u)
    elif case == "ball":
        limits = sets.Ball(np.zeros(2), 1.5)
    options = {"predictions": predictions, "corrections": corrections}
    solver = psimbo.make_solver("prediction_correction", np.zeros(limits.size), spectrum, **options)
    run = psimbo.track({"f": cost, "g": costs.Indicator(limits)}, solver)

    model, step = prediction.TaylorPrediction(cost), 2 / sum(spectrum)
    x, g = np.zeros(cost.dom.shape), costs.Indicator(limits)
    for k, found in enumerate(run.x):
        assert found == pytest.approx(np.ravel(x), abs=1e-9)
        time = k * cost.time.t_s
        x = solvers.fbs({"f": cost.sample(time), "g": g}, step, x_0=x, num_iter=corrections)
        model.update(time, x)
        x = solvers.fbs({"f": model.prediction, "g": g}, step, x_0=x, num_iter=predictions)


@pytest.mark.parametrize("name", [*ONE_GRADIENT, "prediction_correction"])
@pytest.mark.parametrize("scenario", ["noisy", "moving_limits"])
def test_the_benchmark_s_loop_with_foresight_is_track(name, scenario):
    grid = instance(scenario, steps=600)
    noise = measurement_noise(0, 0.01 * (scenario == "noisy"), (600, 2))
    solver = psimbo.make_solver(name, np.clip(0, grid.lower[0], grid.upper[0]), (1, 6))
    tracked = psimbo.track(problem(grid, noise), solver)
    closed = psimbo.simulate(scenario, name, steps=600, loop={"foresight": True}).series
    assert closed.filter(like="applied").to_numpy() == pytest.approx(tracked.x, abs=1e-7)
    for record in tracked.diagnostics.keys() - {"identification_error"}:
        assert np.array_equal(closed[record], tracked.diagnostics[record])


@pytest.mark.parametrize(
    ("name", "options", "omega0", "rho"),
    [
        ("pcbw", {}, 0.0025, 1),
        ("pcbw", {"rho": 2.5}, 0.0025, 2.5),
        ("pcbw_literal", {}, 10, 1),
        ("pcb", {}, 0.0025, 0),
    ],
)
def test_pcbw_equals_the_kronecker_equations(name, options, omega0, rho):
    A, linear = drifting(steps=300)
    found, solver = follow(name, A, linear, sets.Box(-1, 1, 6), **options)
    d = np.convolve([1, -1], [1, -2 * np.cos(2 * omega0), 1])[:0:-1]
    F, G, K = np.vstack([np.eye(3)[1:], -d]), np.eye(3)[:, 2:], solver.controller.gains[None, ::-1]
    w, x, projected, eye = np.zeros(18), np.zeros(6), np.zeros(6), np.eye(6)
    for k, b in enumerate(linear):
        assert found[k] == pytest.approx(projected, abs=1e-7)
        w = np.kron(F, eye) @ w + np.kron(G, eye) @ (A @ projected + b - rho * (projected - x))
        x = np.kron(K, eye) @ w
        projected = np.clip(x, -1, 1)
    assert (np.abs(found[-1]) == 1).any()


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("seed", range(3))
def test_exact_tracking_without_constraints(signal, seed):
    rng = np.random.default_rng(seed)
    shape, model = SIGNALS[signal]
    A, linear = spd(rng, 15, 1, 5), shape * rng.normal(size=15)
    optimum = -np.linalg.solve(A, linear.T).T

    def error(name, **options):
        x, _ = follow(name, A, linear, spectrum=(1, 5), **options)
        return np.linalg.norm(x - optimum, axis=1)[-500:].max()

    assert error("pcbw", model=model) < 1e-9
    assert error("pogd") > 0.1
    for name in ("psimbo", "psimbo_aw", "forecast"):
        assert error(name) < 1e-6, name


def test_psimbo_is_pogd_in_phase_one_and_records_what_it_does():
    grid = instance(seed=1)
    pogd, run = (
        psimbo.track(problem(grid), psimbo.make_solver(name, x0=np.zeros(6), spectrum=(1, 6)))
        for name in ("pogd", "psimbo")
    )
    phase = run.diagnostics["phase"]
    first = np.argmax(phase == 2)
    assert first > 20
    assert np.array_equal(run.x[:first], pogd.x[:first])
    assert not np.array_equal(run.x[first], pogd.x[first])
    assert run.diagnostics["fallbacks"][-1] == np.sum(np.diff(phase) < 0) >= 3
    assert run.diagnostics["redesigns"][-1] >= np.sum(np.diff(phase) > 0)
    assert np.nanmedian(run.diagnostics["identification_error"]) < 1e-8


def test_the_extension_keeps_its_model_across_a_jump():
    A, linear = drifting(steps=3000)
    optimum = -np.linalg.solve(A, linear.T).T
    late = {
        name: np.abs(follow(name, A, linear)[0] - optimum)[1650].max()
        for name in ("psimbo", "psimbo_aw")
    }
    assert late["psimbo_aw"] < 1e-3 * late["psimbo"]


@pytest.mark.parametrize("name", ONE_GRADIENT)
def test_the_future_does_not_change_the_past(name):
    A, linear = drifting()
    other = linear + 5 * (np.arange(1500)[:, None] >= 700)
    first, second = (follow(name, A, b, sets.Box(-2, 2, 6))[0] for b in (linear, other))
    assert np.array_equal(first[:701], second[:701])
    assert not np.array_equal(first[701], second[701])


@pytest.mark.parametrize("name", ONE_GRADIENT)
@pytest.mark.parametrize(("unit", "price"), [(1e3, 1), (1e-3, 1), (1e6, 1e-6), (1e-6, 1e9)])
def test_units_do_not_matter(name, unit, price):
    A, linear = drifting()
    base, _ = follow(name, A, linear, sets.Box(-2, 2, 6))
    limits = sets.Box(-2 * unit, 2 * unit, 6)
    scaled, _ = follow(name, price * A, price * unit * linear, limits, (price, 6 * price))
    assert scaled / unit == pytest.approx(base, abs=1e-4)


@pytest.mark.parametrize("name", [*ONE_GRADIENT, "prediction_correction"])
@pytest.mark.parametrize("n", [1, 3])
def test_each_set_point_is_in_the_set_of_its_own_step(name, n):
    A, linear = drifting(n, steps=400)
    balls = [sets.Ball(np.full(n, np.sin(0.05 * k)), 0.3) for k in range(400)]

    class Cost(costs.Cost):
        def gradient(self, x, t):
            return A @ x + linear[round(t), :, None]

        def hessian(self, x, t):
            return A

    limits = costs.DiscreteDynamicCost([costs.Indicator(ball) for ball in balls])
    cost = Cost(sets.R(n, 1), sets.T(1, t_max=400))
    run = psimbo.track(
        {"f": cost, "g": limits}, psimbo.make_solver(name, x0=np.zeros(n), spectrum=(1, 6))
    )
    assert (
        np.linalg.norm(run.x - [ball.center.ravel() for ball in balls], axis=1).max() <= 0.3 + 1e-12
    )


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("pogd", 0.61),
        ("pcbw", 0.65),
        ("psimbo", 0.61),
        ("prediction_correction", 0.053),
        ("forecast", 0.006),
    ],
)
def test_tvopt_s_own_example_is_tracked(name, bound):
    """The measured errors are 0.604, 0.642, 0.604, 0.0513 and 0.0026.

    The optimum moves by up to 0.15 a step, so the solvers that do not predict it lag far behind.
    """
    cost = costs.DynamicExample_2D(0.1, 100)
    run = psimbo.track({"f": cost}, psimbo.make_solver(name, x0=np.zeros(2), spectrum=(0.38, 2.62)))
    t = 0.1 * np.arange(len(run.x))
    optimum = np.exp(np.cos(t))[:, None] * np.column_stack([np.ones_like(t), np.tanh(t)])
    assert np.abs(run.x - optimum)[300:].max() < bound


@pytest.mark.parametrize("name", ONE_GRADIENT)
def test_bad_input_leaves_the_solver_as_it_was(name):
    A, linear = drifting(steps=500)
    clean, _ = follow(name, A, linear)
    solver = psimbo.make_solver(name, x0=np.zeros((6, 1)), spectrum=(1, 6))
    for expected, b in zip(clean, linear, strict=True):
        for bad in ([np.nan] * 6, [np.inf] * 6, np.ones(5), np.ones((2, 3)), 1.0, None, "text"):
            with pytest.raises(ValueError):
                solver.step(bad)
        with pytest.raises(ValueError, match="dimension 6"):
            solver.step(np.ones(6), sets.Box(0, 1, 4))
        solver.x[:] = 99.0
        assert np.array_equal(solver.x, expected)
        solver.step((A @ solver.x + b)[:, None])[:] = 99.0


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("psimb", {}, "Did you mean 'psimbo'"),
        ("pcbw", {"roh": 1}, "Did you mean 'rho'"),
        ("pcbw", {"rho": -1}, "rho"),
        ("pcbw", {"model": [2, 1]}, "monic"),
        ("psimbo", {"forgetting": 1.5}, "forgetting"),
        ("forecast", {"predictors": ["oracle"]}, "predictors"),
        ("pogd", {"spectrum": (0, 1)}, "spectrum"),
        ("pogd", {"x0": [np.nan]}, "x0"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        psimbo.make_solver(name, **{"x0": [0.0], "spectrum": (1, 6)} | options)

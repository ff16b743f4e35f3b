"""`delay` and `at`, for every solver and for a user's unchanged class."""

import numpy as np
import pytest
from helpers import EVERY, build, delayed, spd, write
from tvopt import sets

import psimbo
from psimbo.control.convex import qp
from psimbo.control.estimation.predictors import PredictorBank

K = np.arange(1200)[:, None]
SIGNALS = {
    "sine": lambda rng: np.sin(0.02 * K + rng.uniform(0, 6, 4)),
    "chirp": lambda rng: np.sin(1e-4 * K**2 + rng.uniform(0, 6, 4)),
    "square": lambda rng: np.sign(np.sin(0.03 * K + rng.uniform(0, 6, 4))),
    "walk": lambda rng: 0.05 * rng.normal(size=(K.size, 4)).cumsum(axis=0),
}
BOX = sets.Box(-2, 2, 4)


def problem(signal="sine", seed=0):
    rng = np.random.default_rng(seed)
    A, linear = spd(rng, 4, 1, 6), SIGNALS[signal](rng) + 3 * rng.normal(size=4)
    centres = np.ascontiguousarray(-np.linalg.solve(A, linear.T).T)
    return A, linear, np.array([qp.nearest(A, (1, 6), u, u, BOX) for u in centres])


def error(solver, A, linear, optimum, delay):
    return np.linalg.norm(delayed(solver, A, linear, BOX, delay) - optimum, axis=1).sum()


@pytest.mark.parametrize("name", ["pogd", "pcbw", "psimbo", "psimbo_aw", "forecast", "resolve"])
def test_a_told_delay_is_the_undelayed_solver_on_every_third_step(name):
    A, linear, _ = problem()
    solver = build(name, A, delay=2)
    x = delayed(solver, A, linear, BOX, 2)
    assert np.array_equal(x[::3], delayed(build(name, A), A, linear[::3], BOX, 0))
    assert solver.delay == 2 and isinstance(solver, psimbo.Solver)


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("delay", range(5))
def test_the_cost_of_a_delay_told_or_found(signal, delay):
    A, linear, optimum = problem(signal, delay)
    for x0 in (np.zeros(4), optimum[0]):
        told = error(build("pogd", A, x0, delay=delay), A, linear, optimum, delay)
        assert told <= 1.1 * (delay + 1) * error(build("pogd", A, x0), A, linear, optimum, 0)
        assert (
            error(build("forecast", A, x0, delay=delay), A, linear, optimum, delay) <= 1.02 * told
        )
        for name in ("pogd", "forecast"):
            solver = build(name, A, x0, delay="auto")
            assert error(solver, A, linear, optimum, delay) <= 1.5 * told
            assert solver.delay == delay


@pytest.mark.parametrize("delay", [0, 1, 3, 9])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_delay_is_found_from_rest_in_noise_that_was_there_before(delay, unit):
    rng = np.random.default_rng(delay)
    A, solver = spd(rng, 4, 1, 6), psimbo.make_solver("pogd", np.zeros(4), (1, 6), delay="auto")
    history = [np.zeros(4)] * delay
    for _ in range(200):
        history.append(solver.x)
        solver.step(A @ history[-1 - delay] + unit * rng.normal(size=4))
    assert solver.delay == delay


@pytest.mark.parametrize("reported", [False, True])
def test_a_delay_that_changes_is_found_again(reported):
    A, linear, optimum = problem()
    solver, x = build("pogd", A, delay="auto"), np.empty_like(linear)
    for k in range(len(x)):
        x[k], j = solver.x, k - 3 * (k >= 500)
        solver.step(A @ x[j] + linear[j], BOX, at=x[j] if reported else None)
    assert solver.delay == 3 and np.abs(x - optimum)[-300:].max() < 0.03


@pytest.mark.parametrize("name", EVERY)
def test_a_solver_goes_on_from_where_the_gradient_was_measured(name):
    A, at = np.diag([1.0, 2.0, 3.0, 6.0]), np.array([1.0, -1.0, 0.5, 0.0])
    moved, there = build(name, A), build(name, A, at)
    for bad in (at[:3], at * np.nan, "text"):
        with pytest.raises(ValueError):
            moved.step(A @ at, BOX, at=bad)
    assert not moved.x.any()
    if not name.startswith(("pcb", "forecast")):  # these also remember their own last output
        assert moved.step(A @ at, BOX, at=at) == pytest.approx(there.step(A @ at, BOX))
    for _ in range(1500):  # devices that go only a third of the way
        at += (moved.step(A @ (at - 1.0), BOX, at=at) - at) / 3
    assert name == "pcb" or at == pytest.approx(np.ones(4), abs=1e-2)


OWN = """
import numpy as np
import psimbo

class Plain:
    def __init__(self, x0, spectrum):
        self.x, self.h = np.array(x0), 2 / sum(spectrum)
    def step(self, gradient, limits):
        self.x = np.clip(self.x - self.h * gradient, -2, 2)

class Hidden:
    __slots__ = ("z", "h")
    def __init__(self, x0, spectrum):
        self.z, self.h = np.array(x0), 2 / sum(spectrum)
    @property
    def x(self):
        return self.z[:, None]
    def step(self, gradient, limits):
        self.z = np.clip(self.z - self.h * gradient, -2, 2)

class Wrapping(psimbo.Solver):
    def step(self, gradient, limits=None):
        return super().step(gradient, limits)
    def update(self, gradient, limits):
        return self.project(self.x - self.step_size * gradient, limits)

class Told(Plain):
    def __init__(self, x0, spectrum, delay=0.5):
        super().__init__(x0, spectrum)
        self.told = delay
"""


@pytest.mark.parametrize("name", ["Plain", "Hidden", "Wrapping"])
@pytest.mark.parametrize("delay", [0, 2, "auto"])
@pytest.mark.parametrize("lag", [0.0, 0.5])
def test_a_user_s_unchanged_class_is_treated_like_pogd(here, name, delay, lag):
    write({"own.py": OWN})
    A, linear, _ = problem()
    solvers = (build(solver, A, delay=delay) for solver in ("pogd", f"own.py:{name}"))
    wanted, found = (delayed(s, A, linear[:150], BOX, 2 * bool(delay), lag) for s in solvers)
    assert found == pytest.approx(wanted, abs=1e-9)


def test_a_class_with_an_option_called_delay_keeps_it(here):
    write({"own.py": OWN})
    assert psimbo.make_solver("own.py:Told", [0.0], (1, 2)).told == 0.5
    assert psimbo.make_solver("own.py:Told", [0.0], (1, 2), delay=2.5).told == 2.5


@pytest.mark.parametrize("delay", [-1, 1.5, 101, True, "yes", None])
@pytest.mark.parametrize("name", ["pogd", "resolve_ahead"])
def test_a_bad_delay_is_named(name, delay):
    with pytest.raises(ValueError, match='delay must be "auto" or an integer from 0 to 100'):
        build(name, np.eye(2), delay=delay)


@pytest.mark.parametrize("delay", [2, "auto"])
def test_bad_input_takes_no_turn(delay):
    A, linear, _ = problem()
    wanted = delayed(build("pcbw", A, delay=delay), A, linear[:80], BOX, 2)
    solver = build("pcbw", A, delay=delay)
    for k, x in enumerate(wanted):
        for arguments in (([np.nan] * 4,), (np.ones(3),), (np.ones(4), sets.Box(0, 1, 2))):
            with pytest.raises(ValueError):
                solver.step(*arguments)
        assert np.array_equal(solver.x, x)
        solver.step(A @ wanted[max(k - 2, 0)] + linear[max(k - 2, 0)], BOX)


@pytest.mark.parametrize("horizon", [1, 2, 5])
@pytest.mark.parametrize(
    ("family", "signal"),
    [("polynomial", lambda k: k**3 - k), ("smoothing", lambda k: k**2), ("rls", np.sin)],
)
def test_each_family_predicts_its_own_signals_far_ahead_and_across_a_loss(horizon, family, signal):
    bank = PredictorBank(1, (family,), restarts=False, horizon=horizon)
    for k in range(300):
        bank.skip(np.inf) if k == 298 else bank.update(signal(np.array([0.3 * k])), np.inf)
    assert bank.prediction == pytest.approx(signal(0.3 * (299 + horizon)), rel=1e-8)

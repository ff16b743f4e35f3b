"""tvopt's sets and costs give the right answer, or a ValueError."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from helpers import EVERY, build, spd
from tvopt import costs, sets

import psimbo
from psimbo.control.convex import qp
from psimbo.control.convex.sets import project

N = 4


def kinds(rng):
    """Each of tvopt's sets with its constraints on x. All hold the point 0.1."""
    inner, a, A = np.full(N, 0.1), rng.normal(size=N), rng.normal(size=(2, N))
    centre = inner + rng.uniform(-0.2, 0.2, N)
    return {
        "R": (sets.R(N, 1), lambda x: []),
        "NonnegativeOrthant": (sets.NonnegativeOrthant(N), lambda x: [x >= 0]),
        "Ball": (sets.Ball(centre, 0.7), lambda x: [cp.norm(x - centre) <= 0.7]),
        "Ball_l1": (sets.Ball_l1(centre, 1), lambda x: [cp.norm1(x - centre) <= 1]),
        "Box": (sets.Box(-1, [1, 2, 1, 3], N), lambda x: [x >= -1, x <= [1, 2, 1, 3]]),
        "Halfspace": (sets.Halfspace(a, a @ inner + 0.1), lambda x: [a @ (x - inner) <= 0.1]),
        "AffineSet": (sets.AffineSet(A, A @ inner), lambda x: [A @ (x - inner) == 0]),
        "hyperplane": (sets.AffineSet(a[None], [a @ inner]), lambda x: [a @ (x - inner) == 0]),
    }


NAMES = list(kinds(np.random.default_rng(0)))


def by_cvxpy(point, constraints, hessian=None):
    x = cp.Variable(point.size)
    cost = cp.quad_form(x - point, np.eye(point.size) if hessian is None else hessian)
    cp.Problem(cp.Minimize(cost), constraints(x)).solve(cp.SCS, eps=1e-10)
    return x.value


def test_no_set_of_tvopt_is_left_out():
    every = {kind.__name__ for kind in sets.Set.__subclasses__() if kind.__module__ == "tvopt.sets"}
    assert every - set(NAMES) == {"ScaledSet", "TranslatedSet", "IntersectionSet", "T"}


@pytest.mark.parametrize("names", [*zip(NAMES), *itertools.combinations(NAMES[1:], 2), NAMES[1:6]])
def test_projections_equal_cvxpy_s(names):
    rng = np.random.default_rng(NAMES.index(names[-1]))
    parts, rules = zip(*map(kinds(rng).get, names), strict=True)
    shift, whole = rng.normal(size=N), sum(parts)
    for limits, scale, offset in [
        (whole, 1, 0),
        (whole.scale(-2.5), -2.5, 0),
        (whole.translate(shift), 1, shift),
        (sum(part.scale(3).translate(shift) for part in parts).scale(0.5), 1.5, shift / 2),
    ]:
        for size in (0.01, 3.0):
            point = offset + 0.1 * scale + size * rng.normal(size=N)
            best = by_cvxpy(point, lambda x: [c for r in rules for c in r((x - offset) / scale)])  # noqa: B023
            assert project(point, limits) == pytest.approx(best, abs=2e-6)


@pytest.mark.parametrize("names", [["Ball_l1"], ["Ball", "Halfspace"], ["Box", "AffineSet"]])
def test_so_do_those_in_a_hessian_s_metric(names):
    rng = np.random.default_rng(1)
    parts, rules = zip(*map(kinds(rng).get, names), strict=True)
    A, point = spd(rng, N, 1, 200), 3 * rng.normal(size=N)
    best = by_cvxpy(point, lambda x: [c for rule in rules for c in rule(x)], A)
    assert qp.nearest(A, (1, 200), point, np.zeros(N), sum(parts)) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_narrow_wedge(unit):
    wedge = sets.Halfspace([1e-3, 1], 0.0) + sets.Halfspace([1e-3, -1], 0.0)
    found = project(unit * np.array([3.0, 2.0]), wedge.translate(unit * np.ones(2)))
    assert found / unit == pytest.approx([1, 1], abs=1e-6)


class OwnBall(sets.Ball):
    def projection(self, x):
        return super().projection(x)


UNUSABLE = {
    "apart": sets.Ball([0, 0], 1) + sets.Box(2.0, 3.0, 2),
    "apart, scaled": (sets.Halfspace([1, 0], -1) + sets.NonnegativeOrthant(2)).scale(2),
    "apart, own": OwnBall([0, 0], 1) + sets.Box(2.0, 3.0, 2),
    "contradiction": sets.AffineSet(np.ones((2, 2)), [0, 1]),
    "no normal": sets.Ball([0, np.nan], 1),
}


@pytest.mark.parametrize("case", UNUSABLE)
def test_an_unusable_set_is_refused_and_the_solver_goes_on(case):
    for name in EVERY[:: 4 if case == "apart, own" else 1]:
        solver, twin = (build(name, np.diag([1.0, 6.0])) for _ in range(2))
        with pytest.raises(ValueError, match=r"empty|nothing in common|not finite"):
            solver.step(np.ones(2), UNUSABLE[case])
        assert all((solver.step([k, 1.0]) == twin.step([k, 1.0])).all() for k in range(5))


@pytest.mark.parametrize("limits", [sets.T(1, t_max=5), sets.Set(1, 1)])
def test_what_is_no_convex_set_is_refused(limits):
    with pytest.raises(ValueError, match="limits"):
        psimbo.make_solver("pogd", [0.0], (1, 1)).step([1.0], limits)


def pull(targets, period=0.1):
    """½‖x - target‖² for each target in turn."""
    terms = [costs.Quadratic(np.eye(2), -target) for target in targets]
    return costs.DiscreteDynamicCost(terms, period)


def tracked(g, f=None):
    f = f or pull(np.full((43, 2), 5.0))
    return psimbo.track({"f": f, "g": g}, psimbo.make_solver("pogd", np.zeros(2), (1, 1))).x


@pytest.mark.parametrize("period", [0.1, 0.3, 1 / 3, 0.007])
def test_every_cost_gets_its_row(period):
    for count in range(2, 60):
        targets = np.arange(2.0 * count).reshape(-1, 2)
        for f in (pull(targets, period), 0.5 * (pull(targets, period) + pull(targets, period))):
            assert tracked(None, f)[1:] == pytest.approx(targets[:-1])


class Clipping(costs.Cost):
    """A user's moving indicator that offers only its proximal operator."""

    def __init__(self, operator):
        super().__init__(sets.R(2, 1), sets.T(0.1, t_max=5))
        self.proximal_operator = operator

    def proximal(self, x, t, penalty=1):
        return self.proximal_operator(x, t)


def test_indicators_add_up():
    upper = 0.1 * np.arange(43)
    moving = costs.DiscreteDynamicCost([costs.Indicator(sets.Box(0.0, u, 2)) for u in upper], 0.1)
    fixed = costs.Indicator(sets.Halfspace([1, 0], 2.0))
    expected = np.column_stack([np.minimum(upper, 2.0), upper])
    own = Clipping(lambda x, t: np.clip(x, 0, t))
    for g in (moving + fixed, fixed + moving, 3 * (moving + 1.0) + fixed, own + fixed):
        assert tracked(g) == pytest.approx(expected)


@pytest.mark.parametrize(
    "g",
    [
        costs.Norm_1(2),
        costs.Norm_inf(2),
        costs.Norm_2(2),
        -costs.Indicator(sets.Box(0.0, 1.0, 2)),
        costs.Indicator(sets.Box(0.0, 1.0, 2)) + costs.Norm_1(2),
        costs.DiscreteDynamicCost([costs.Norm_1(2)] * 43, 0.1),
        costs.DiscreteDynamicCost([costs.Indicator(sets.R(2, 1))] * 20, 0.1),
        Clipping(lambda x, t: np.sign(x) * np.maximum(np.abs(x) - 0.01, 0)),
        costs.Cost(sets.R(2, 1), sets.T(0.1, t_max=5)),
        "box",
    ],
)
def test_any_other_g_is_refused(g):
    with pytest.raises(ValueError, match=r'problem\["g"\]'):
        tracked(g)


class Drifting(costs.Cost):
    """Σ w (x - t)² / 2, on any domain, with its Hessian in a short form or the long one."""

    def __init__(self, shape, start, short):
        super().__init__(sets.R(*shape), sets.T(0.1, start, start + 4.05))
        self.weights, self.short = np.linspace(1, 3, self.dom.size).reshape(shape), short

    def gradient(self, x, t):
        assert np.shape(x) == self.dom.shape
        return self.weights * (x - 0.1 * self.time.check_input(t))

    def hessian(self, x, t):
        return self.weights if self.short else np.diag(self.weights.ravel())


@pytest.mark.parametrize("shape", [(4,), (2, 2), (1, 4), (2, 1, 2)])
@pytest.mark.parametrize("start", [0, 0.7, 100])
@pytest.mark.parametrize("short", [False, True])
def test_prediction_correction_on_any_domain_from_any_time(shape, start, short):
    def run(cost):
        solver = psimbo.make_solver("prediction_correction", np.ones(4), (1, 3), predictions=40)
        return psimbo.track({"f": cost}, solver).x

    x = run(Drifting(shape, start, short))
    assert x == pytest.approx(run(Drifting((4, 1), 0, False)), abs=1e-8)
    assert x[-1] == pytest.approx(3.9, abs=1e-8)


def test_separable_costs():
    parts = [pull(np.full((30, 2), value)) for value in (1.0, -4.0)]
    limits = [costs.Indicator(sets.Box(0.0, 0.5, 2)), costs.Indicator(sets.Ball_l1([0, 0], 2))]
    problem = {"f": costs.SeparableCost(parts), "g": costs.SeparableCost(limits)}
    run = psimbo.track(problem, psimbo.make_solver("prediction_correction", np.zeros(4), (1, 1)))
    assert run.x[-1] == pytest.approx([0.5, -1, 0.5, -1])

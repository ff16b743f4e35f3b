"""OutputLimits against cvxpy, and every solver on it."""

import cvxpy as cp
import daqp
import numpy as np
import pytest
from helpers import EVERY, ROOT, build, spd
from tvopt import costs, sets

import psimbo
from psimbo import OutputLimits
from psimbo.control.convex import polytope
from psimbo.control.convex.sets import project

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)


def drawn(rng, empty=False, unit=1.0):
    """Rows that are nearly parallel, as a feeder's are, and of very different lengths."""
    n, m = rng.integers(1, 9), rng.integers(1, 25)
    S = rng.normal(size=n) + 10.0 ** rng.uniform(-3, 0) * rng.normal(size=(m, n))
    S *= 10.0 ** rng.uniform(-3, -1, (m, 1))
    lower, upper = -rng.uniform(0, 1, n), rng.uniform(0, 1, n)
    upper = np.where(rng.random(n) < 0.2, lower, upper)  # as at night
    at, reach = rng.uniform(-1, 1, n), np.abs(S).sum(axis=1)
    middle = 1.0 + S @ (rng.uniform(lower, upper) - at) + empty * 2 * reach * rng.normal(size=m)
    low, high = middle + 0.2 * reach * rng.uniform(0, 1, (2, m)) * [[-1], [1]]
    low[rng.random(m) < 0.2] = -np.inf
    return OutputLimits(unit * lower, unit * upper, S / unit, np.ones(m), unit * at, low, high)


def model(limits):
    """A variable, its box, and how far each output is beyond its limits."""
    x = cp.Variable(limits.size)
    y = limits.measured + limits.sensitivity @ (x - limits.at)
    beyond = cp.maximum(y - limits.high, np.maximum(limits.low, -9) - y, 0)
    return x, [x >= limits.lower, x <= limits.upper], beyond


def violation(limits, x):
    y = limits.measured + limits.sensitivity @ (np.ravel(x) - limits.at)
    return np.maximum(np.maximum(y - limits.high, limits.low - y), 0)


@pytest.mark.parametrize("metric", [False, True])
def test_the_projection_equals_cvxpy_s_in_any_units(metric):
    for seed in range(60):
        limits, rng = drawn(np.random.default_rng(seed)), np.random.default_rng([seed, 1])
        point = rng.choice([0.3, 3, 100]) * rng.normal(size=limits.size)
        A = spd(rng, limits.size, 0.2, 30) if metric else np.eye(limits.size)
        x, box, _ = model(limits)
        rows, ends = limits.sensitivity / limits.lengths[:, None], (limits.low, limits.high)
        low, high = (np.maximum((end - limits.offset) / limits.lengths, -99) for end in ends)
        cost = cp.Minimize((cp.quad_form(x, A) - 2 * point @ A @ x) / np.abs(point).max())
        cp.Problem(cost, [*box, rows @ x >= low, rows @ x <= high]).solve(cp.CLARABEL, **TIGHT)
        for unit in (1.0, 1e6, 1e-6):
            scaled = drawn(np.random.default_rng(seed), unit=unit)
            found = scaled.projection(unit * point, A / unit**2 if metric else None)
            assert found.shape == (limits.size, 1) and found in scaled and not scaled.empty
            assert found.ravel() / unit == pytest.approx(x.value, abs=2e-5), seed


def test_an_empty_set_keeps_the_box_and_breaks_the_least():
    empties = 0
    for seed in range(80):
        rng = np.random.default_rng(seed)
        limits = drawn(rng, empty=True)
        _, box, beyond = model(limits)
        scale = limits.lengths.max()
        least = cp.Problem(cp.Minimize(cp.norm(beyond / scale)), box).solve(cp.CLARABEL)
        for unit in (1.0, 1e6):
            scaled = drawn(np.random.default_rng(seed), True, unit)
            found = scaled.projection(unit * rng.normal(size=limits.size)).ravel()
            assert (scaled.lower <= found).all() and (found <= scaled.upper).all()
            size = np.linalg.norm(violation(scaled, found)) / scale
            assert size == pytest.approx(least, rel=1e-5, abs=1e-6), seed
            assert scaled.empty == (least > 1e-6)
        empties += limits.empty
    assert empties > 60


def test_among_the_least_violating_points_it_takes_the_nearest():
    S = [[1.0, 0.0, 0.0], [0.0, 1.0, 1.0], [0.0, 0.0, 0.0]]
    limits = OutputLimits(0, 1, S, measured=[5, 0, 9], at=np.zeros(3), high=[4, 1, 1])
    assert limits.empty
    assert limits.projection([0.7, 1.0, 0.6]).ravel() == pytest.approx([0, 0.7, 0.3], abs=1e-8)
    stuck = OutputLimits(0, 1, S, measured=[0, 0, 9], at=np.zeros(3), high=1)
    assert stuck.empty and list(stuck.projection([0.5, 0.2, 0.1]).ravel()) == [0.5, 0.2, 0.1]


def feeder(rng, ders, buses, unit=1.0):
    """Units on a line, some in the dark. Buses repeat, or lie next to each other. At full sun the
    far end is at 1.1 p.u."""
    places = np.cumsum(rng.uniform(0.5, 1.5, ders))
    metered = rng.choice(places, buses) * (1 + rng.choice([0, 1e-7], buses))
    shared = np.minimum.outer(np.append(metered, places[-1]), places)
    ratings = rng.uniform(0.1, 1, ders)
    sun = ratings * np.append(rng.random(ders - 1) > 0.2, True)
    S = np.hstack([shared, shared * rng.uniform(0.5, 0.7)]) * 0.1 / (shared[-1] @ sun)
    lower, upper = np.append(0 * sun, -0.44 * ratings), np.append(sun, 0.44 * ratings)
    still = np.zeros(2 * ders)
    return OutputLimits(unit * lower, unit * upper, S / unit, np.ones(len(S)), still, 0.95, 1.05)


@pytest.mark.parametrize(
    ("ders", "buses", "unit", "metric"),
    [
        *[(ders, 40, unit, ders == 30) for ders in (8, 30) for unit in (1e-3, 1.0, 1e6)],
        (100, 100, 1e6, True),
        (200, 200, 1e3, False),
        (500, 60, 1e3, False),
    ],
)
def test_points_just_outside_a_feeder_s_set_land_where_cvxpy_says(ders, buses, unit, metric):
    seed = [ders, int(1e3 * unit)]
    plain, limits = (feeder(np.random.default_rng(seed), ders, buses, u) for u in (1.0, unit))
    rng = np.random.default_rng(ders)
    A = spd(rng, 2 * ders, 0.2, 30) if metric else np.eye(2 * ders)
    wanted = np.append(plain.upper[:ders], np.zeros(ders))
    x, box, _ = model(plain)
    rows = plain.sensitivity / plain.lengths[:, None]
    cost = cp.quad_form(x - wanted, A) if metric else cp.sum_squares(x - wanted)
    within = cp.abs(rows @ x) <= 0.05 / plain.lengths
    cp.Problem(cp.Minimize(cost), [*box, within]).solve(cp.CLARABEL, **TIGHT)
    edge = limits.projection(unit * wanted, A if metric else None).ravel()
    assert edge / unit == pytest.approx(x.value, abs=2e-5) and not limits.empty

    for share in 10 ** rng.uniform(-10, -5, 12 if ders < 500 else 3):
        # Every point between the two has the same projection, and none moves further than to it.
        found = limits.nearest(edge + share * (unit * wanted - edge), A if metric else None)
        assert found / unit == pytest.approx(edge / unit, abs=1e-7)
        found = limits.nearest(edge * (1 + share))
        assert np.linalg.norm(found - edge) <= (share + 1e-8) * np.linalg.norm(edge)
        assert found in limits


@pytest.mark.parametrize("unit", [1e-3, 1e6])
@pytest.mark.parametrize("ders", [3, 50])
def test_a_set_that_is_just_empty_is_told_from_one_that_is_just_not(ders, unit):
    for seed, gap in enumerate([1e-3, 1e-6, 1e-8, 0.0, -1e-12, -1e-9, -1e-6]):
        limits = feeder(np.random.default_rng(seed), ders, 30, unit)
        # All sensitivities are positive, so the lowest corner gives every output's least.
        high = limits.outputs(limits.lower) - gap
        limits = limits.changed(low=np.full(high.size, -np.inf), high=high)
        assert limits.empty == (gap > 0)
        found = limits.projection(limits.upper).ravel()
        room = max(-gap, 0) / limits.sensitivity.max(axis=0)
        assert (found - limits.lower <= room + 1e-7 * unit).all()
        assert (found in limits) == (gap <= 0)


@pytest.mark.parametrize("flag", [*(flag.value for flag in polytope.Exit), -99])
def test_nothing_that_daqp_says_is_taken_on_trust(monkeypatch, flag):
    cases = [drawn(np.random.default_rng(seed), empty=seed % 2) for seed in range(12)]
    right = [(limits.empty, limits.projection(np.ones(limits.size))) for limits in cases]

    def wrong(metric, pull, rows, upper, lower, **settings):
        return np.full(pull.size, 0.01), 0.0, flag, {"lam": np.zeros(upper.size)}

    monkeypatch.setattr(daqp, "solve", wrong)
    for limits, (empty, nearest) in zip((case.changed() for case in cases), right, strict=True):
        assert limits.empty == empty
        assert limits.projection(np.ones(limits.size)) == pytest.approx(nearest, abs=1e-6)


def test_it_is_an_error_if_no_answer_passes(monkeypatch):
    feasible = (np.full(2, -0.9), np.zeros(1))
    for method in ("quick_candidates", "fallback_candidates"):
        monkeypatch.setattr(polytope, method, lambda *problem: [feasible])
    with pytest.raises(ValueError, match="passed its check"):
        OutputLimits(0, 1, [[1, 1]], [0], [0, 0], high=1).projection([1, 1])


def test_a_weak_limit_is_met_beside_a_strong_one_that_cannot_be():
    limits = OutputLimits(0, 1, [[100, 0], [0, 1e-4]], [300, 1], [0, 0], high=[100, 1 + 5e-5])
    assert limits.empty and limits.projection([1, 1]).ravel() == pytest.approx([0, 0.5])


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e6])
@pytest.mark.parametrize("top", [1.0, np.inf])
def test_a_row_of_rounding_is_zero_and_a_small_one_is_not(unit, top):
    def limits(row, measured):
        at = np.full(2, unit)
        return OutputLimits(0, top * unit, [np.divide(row, unit)], [measured], at, high=1.05)

    point = np.array([0.9, 0.8]) * unit
    if top == 1.0 or unit >= 1.0:  # an open box around small set-points says nothing of their size
        for measured in (1.04, 1.05, 1.06):
            noise = limits([1e-17, 3e-17], measured)
            assert noise.empty == (measured > 1.05) == (point not in noise)
            assert list(noise.projection(point).ravel()) == list(point)
    small = limits([1e-9, 0.0], 1.05 + 0.5e-9)
    assert not small.empty and point not in small
    assert small.projection(point).ravel() / unit == pytest.approx([0.5, 0.8], abs=1e-5)


def test_a_row_counts_again_when_the_box_opens():
    night = OutputLimits(0, 0, [[0.1]], [1.0], [0.0], high=1.05)
    assert night.changed(upper=np.ones(1)).nearest(np.ones(1)) == pytest.approx([0.5])


@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan])
def test_a_point_that_is_not_finite_is_refused(bad):
    limits = OutputLimits(0, np.inf, [[1, 1]], [0], [0, 0], high=1)
    with pytest.raises(ValueError, match="not finite"):
        limits.projection([bad, 0.5])
    assert [bad, 0.5] not in limits and np.isnan(limits.nearest(np.array([bad, 0.5]))).all()


@pytest.mark.parametrize("far", [1e5, 1e9, 1e14, 1e300])
def test_a_far_point_lands_on_the_corner_that_faces_it(far):
    limits = OutputLimits(0, 1, [[1, 1, 1]], [0], np.zeros(3), high=1.5)
    assert limits.projection(far * np.array([3, 2, 1])).ravel() == pytest.approx([1, 0.5, 0])


def test_it_is_a_tvopt_set():
    limits = OutputLimits(-np.inf, 2, [[1.0, 1.0]], measured=[[1.0]], at=np.zeros((2, 1)), high=2)
    assert isinstance(limits, sets.Set) and [0, 1] in limits and [1, 1] not in limits
    assert costs.Indicator(limits).proximal(np.ones((2, 1))).ravel() == pytest.approx([0.5, 0.5])
    wedge = limits.scale(2) + sets.Halfspace([-1, -0.9999], -2.0)
    assert project(np.array([0.0, 5.0]), wedge) == pytest.approx([2, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"measured": [1.0, np.nan, 1.0]}, "measured is not finite"),
        ({"measured": [1.0, 1.0]}, "measured has shape"),
        ({"at": 0.0}, "at has shape"),
        ({"sensitivity": [[np.inf, 0]] * 3}, "sensitivity is not finite"),
        ({"sensitivity": "S"}, "sensitivity must hold real numbers"),
        ({"lower": 2}, "lower must not exceed upper"),
        ({"low": [0, 0, 2], "high": 1}, "low must not exceed high"),
        ({"high": np.nan}, "NaN"),
    ],
)
def test_bad_arguments_are_named(change, message):
    good = {"lower": 0, "upper": 1, "sensitivity": np.ones((3, 2)), "measured": np.ones(3)}
    with pytest.raises(ValueError, match=message):
        OutputLimits(**good | {"at": np.zeros(2)} | change)


A, WANTED = np.diag([1.0, 1.0, 0.2, 0.2]), np.array([1.0, 1.0, 0.0, 0.0])
S = np.array([[0.05, 0.04, 0.03, 0.02], [0.04, 0.09, 0.02, 0.05]])
LOWER = np.array([0.0, 0.0, -0.4, -0.4])


def loop(solver, sun, rest=None, delay=0):
    """A linear plant whose units follow the sun unless they are curtailed."""
    applied, outputs, upper = [], [], None
    for k, share in enumerate(sun):
        before, upper = upper, np.array([share, share, 0.4, 0.4])
        x = np.minimum(solver.x, upper)
        applied.append(x if before is None else np.where(solver.x >= before, upper, x))
        outputs.append(S @ applied[-1] + (1.0 if rest is None else rest[k]))
        x, y = applied[max(k - delay, 0)], outputs[max(k - delay, 0)]
        limits = OutputLimits(LOWER, upper, S, y, x, 0.95, 1.05)
        chosen = solver.step(A @ (x - WANTED), limits, at=x)
        assert chosen in limits or hasattr(solver, "multipliers")
    return np.array(applied), np.array(outputs)


@pytest.mark.parametrize(
    "name", [*sorted({*EVERY, "primal_dual"} - {"pcb"}), f"{ROOT}/examples/heavy_ball.py:HeavyBall"]
)
@pytest.mark.parametrize("delay", [0, 2])
def test_every_solver_settles_at_the_optimum(name, delay):
    x = cp.Variable(4)
    constraints = [x >= LOWER, x <= [0.9, 0.9, 0.4, 0.4], S @ x <= 0.05]
    cp.Problem(cp.Minimize(cp.quad_form(x - WANTED, A)), constraints).solve(cp.OSQP, eps_abs=1e-10)
    applied, _ = loop(build(name, A, delay=delay), np.full(1500, 0.9), delay=delay)
    assert applied[-1] == pytest.approx(x.value, abs=1e-4)


@pytest.mark.parametrize("name", ["resolve_ahead", "forecast"])
@pytest.mark.parametrize("moving", ["sun", "loads"])
def test_the_extensions_predict_the_set_s_motion(name, moving):
    wave = np.sin(np.arange(600) / 6)
    sun, rest = (0.5 + 0.3 * wave, None) if moving == "sun" else (np.ones(600), 1 + 0.01 * wave)

    def overvoltage(name, **options):
        outputs = loop(build(name, A, **options), sun, rest)[1]
        return np.maximum(outputs[100:].max(axis=1) - 1.05, 0).mean()

    assert overvoltage(name) < 0.1 * overvoltage("pogd")
    assert overvoltage(name, caution=0) > 0.8 * overvoltage("pogd")


@pytest.mark.parametrize("name", ["pogd", "primal_dual", "resolve_ahead", "forecast"])
def test_a_solver_treats_a_violated_row_of_rounding_as_one_of_zeros(name):
    def set_points(entry):
        solver, rows, chosen = build(name, A), np.vstack([S, np.full(4, entry)]), []
        for k in range(80):
            x, wave = solver.x, 0.01 * np.sin(k / 6)
            measured = rows @ x + wave + [1.0, 1.0, 1.2]
            limits = OutputLimits(LOWER, [1, 1, 0.4, 0.4], rows, measured, x, 0.95, 1.05)
            chosen.append(solver.step(A @ (x - WANTED), limits))
        return np.array(chosen)

    assert set_points(1e-17) == pytest.approx(set_points(0.0), abs=1e-9)


def test_primal_dual_regularised_leaves_the_stated_violation():
    solver = psimbo.make_solver("primal_dual", np.zeros(4), (0.2, 1), regularisation=1e-3)
    outputs = loop(solver, np.ones(600))[1]
    assert outputs[-1, 1] - 1.05 == pytest.approx(1e-3 * solver.multipliers[0, 1]) != 0


@pytest.mark.parametrize("seed", range(4))
def test_many_rows_give_the_answer_that_all_at_once_give(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    S = np.repeat(rng.normal(size=(40, 8)), 50, axis=0) + 0.01 * rng.normal(size=(2000, 8))
    limits = psimbo.OutputLimits(-5.0, 5.0, S, np.zeros(2000), np.zeros(8), -1.0, 2.0)
    centre = 4.0 * rng.normal(size=8)
    found = limits.projection(centre)
    monkeypatch.setattr(polytope, "MANY_ROWS", np.inf)
    assert found == pytest.approx(limits.projection(centre), abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_thousands_of_limits_that_cannot_be_met_are_broken_the_least(seed):
    rng = np.random.default_rng(seed)
    S = np.cumsum(rng.normal(size=(3000, 12)) * (rng.random((3000, 1)) < 0.02), axis=0)
    measured = 3.0 * np.sin(np.arange(3000) / 150.0) + S @ rng.normal(size=12)
    limits = psimbo.OutputLimits(-1.0, 1.0, S, measured, np.zeros(12), -2.0, 2.0)
    excess = np.abs(limits.outputs(limits.projection(rng.normal(size=12)))) - 2.0
    x = cp.Variable(12, bounds=[-1.0, 1.0])
    least = cp.Problem(cp.Minimize(cp.sum_squares(cp.pos(cp.abs(measured + S @ x) - 2.0))))
    assert limits.empty
    assert np.sum(np.maximum(excess, 0.0) ** 2) == pytest.approx(least.solve(cp.CLARABEL), rel=1e-6)

"""OutputLimits with many set-points and many nearly parallel rows, against cvxpy."""

import cvxpy as cp
import daqp
import numpy as np
import pytest
from linear_feeders import SHAPES, large_feeder
from scipy.linalg import block_diag

from psimbo import OutputLimits
from psimbo.control.convex import interior_point, polytope, violation

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
UNITS = polytope.MANY_SET_POINTS // 2 + 4


def excess(limits, x):
    outputs = limits.outputs(x)
    return outputs - np.clip(outputs, limits.low, limits.high)


def least_violation(limits):
    x = cp.Variable(limits.size, bounds=[limits.lower, limits.upper])
    beyond = cp.Variable(limits.low.size)
    outputs = limits.offset + limits.sensitivity @ x - beyond
    within = [outputs >= limits.low, outputs <= limits.high]
    return cp.Problem(cp.Minimize(cp.norm(beyond)), within).solve(cp.CLARABEL)


def least_cost(limits, beyond, centre, root):
    """Among the points whose outputs break their limits by no more than `beyond`."""
    x = cp.Variable(limits.size, bounds=[limits.lower, limits.upper])
    outputs = limits.offset + limits.sensitivity @ x - beyond
    within = [outputs >= limits.low - 1e-12, outputs <= limits.high + 1e-12]
    cost = cp.Minimize(cp.sum_squares(root @ (x - centre)))
    return cp.Problem(cost, within).solve(cp.CLARABEL, **TIGHT)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_projection_has_the_least_violation_and_then_the_least_cost(shape, seed):
    rng = np.random.default_rng([seed, SHAPES.index(shape)])
    limits, wanted = large_feeder(rng, shape, UNITS, 80, 4, coupling=[0.0, 1e-3, 0.0][seed])
    root = np.diag(rng.uniform(0.3, 1.0, limits.size))
    if seed == 2:  # as when a PCC follows a reference
        root = np.vstack([root, rng.normal(size=limits.size)])
    centre = wanted + rng.normal(size=limits.size)
    found = limits.nearest(centre, root.T @ root)

    least, beyond = least_violation(limits), excess(limits, found)
    assert (limits.lower <= found).all() and (found <= limits.upper).all()
    assert np.linalg.norm(beyond) == pytest.approx(least, rel=1e-6, abs=1e-7)
    assert limits.empty == (least > 1e-7)
    cost = np.sum((root @ (found - centre)) ** 2)
    # Where the set has no inside, cvxpy's tolerance buys it a cost that is lower by up to 0.5%.
    share = 1e-2 if limits.empty else 1e-6
    assert cost == pytest.approx(least_cost(limits, beyond, centre, root), rel=share)


@pytest.mark.parametrize("seed", range(3))
def test_a_feeder_is_projected_as_if_alone_beside_one_whose_limits_are_out_of_reach(seed):
    rng = np.random.default_rng(seed)
    (hopeless, first), (sound, second) = (
        large_feeder(rng, shape, UNITS, 80, 4) for shape in ("far over", "hard")
    )
    names = ("lower", "upper", "measured", "at", "low", "high")
    joined = {name: np.append(getattr(hopeless, name), getattr(sound, name)) for name in names}
    both = OutputLimits(sensitivity=block_diag(hopeless.sensitivity, sound.sensitivity), **joined)
    expected = np.append(hopeless.nearest(first), sound.nearest(second))
    assert both.empty and not sound.empty
    assert both.nearest(np.append(first, second)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_set_that_daqp_gives_up_on_has_the_same_nearest_point(seed, monkeypatch):
    limits, wanted = large_feeder(np.random.default_rng(seed), "hard", 2 * UNITS, 200, 5)
    expected = limits.nearest(wanted)
    monkeypatch.setattr(polytope, "_quick_iteration_limit", lambda box: 1)
    monkeypatch.setattr(polytope, "MARGINS", ())  # which leaves it no slower solver to fall back on
    assert not limits.changed().empty
    assert limits.changed().nearest(wanted) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 0.0, -1e-9, -1e-6])
def test_a_large_set_that_is_just_empty_is_told_from_one_that_is_just_not(gap):
    limits, wanted = large_feeder(np.random.default_rng(0), "easy", 2 * UNITS, 500, 5)
    voltages = limits.low > 0.0  # each is least with every set-point at its lower bound
    high = np.where(voltages, limits.outputs(limits.lower) - gap, np.inf)
    limits = limits.changed(low=np.full(high.size, -np.inf), high=high)
    assert limits.empty == (gap > 0.0)
    assert limits.nearest(wanted) == pytest.approx(limits.lower, abs=0.1 if gap < 0.0 else 1e-4)


@pytest.mark.parametrize("shape", ["over and under", "one overload"])
def test_a_wrong_guess_does_not_change_the_answer(shape, monkeypatch):
    limits, wanted = large_feeder(np.random.default_rng(1), shape, UNITS, 80, 4)
    expected = limits.nearest(wanted)
    monkeypatch.setattr(interior_point, "ITERATIONS", 1)
    assert limits.changed().nearest(wanted) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("shape", SHAPES[2:])
def test_limits_out_of_reach_take_few_active_set_iterations(shape, monkeypatch):
    """Counts stand in for time. Each of these iterations holds or frees one limit."""
    limits, wanted = large_feeder(np.random.default_rng(2), shape, 200, 600, 10)
    work, fits, solve, fit = [], [], daqp.solve, violation._least_squares_step

    def counted(metric, *problem, **settings):
        found = solve(metric, *problem, **settings)
        work.append(found[3]["iterations"] * (len(metric) / limits.size) ** 2)
        return found

    monkeypatch.setattr(daqp, "solve", counted)
    monkeypatch.setattr(
        violation, "_least_squares_step", lambda *part: fits.append(1) or fit(*part)
    )
    limits.nearest(wanted)
    assert sum(work) < 2 * limits.size and len(fits) < 10
    assert limits.empty


def test_a_set_of_least_violation_that_is_too_thin_to_solve_on_is_thickened(monkeypatch):
    limits, wanted = large_feeder(np.random.default_rng(0), "overloads", UNITS, 80, 4)
    expected, solve, calls = limits.nearest(wanted), polytope.working_set_candidates, []

    def failing_once(*problem):
        calls.append(problem)
        return solve(*problem) if len(calls) > 1 else []

    monkeypatch.setattr(polytope, "working_set_candidates", failing_once)
    monkeypatch.setattr(polytope, "fallback_candidates", lambda *problem: [])
    found = limits.nearest(wanted)
    assert len(calls) == 2 and found == pytest.approx(expected, abs=1e-2)
    least = least_violation(limits)
    assert np.linalg.norm(excess(limits, found)) == pytest.approx(least, rel=1e-6)

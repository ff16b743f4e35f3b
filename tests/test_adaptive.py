"""`adaptive` and POGD's mended forms, on plants that are not the suite's."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from plants import Line, microgrid
from scipy.signal import lfilter

import psimbo
from psimbo.solvers.adaptive.learning import PCC_ERRORS, SensitivityLearner
from psimbo.solvers.adaptive.regression import SensitivityPosterior

LOOPS = [{}, {"seed": 1, "skew": 1, "lag": 0.0}, {"seed": 2, "skew": -1, "delay": 4, "lag": 0.8}]


@pytest.mark.parametrize("loop", LOOPS)
def test_it_holds_the_limit_with_a_wrong_model_and_with_none(loop):
    line = Line(steps=600, **loop)
    model = line.model(error=0.2, delay=line.delay - 1)
    _, baseline, usual = line.run("pogd", model)
    _, over, lost = line.run("adaptive", model)
    assert over.mean() < 0.01 * baseline.mean() and over.max() < 0.0015
    assert lost.mean() < usual.mean() + 0.012
    _, blind, blindly_lost = line.run("adaptive", line.model(known=False), learn=False)
    assert blind.mean() < 0.01 * baseline.mean() and blindly_lost.mean() < lost.mean() + 0.005


@pytest.mark.parametrize("known", [True, False])
def test_units_do_not_matter(known):
    kilo, mega = Line(steps=150), Line(steps=150, power=2.0**-10, volt=2.0**8)
    first, second = (line.run("adaptive", line.model(known, 0.1))[0] for line in (kilo, mega))
    assert second == pytest.approx(first, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_on_a_still_plant_it_reaches_cvxpys_optimum(seed):
    rng = np.random.default_rng(seed)
    J, S, W = rng.normal(size=(2, 5)), rng.normal(size=(3, 5)), rng.uniform(1.0, 3.0, 5)
    preferred, load, drop = rng.normal(0.0, 3.0, 5), rng.normal(size=2), rng.uniform(-0.5, 0.5, 3)
    best = cp.Variable(5)
    cost = cp.sum_squares(J @ best + load - 1.0) + W @ cp.square(best - preferred) / 2.0
    cp.Problem(cp.Minimize(cost), [cp.abs(best) <= 2.0, cp.abs(S @ best + drop) <= 1.0]).solve()
    model = psimbo.Model(
        weights=W, ratings=2.0, pcc_sensitivity=J, beta=2.0, sensitivity=S, low=-1.0, high=1.0
    )
    x = np.zeros(5)
    controller = psimbo.make_controller("adaptive", model, x, learn=False)
    for _ in range(40):
        meters = {"pcc": J @ x + load, "reference": [1.0, 1.0], "outputs": S @ x + drop}
        x = controller.act(
            psimbo.Measurement(applied=x, lower=-2.0, upper=2.0, preferred=preferred, **meters)
        )
    assert x == pytest.approx(best.value, abs=1e-4)


@pytest.mark.parametrize("smooth", [False, True])
def test_learning_j_pays_for_its_probes(smooth):
    learnt, fixed = (microgrid(0, name, steps=1500, smooth=smooth) for name in ("adaptive", "pogd"))
    assert learnt.mean() < 0.5 * fixed.mean() and learnt[-500:].mean() < 0.2 * fixed[-500:].mean()


@pytest.mark.parametrize("shares", [(0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (0.5, 0.0), (0.3, 0.3)])
def test_the_learner_finds_the_matrix_through_skew_averaging_loss_and_load_steps(shares):
    rng, true = np.random.default_rng(0), np.array([[1.0, -0.5, 0.3], [0.2, 0.8, -1.0]])
    x = lfilter([0.5], [1.0, -0.5], np.repeat(rng.choice([-1.0, 1.0], (100, 3)), 4, axis=0), axis=0)
    seen = x + shares[0] * (np.roll(x, 1, axis=0) - x) + shares[1] * (np.roll(x, -1, axis=0) - x)
    loads = np.cumsum(rng.normal(0.0, 0.01, (400, 2)) + (rng.random((400, 1)) < 0.02), axis=0)
    readings = seen @ true.T + loads + rng.normal(0.0, 0.01, (400, 2))
    learner = SensitivityLearner(true * rng.choice([0.8, 1.2], true.shape), np.ones(3), PCC_ERRORS)
    arrived = np.flatnonzero(rng.random(399) > 0.1)
    for k, missed in zip(arrived[1:], np.diff(arrived) - 1, strict=True):
        learner.probed = True
        learner.add(x[k], readings[k], missed)
    doubts = np.array([learner.gradient_std(prices) for prices in np.eye(2)])
    assert (np.abs(learner.matrix - true) < 3.5 * doubts).all() and doubts.max() < 0.01
    assert learner.skew == pytest.approx(shares, abs=0.03)


def test_a_right_j_is_kept_and_the_probes_end():
    learnt, fixed = (microgrid(1, "adaptive", 0.0, 900, learn=learn) for learn in (True, False))
    assert learnt[:100].mean() > 10.0 * fixed[:100].mean()
    assert learnt[-400:].mean() < 2.5 * fixed[-400:].mean()


def test_smooth_loads_do_not_pass_for_the_units_effect():
    line = Line(smooth=True, noise=0.0, loss=0.0)
    (_, over, lost), (_, _, usual) = line.run("adaptive"), line.run("adaptive", learn=False)
    assert over.max() < 5e-4 and lost.mean() < usual.mean() + 0.001


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("fault", [{"obeyed": 0.0}, {"glitch": 250}, {"glitch": 10}])
def test_a_unit_that_ignores_q_or_a_wild_reading_does_no_lasting_harm(known, fault):
    line = Line(sun=np.ones(1), steps=400, loss=0.0, seed=1, **fault)
    _, over, lost = line.run("adaptive", line.model(known))
    usual = replace(line, glitch=-1).run("adaptive", learn=False)[2]
    assert over[150:].max() < 5e-4 and lost[150:].mean() < usual[150:].mean() + 0.004


def test_with_no_model_it_finds_that_chargers_lower_the_voltage():
    rng, S = np.random.default_rng(0), -1e-3 * np.array([[1.0, 1.0], [1.0, 3.0]])
    model, x = psimbo.Model(weights=[1.0, 1.0], ratings=22.0, low=0.95, high=1.05), np.zeros(2)
    controller, lowest = psimbo.make_controller("adaptive", model, x), []
    for _ in range(300):
        lowest.append((voltages := 1.0 + S @ x).min())
        units = {"applied": x, "lower": 0.0, "upper": 22.0, "preferred": [22.0, 22.0]}
        x = controller.act(psimbo.Measurement(**units, outputs=rng.normal(voltages, 1e-4)))
    assert lowest[-50:] == pytest.approx([0.95] * 50, abs=0.001)


def test_a_reported_weight_of_zero_does_not_stop_it():
    model = psimbo.Model(weights=[1.0, 1.0], ratings=5.0)
    controller = psimbo.make_controller("adaptive", model, [0.0, 0.0])
    units = {"applied": [0.0, 0.0], "lower": 0.0, "upper": 5.0, "preferred": [2.0, 3.0]}
    assert controller.act(psimbo.Measurement(**units, weights=[1, 0])) == pytest.approx([2, 3])


def test_it_relearns_a_line_that_has_changed():
    line = Line(switched=0.3, sun=np.ones(1), steps=900, seed=4)
    told = line.model(sensitivity=line.sensitivity(0.3))
    best = line.run("adaptive", told, learn=False)[0][-100:].mean(axis=0)
    learnt, fixed = (line.run("adaptive", learn=learn)[0][-100:] for learn in (True, False))
    assert np.abs(learnt - best).mean() < 0.25 * np.abs(fixed - best).mean()


@pytest.mark.parametrize("known", [True, False])
def test_it_holds_still_while_the_meters_are_frozen(known):
    line = Line(sun=np.ones(1), frozen=slice(200, 600), steps=600)
    sent, over, _ = line.run("adaptive", line.model(known, 0.2))
    assert np.ptp(sent[260:], axis=0).max() < 1e-6 and over[200:].max() < 5e-4


@pytest.mark.parametrize("known", [True, False])
def test_a_night_winds_nothing_up(known):
    day = np.clip(np.arange(300) / 200.0, 0.0, 1.0)
    runs = []
    for night in (100, 1500):
        line = Line(sun=np.append(np.zeros(night), day)[:, None], steps=night + 300, smooth=True)
        sent, over, _ = line.run("adaptive", line.model(known))
        runs.append(sent[-20:, :4].mean())
        assert over.max() < 0.002
    assert np.abs(sent[1200:1500, 4:]).max() == 0.0
    assert runs[1] == pytest.approx(runs[0], rel=0.1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error")
def test_no_finite_input_makes_it_raise_or_leave_the_limits(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 5, 2)
    ratings = np.where(rng.random(n) < 0.2, np.inf, rng.uniform(0.0, 2.0, n))
    model = psimbo.Model(
        weights=10.0 ** rng.uniform(-3, 3, n),
        ratings=ratings,
        pcc_sensitivity=rng.normal(size=(1, n)) * (seed % 4 > 0),
        sensitivity=rng.normal(size=(m, n)) * (rng.random((m, 1)) < 0.7) if seed % 2 else None,
        low=rng.choice([-np.inf, 0.0]),
        high=rng.choice([0.0, 1.0]),
    )
    controller = psimbo.make_controller("adaptive", model, np.zeros(n))

    def wild(size):
        return rng.normal(size=size) * 10.0 ** rng.choice([0, -300, 9, 300], p=[0.97, *[0.01] * 3])

    for _ in range(90):
        lower, upper = -np.abs(wild(n)) * (seed % 3), np.minimum(np.abs(wild(n)), ratings)
        meters = {"outputs": wild(m), "pcc": wild(1)}
        present = {name: values for name, values in meters.items() if rng.random() < 0.9}
        x = controller.act(
            psimbo.Measurement(
                applied=wild(n), lower=lower, upper=upper, preferred=wild(n), reference=0, **present
            )
        )
        assert np.isfinite(x).all() and (lower <= x).all() and (x <= ratings).all()


def test_measurements_of_another_size_and_bad_options_are_refused():
    line = Line()
    controller = psimbo.make_controller("adaptive", line.model(known=False), np.zeros(8))
    units = {"applied": np.zeros(8), "lower": 0.0, "upper": 1.0, "preferred": np.ones(8)}
    controller.act(psimbo.Measurement(**units, outputs=np.ones(4)))
    with pytest.raises(ValueError, match="outputs has 3 entries"):
        controller.act(psimbo.Measurement(**units, outputs=np.ones(3)))
    with pytest.raises(ValueError, match="learn must be true or false"):
        psimbo.make_controller("adaptive", line.model(), np.zeros(8), learn="yes")


def test_the_belief_is_ridge_regression():
    rng = np.random.default_rng(0)
    prior, moves, changes = (rng.normal(size=shape) for shape in ((2, 3), (9, 3), (9, 2)))
    noise, belief, inverses = (
        np.array([0.3, 2.0]),
        SensitivityPosterior.from_prior(prior, np.array([0.5])),
        [],
    )
    for part in (slice(4), slice(4, 9)):
        belief = belief.updated(moves[part], changes[part], noise)
    for row in range(2):
        ridge = noise[row] / (0.25 * np.mean(prior[row] ** 2)) * np.eye(3)
        inverses.append(inverse := np.linalg.inv(moves.T @ moves + ridge))
        wanted = inverse @ (moves.T @ changes[:, row] + ridge @ prior[row])
        assert belief.matrix[row] == pytest.approx(wanted)
        deviations = belief.standard_deviations(np.eye(2)[row])
        assert deviations**2 == pytest.approx(noise[row] * inverse.diagonal())
    assert belief.covariance(noise) == pytest.approx(np.mean(inverses, axis=0))


def test_caps_and_a_trend_mend_pogd_and_only_damping_survives_a_skew():
    line = Line(steps=400, delay=0, lag=0.0, loss=0.0, noise=0.0)
    plain, capped, trend = (line.run(n)[1].mean() for n in ("pogd", "pogd_capped", "pogd_trend"))
    assert capped < 0.02 * plain and trend < 0.03 * plain
    skewed = replace(line, skew=1, delay=2, sun=np.ones(1))
    swinging, damped = (skewed.run("pogd_capped", damping=share)[1][-100:] for share in (0.0, 0.5))
    assert damped.max() < 1e-3 < 0.01 < swinging.max()


def test_a_filter_and_caps_alone_survive_a_skew():
    line = Line(steps=400, skew=1, lag=0.0)
    (_, swinging, _), (_, over, _) = line.run("pogd"), line.run("filtered")
    assert over.max() < 0.002 and over.mean() < 0.005 * swinging.mean()


def test_caps_do_not_count_on_sun_to_lift_a_low_voltage():
    line = Line(steps=100, sun=np.zeros(1), noise=0.0, smooth=True)
    model = line.model(low=0.99, high=1.1)
    plain, capped = (line.run(name, model)[0][-1, 4:] for name in ("pogd", "pogd_capped"))
    assert plain.sum() > 1.0 and capped.sum() == pytest.approx(plain.sum(), rel=1e-6)

"""The loop as it is in the field: what a solver is given, and what the devices apply."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import TINY, instance, plan, scenario, summarise

import psimbo
from psimbo.analysis import tuning
from psimbo.cli import main
from psimbo.errors import InputError
from psimbo.pipeline.jobs.stages.instances import generator
from psimbo.pipeline.jobs.stages.optima import reference
from psimbo.pipeline.settings import config
from psimbo.pipeline.store import storage
from psimbo.problems import optima
from psimbo.problems.scenario import Loop
from psimbo.simulation import loop
from psimbo.simulation.run import Setup, simulate, start


class Script:
    """Plays given set-points, or a function of the limits, and notes what it is told."""

    def __init__(self, x0, choose):
        self.x, self.choose, self.gradients, self.uppers, self.ats = x0, choose, [], [], []

    def step(self, gradient, limits, at=None):
        self.gradients.append(gradient)
        self.uppers.append(limits.u.ravel())
        self.ats.append(at)
        self.x = self.choose(len(self.ats), limits.l.ravel(), limits.u.ravel())


def wander(k, lower, upper):
    return lower + (upper - lower) * (0.5 + 0.4 * np.sin(k + np.arange(6)))


def gradients(grid, x):
    believed = grid.J if grid.model is None else grid.model
    miss = x @ grid.J.T + grid.uncontrolled() + grid.noise - grid.reference
    return miss @ believed + 2 * x @ grid.U1[0] + grid.u2[grid.regime]


def test_delay_lag_and_a_wrong_model_are_as_defined():
    grid = instance(steps=50, noise=0.1, loop={"model_error": 0.2})
    assert np.abs(grid.model / grid.J - 1) == pytest.approx(0.2)
    script = Script(grid.lower[0], wander)
    run = loop.close(grid, script, Loop(delay=3, lag=0.6))
    assert run.x[1:] == pytest.approx(0.6 * run.x[:-1] + 0.4 * run.set_points[1:])
    measured = np.maximum(np.arange(50) - 3, 0)
    assert np.array(script.gradients) == pytest.approx(gradients(grid, run.x)[measured])
    assert np.array_equal(script.ats, run.x[measured])


def test_losses_repeat_the_last_measurement_and_depend_on_the_seed_alone():
    grid = instance(steps=4000)

    def repeated(seed, share, choose=wander):
        run = loop.close(grid, script := Script(grid.lower[0], choose), Loop(loss=share), seed)
        lost = np.append(False, ~np.diff(script.gradients, axis=0).any(axis=1))
        assert np.array(script.gradients)[~lost] == pytest.approx(gradients(grid, run.x)[~lost])
        assert script.ats == [None] * 4000
        return lost

    assert repeated(0, 0.2).mean() == pytest.approx(0.2, abs=0.02)
    assert np.array_equal(repeated(0, 0.2), repeated(0, 0.2, lambda k, lower, upper: upper))
    assert not np.array_equal(repeated(0, 0.2), repeated(1, 0.2))


def test_a_unit_that_is_not_curtailed_follows_the_sun_and_any_other_is_clipped():
    grid = instance("moving_limits", steps=60, availability=[0.6, {"kind": "noise", "std": 0.1}])
    offsets = np.array([0.0, 5.0, -0.1, -0.1, -0.1, -0.1])
    script = Script(grid.lower[0], lambda k, lower, upper: upper + offsets)
    run = loop.close(grid, script)
    assert np.array_equal(script.uppers, grid.upper)
    assert np.array_equal(run.x[1:, :2], grid.upper[1:, :2])
    assert np.array_equal(run.x[1:, 2:], np.minimum(grid.upper[:-1] - 0.1, grid.upper[1:])[:, 2:])
    assert np.array_equal(script.ats, run.x) and not run.violation.any()
    assert np.array(script.gradients) == pytest.approx(gradients(grid, run.x))

    fixed = instance(steps=60)
    assert loop.close(fixed, script).violation.max() == 5.0
    assert loop.close(fixed, script, Loop(lag=0.5)).violation.max() == 5.0


@pytest.mark.parametrize(
    "name", [n for n in config.load().scenario_definitions if not scenario(n).voltage]
)
def test_changing_the_future_changes_no_earlier_set_point(name):
    settings = scenario(name, steps=200, **({"ders": 12} if name == "large" else {}))
    grid, now = generator(settings)(0), 130
    later = (np.arange(200) > now)[:, None]
    lower, upper = grid.limits()
    other = replace(
        grid,
        load=grid.load * np.where(later, 0.8, 1),
        reference=grid.reference + later,
        noise=grid.noise + later,
        regime=np.where(later[:, 0], 1 - grid.regime, grid.regime),
    )
    if np.isfinite(upper).all():
        # Limits that move at all bring `at` with them, so both are made to move.
        swing = (upper - lower) * 0.01 * (np.arange(200)[:, None] % 2)
        grid = replace(grid, upper=upper - swing)
        other = replace(other, upper=np.where(later, (lower + upper) / 2, grid.upper))
    x0 = np.clip(0, lower[0], upper[0])
    for algorithm in (
        "pogd",
        "pcbw",
        "psimbo_aw",
        "forecast",
        "resolve_ahead",
        "prediction_correction",
    ):
        setup = Setup(algorithm, loop=settings.loop)
        first, second = (
            loop.close(g, start(setup, g, x0), settings.loop).set_points for g in (grid, other)
        )
        assert np.array_equal(first[: now + 2], second[: now + 2]), algorithm
        assert not np.array_equal(first, second), algorithm


def test_foresight_does_show_the_next_limits():
    grid = instance("moving_limits", steps=20)
    loop.close(grid, script := Script(grid.lower[0], wander), Loop(foresight=True))
    assert np.array_equal(script.uppers[:-1], grid.upper[1:]) and script.ats == [None] * 20


@pytest.mark.parametrize("name", ["paper", "unconstrained", "moving_limits", "cigre_mv_ac"])
@pytest.mark.parametrize("error", [0.1, 0.5])
def test_with_a_wrong_model_errors_are_measured_from_where_the_loop_rests(name, error):
    grid = generator(scenario(name, steps=8, preference_periods=1, loop={"model_error": error}))(1)
    found = reference(grid)
    assert found["best_x"] == pytest.approx(reference(replace(grid, model=None))["x"])
    assert found["model_bias"] > 0.01

    def frozen(values):
        return np.repeat(values[5:6] if len(values) > 1 else values, 600, axis=0)

    series = ("load", "reference", "noise", "regime", "lower", "upper")
    still = replace(grid, **{key: frozen(getattr(grid, key)) for key in series})
    optimum = {"x": frozen(found["x"]), "bias": 0.0}
    run = simulate(Setup("pogd", {"step_factor": 0.5}), still, optimum, 0).run
    assert run.x[-1] == pytest.approx(found["x"][5], abs=1e-4)
    assert grid.network or optima.certify(grid, found["x"], grid.uncontrolled()).max() < 1e-10


def test_the_clouds_increments_are_those_of_measured_sun():
    """The ranges span two plants' measurements; docs/loop.md has them."""
    power = instance(steps=300_000, load={"kind": "clouds", "offset": 7}).load
    assert np.array_equal(power[7:, 1], power[:-7, 0]) and 0 <= power.min() < power.max() <= 1
    change = pd.Series(np.diff(power[:, 0]))
    assert 0.009 < change.std() < 0.013 and 9 < change.kurt() < 16
    assert 0.04 < change.abs().quantile(0.99) < 0.056
    assert 0.83 < change.autocorr(1) < 0.92 and 0.3 < change.autocorr(5) < 0.5
    assert abs(change.autocorr(10)) < 0.1 and change.abs().autocorr(60) > 0.15


def test_tuning_prefers_a_candidate_that_never_blows_up():
    errors = np.array([[2.0, 2, 2], [1, 1, 1000], [0.1, 0.1, np.nan], [1.5, 1.5, 1.5], [1.5] * 3])
    assert tuning.pick(errors) == 3


def test_a_grid_is_tuned_per_scenario_on_other_seeds_and_twins_find_the_delay(here):
    settings = TINY | {"scenarios": ["paper", "delayed_unknown"], "steps": 400}
    settings |= {"algorithms": ["pogd_tuned", "resolve"], "tuning": {"seeds": 3}}
    _, runs = summarise(settings)
    summary = storage.read_table("results/summary/summary.csv").set_index(["scenario", "algorithm"])
    assert dict(summary["knows"]["paper"]) == {
        "pogd": "gradient",
        "pogd_tuned": "gradient",
        "resolve": "model",
    }
    factors = summary["picked"].str.removeprefix("step_factor=")
    factor = float(factors["paper", "pogd_tuned"])
    assert float(factors["delayed_unknown", "pogd_tuned"]) < 0.6 < factor
    unknown = summary["cumulative_error"]["delayed_unknown"]
    assert unknown["resolve_auto"] < unknown["pogd_auto"] < unknown["pogd"] / 2

    # The same pick follows from plain runs on the tuning seeds, and gives the reported rows.
    grid = config.load().algorithm_definitions["pogd_tuned"].grid["step_factor"]
    sweep = {"scenario": "paper", "algorithms": ["it"], "parameter": "algorithm.step_factor"}
    plain = TINY | {"steps": 400, "algorithms": ["it"]}
    plain["algorithm_definitions"] = {"it": {"solver": "pogd", "options": {"step_factor": factor}}}
    tuned = runs.query("scenario == 'paper' and algorithm == 'pogd_tuned'")["cumulative_error"]
    assert list(summarise(plain)[1].query("algorithm == 'it'")["cumulative_error"]) == list(tuned)
    swept = {"sweeps": ["f"], "sweep_definitions": {"f": sweep | {"values": grid}}}
    summarise(plain, swept, {"first_seed": 1000, "seeds": 3})
    errors = [
        [storage.read_all(case["files"][0])[str(s)]["cumulative_error"] for s in (1000, 1001, 1002)]
        for case in storage.read_json("results/plans/suite.json")["cases"]
        if (case["study"], case["algorithm"]) == ("sweep:f", "it")
    ]
    assert grid[np.argmin(np.prod(errors, axis=1))] == factor


def test_every_tuned_row_has_the_same_budget_and_is_labelled(here):
    def tuned(values, **more):
        definition = {"solver": "pcbw", "grid": {"rho": values, "omega0": [0.001, 0.01]}}
        return plan(TINY, {"algorithms": ["it"], "algorithm_definitions": {"it": definition}}, more)

    with pytest.raises(InputError, match="14 combinations, and every tuned algorithm gets 12"):
        tuned([1, 2, 3, 4, 5, 6, 7])
    with pytest.raises(InputError, match="rho must be"):
        tuned([1, -1])
    assert tuned([1]).jobs["summary"].settings["cases"][1]["label"] == "it (tuned)"
    (job,) = (job for job in tuned([1], first_seed=999).jobs.values() if job.stage == "tune")
    assert job.settings["series"]["tuning_seeds"] == [1001, 1002, 1003, 1004, 1005]


def test_compare_takes_the_loop(here):
    times = pd.date_range("2024-01-01", periods=300, freq="s")
    pd.DataFrame({"p": np.sin(0.05 * np.arange(300))}, times).to_csv("a.csv")
    errors = []
    for flags in (
        "",
        "--delay 2",
        "--delay 2 --delay-unknown",
        "--lag .5 --loss .1 --model-error .1",
    ):
        arguments = f"compare a.csv --out o --seeds 1 --algorithm resolve {flags}"
        assert main(arguments.split()) == 0
        errors.append(pd.read_csv("o/summary/runs.csv")["cumulative_error"].iloc[-1])
    assert errors[1] == pytest.approx(3 * errors[0], rel=0.05)
    assert errors[2] > 5 * errors[1] and errors[3] > 1.5 * errors[0]
    assert main(["compare", "a.csv", "--out", "o", "--loss", "1"]) == 2


def test_prediction_correction_predicts_across_its_turn():
    ramp = {"kind": "ramp", "slope": 0.01}
    grid = instance("unconstrained", steps=200, load=ramp, reference=0, preference_periods=1)
    solver = psimbo.make_solver(
        "prediction_correction", np.zeros(6), (1, 6), predictions=99, delay=3
    )
    x = loop.close(grid, solver, Loop(delay=3)).x
    assert x[-1] == pytest.approx(optima.solve(grid)[0][-1], abs=1e-9)

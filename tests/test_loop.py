"""The closed loop: what a solver is given, where it rests, and how it is tuned."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, TINY, instance, plan, scenario, summarise

import psimbo
from psimbo.cli import main
from psimbo.config import configuration
from psimbo.errors import InputError
from psimbo.pipeline.store import storage
from psimbo.problems.draws import measurement_noise
from psimbo.problems.loop import Loop
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks.preparation import reference, source
from psimbo.tasks.tracking import optima


def scripted(name, choose, **keys):
    """What a solver that plays a function of its limits is told, and what the devices apply."""
    told = []

    class Script:
        def __init__(self, x0, spectrum, delay=0):
            self.x = x0

        def step(self, gradient, limits, at=None):
            told.append((gradient, limits.u.ravel(), at))
            self.x = choose(len(told), limits.l.ravel(), limits.u.ravel())

    found = psimbo.simulate(name, Script, **keys)
    assert found.metrics["status"] == "ok", found.metrics["detail"]
    return found.series.filter(like="applied").to_numpy(), *zip(*told, strict=True)


def wander(k, lower, upper):
    return lower + (upper - lower) * (0.5 + 0.4 * np.sin(k + np.arange(6)))


def gradients(grid, x, noise=0.0):
    miss = x @ grid.pcc.J.T + grid.uncontrolled() - grid.pcc.reference
    miss += measurement_noise(0, noise, miss.shape)
    own = 2 * np.einsum("kij,kj->ki", grid.U1[grid.regime], x) + grid.u2[grid.regime]
    return miss @ grid.pcc.believed + own


@pytest.mark.parametrize("name", ["paper", "preference_curvature"])
def test_a_solver_gets_the_gradient_and_the_point_of_the_step_that_was_measured(name):
    keys = {"steps": 50, "noise": 0.1, "loop": {"delay": 3, "lag": 0.6, "model_error": 0.2}}
    x, found, _, ats = scripted(name, wander, **keys)
    measured = np.maximum(np.arange(49) - 3, 0)
    assert np.array(found) == pytest.approx(gradients(instance(name, **keys), x, 0.1)[measured])
    assert np.array_equal(ats, x[measured])


def test_a_lost_measurement_repeats_the_gradient_exactly():
    x, found, _, ats = scripted("paper", wander, steps=400, loop={"loss": 0.2})
    lost = np.append(False, ~np.diff(found, axis=0).any(axis=1))
    assert np.array(found)[~lost] == pytest.approx(gradients(instance(steps=400), x)[:-1][~lost])
    assert 0.1 < lost.mean() < 0.3 and set(ats) == {None}


def test_a_solver_s_unit_that_is_not_curtailed_follows_the_sun_and_any_other_is_clipped():
    keys = {"steps": 60, "availability": [0.6, {"kind": "noise", "std": 0.1}]}
    grid, offsets = instance("moving_limits", **keys), np.array([0.0, 5.0, -0.1, -0.1, -0.1, -0.1])
    x, found, uppers, ats = scripted("moving_limits", lambda k, low, up: up + offsets, **keys)
    assert np.array_equal(uppers, grid.upper[:-1]) and np.array_equal(ats, x[:-1])
    assert np.array_equal(x[1:, :2], grid.upper[1:, :2])
    assert np.array_equal(x[1:, 2:], np.minimum(grid.upper[:-1] - 0.1, grid.upper[1:])[:, 2:])
    assert np.array(found) == pytest.approx(gradients(grid, x)[:-1])


ROUGH = {"delay": 1, "jitter": 2, "skew": -2, "loss": 0.1, "period": 2, "late_limits": True}
TRACKING = [n for n in configuration.load().scenario_definitions if not scenario(n).voltage]


@pytest.mark.parametrize(("name", "loop"), [*((name, {}) for name in TRACKING), ("field", ROUGH)])
def test_changing_the_future_changes_no_earlier_set_point(name, loop):
    settings = scenario(name, steps=200, loop=loop, **({"ders": 12} if name == "large" else {}))
    grid, now = source(settings).generate(0), 130
    later = (np.arange(200) > now)[:, None]
    lower, upper = grid.limits()
    other = replace(
        grid,
        load=grid.load * np.where(later, 0.8, 1),
        pcc=replace(grid.pcc, reference=grid.pcc.reference + later),
        regime=np.where(later[:, 0], 1 - grid.regime, grid.regime),
    )
    if np.isfinite(upper).all():
        # Limits that move at all bring `at` with them, so both are made to move.
        swing = (upper - lower) * 0.01 * (np.arange(200)[:, None] % 2)
        grid = replace(grid, upper=upper - swing)
        other = replace(other, upper=np.where(later, (lower + upper) / 2, grid.upper))
    for algorithm in (
        *("pogd", "pcbw", "psimbo_aw", "forecast", "resolve_ahead", "prediction_correction"),
        f"{ROOT}/examples/own_controller.py:Filtered",
    ):
        setup = Setup(algorithm, loop=settings.loop, noise=settings.noise)
        first, second = (
            simulate(setup, g, {"x": np.ones((1, 1))}, 0).trace.set_points for g in (grid, other)
        )
        assert np.array_equal(first[: now + 2], second[: now + 2]), algorithm
        assert not np.array_equal(first, second), algorithm


def test_nor_does_a_later_sun_or_load_change_the_model_of_the_outputs():
    def run(later):
        signal = {"kind": "switch", "at": [0.5], "signals": [0.9, later]}
        keys = {"steps": 40, "availability": signal, "load": signal | {"signals": [0.2, later]}}
        keys["loop"] = {"late_limits": False}
        return psimbo.simulate("case33_field", "resolve_ahead", **keys).series.filter(like="set_")

    first, second = run(0.3), run(0.7)
    assert first[:21].equals(second[:21]) and not first.equals(second)


def test_foresight_does_show_a_solver_the_next_limits():
    _, _, uppers, ats = scripted("moving_limits", wander, steps=20, loop={"foresight": True})
    assert np.array_equal(uppers, instance("moving_limits", steps=20).upper[1:])
    assert set(ats) == {None}


@pytest.mark.parametrize("name", ["paper", "unconstrained", "moving_limits", "cigre_mv_ac"])
@pytest.mark.parametrize("error", [0.1, 0.5])
def test_with_a_wrong_model_errors_are_measured_from_where_the_loop_rests(name, error):
    settings = scenario(name, steps=8, preference_periods=1, loop={"model_error": error})
    grid = source(settings).generate(1)
    found, right = reference(grid), replace(grid, pcc=replace(grid.pcc, model=None))
    assert found["best_x"] == pytest.approx(reference(right)["x"])
    assert found["model_bias"] > 0.2

    def frozen(values):
        return np.repeat(values[5:6] if len(values) > 1 else values, 600, axis=0)

    series = {key: frozen(getattr(grid, key)) for key in ("load", "regime", "lower", "upper")}
    still = replace(grid, pcc=replace(grid.pcc, reference=frozen(grid.pcc.reference)), **series)
    run = simulate(Setup("pogd", {"step_factor": 0.5}), still, {"x": frozen(found["x"])}, 0).trace
    assert run.x[-1] == pytest.approx(found["x"][5], abs=1e-4)
    assert grid.network or optima.certify(grid, found["x"], grid.uncontrolled()).max() < 1e-10


def test_and_also_from_the_true_optimum():
    wrong, right = (
        psimbo.simulate("sun_1s", "pogd", steps=100, loop={"model_error": e}) for e in (0.1, 0)
    )
    off = (
        wrong.series.filter(like="applied").to_numpy() - right.series.filter(like="rest").to_numpy()
    )
    assert wrong.metrics["optimum_error"] == pytest.approx(np.linalg.norm(off, axis=1)[5:].mean())


def test_the_clouds_increments_are_those_of_measured_sun():
    """The ranges span two plants' measurements; docs/plant.md has them."""
    power = instance(steps=300_000, load={"kind": "clouds", "offset": 7}).load
    assert np.array_equal(power[7:, 1], power[:-7, 0]) and 0 <= power.min() < power.max() <= 1
    change = pd.Series(np.diff(power[:, 0]))
    assert 0.009 < change.std() < 0.013 and 9 < change.kurt() < 16
    assert 0.04 < change.abs().quantile(0.99) < 0.056
    assert 0.83 < change.autocorr(1) < 0.92 and 0.3 < change.autocorr(5) < 0.5
    assert abs(change.autocorr(10)) < 0.1 and change.abs().autocorr(60) > 0.15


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
    grid = configuration.load().algorithm_definitions["pogd_tuned"].grid["step_factor"]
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
    (file,) = here.glob("results/tune/paper/*.json")
    found = storage.read_json(file)
    assert found["cumulative_errors"] == errors
    refused = [entry["options"]["step_factor"] for entry in found["refused"]]
    ranked = [grid[row] for row in np.argsort(np.prod(errors, axis=1))]
    assert ranked[: len(refused) + 1] == [*refused, factor]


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
        "--delay 1 --told-delay 2 --jitter 1 --skew 1 --period 4",
    ):
        arguments = f"compare a.csv --out o --seeds 1 --algorithm resolve {flags}"
        assert main(arguments.split()) == 0
        errors.append(pd.read_csv("o/summary/runs.csv")["cumulative_error"].iloc[-1])
    assert errors[1] == pytest.approx(3 * errors[0], rel=0.05)
    assert errors[2] > 5 * errors[1] and min(errors[3:]) > 1.5 * errors[0]
    assert main(["compare", "a.csv", "--out", "o", "--loss", "1"]) == 2


def test_prediction_correction_predicts_across_its_turn():
    ramp = {"kind": "ramp", "slope": 0.01}
    grid = instance("unconstrained", steps=200, load=ramp, reference=0, preference_periods=1)
    optimum, setup = optima.solve(grid)[0], Setup("prediction_correction", {"predictions": 99})
    x = simulate(replace(setup, loop=Loop(delay=3)), grid, {"x": optimum}, 0).trace.x
    assert x[-1] == pytest.approx(optimum[-1], abs=1e-9)

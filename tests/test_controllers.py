"""Controllers, the adapter for solvers, and the suite from Python."""

import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import EVERY, ROOT, TINY, own, plan, run, summarise, write

import psimbo
import psimbo.gym
from psimbo.errors import InputError

FILTERED = f"{ROOT}/examples/own_controller.py:Filtered"
ROUGH = {"delay": 2, "told_delay": 1, "jitter": 1, "skew": 1, "loss": 0.1, "late_limits": True}


def by_hand(name, algorithm, local=False, **keys):
    plant = psimbo.make_plant(name, local=local, **keys)
    controller = psimbo.make_controller(algorithm, plant.model, x0=plant.x0)
    measurement = plant.reset()
    while not plant.done:
        measurement = plant.step(controller.act(measurement))
    return plant


def test_simulate_gives_the_rows_of_the_workflow(here):
    definitions = {
        "case33_field": {"loop": {"period": 2, "lag": {"between": [0, 0.5]}}},
        "delayed_unknown": {"noise": {"between": [0, 0.01]}},
    }
    settings = TINY | {"steps": 60, "scenarios": list(definitions), "tuning": {"seeds": 1}}
    settings |= {"algorithms": ["pogd_tuned", "forecast"], "scenario_definitions": definitions}
    settings["algorithm_definitions"] = {"pogd_tuned": {"grid": {"step_factor": [0.2, 0.5]}}}
    Path("own.yaml").write_text(str(settings))
    runs = summarise(settings)[1]
    for kind in ("voltage", "stress"):
        runs = runs.merge(pd.read_csv(f"results/summary/{kind}_runs.csv"), how="left")
    before = sorted(here.rglob("*"))
    for row in runs.query("seed == 1").fillna({"detail": ""}).to_dict("records"):
        found = psimbo.simulate(row["scenario"], row["algorithm"], seed=1, config="own.yaml")
        wanted = {
            k: v for k, v in row.items() if row["scenario"] == "case33_field" or k in found.metrics
        }
        assert found.metrics == pytest.approx(wanted, nan_ok=True)
        assert found.series["error"].sum() == pytest.approx(row["cumulative_error"])
        assert len(found.series) == 60
    assert len(runs) == 18 and sorted(here.rglob("*")) == before


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        *(("field", algorithm) for algorithm in (*EVERY, FILTERED)),
        ("preference_curvature", "prediction_correction"),
        ("case33_field", "resolve_ahead"),
        ("case33_field", "droop"),
    ],
)
def test_a_loop_by_hand_is_the_benchmark_s(name, algorithm):
    keys = {"seed": 2, "steps": 150}
    plant, found = (
        by_hand(name, algorithm, algorithm == "droop", **keys),
        psimbo.simulate(name, algorithm, **keys),
    )
    series, metrics = plant.series(), plant.metrics()
    assert series.to_numpy() == pytest.approx(found.series[series.columns].to_numpy(), abs=1e-9)
    shared = metrics.keys() - {"phase2_share", "redesigns", "fallbacks", "detail"}
    assert {k: metrics[k] for k in shared} == pytest.approx(
        {k: found.metrics[k] for k in shared}, nan_ok=True
    )


def test_the_adapter_forms_the_gradient_and_the_set_and_lifts_caps():
    class Noting:
        def __init__(self, x0, spectrum):
            self.x, self.spectrum = x0, spectrum

        def step(self, gradient, limits, at=None):
            self.got, self.x = (gradient, limits, at), np.array([[limits.upper[0]], [1.0]])

    J, S, W = np.array([[-1.0, -0.9]]), np.array([[0.01, 0.02]] * 3), np.array([1.0, 3.0])
    model = psimbo.Model(
        weights=W, ratings=[9, 8], pcc_sensitivity=J, beta=20, sensitivity=S, high=1.05
    )
    controller = psimbo.make_controller(Noting, model, x0=[0, 0])
    reports = {"applied": [2, 3], "lower": 0, "upper": [5, 6], "preferred": [9, 0]}
    measurement = psimbo.Measurement(**reports, outputs=[1, 1.1, 1], pcc=4, reference=2.5)
    assert list(controller.act(measurement)) == [9, 1]
    gradient, limits, at = controller.solver.got
    assert gradient == pytest.approx(20 * 1.5 * J[0] + W * [-7, 3]) and list(at) == [2, 3]
    assert limits.outputs([3, 3]) == pytest.approx([1.01, 1.11, 1.01]) and limits.high[0] == 1.05
    assert controller.solver.spectrum == pytest.approx(
        np.linalg.eigvalsh(20 * J.T @ J + np.diag(W))
    )

    pogd = psimbo.make_controller("pogd", model, x0=[0, 0], step_size=0.1)
    assert pogd.act(psimbo.Measurement(**reports)) == pytest.approx([2.7, 2.1])  # with no meters
    free = psimbo.make_controller("no_control", model, [0, 0])
    assert list(free.act(measurement)) == [9, 0]
    assert list(free.act(psimbo.Measurement(**reports | {"preferred": [4, 1]}))) == [4, 1]


MODEL = {"weights": [1, 2], "ratings": 5}
REPORTS = {"applied": [0, 0], "lower": 0, "upper": 5, "preferred": [1, 1]}


def act(name="pogd", model=None, options=None, **measured):
    made = psimbo.Model(**MODEL | (model or {}))
    controller = psimbo.make_controller(name, made, [0, 0], **(options or {}))
    return controller.act(psimbo.Measurement(**REPORTS | measured))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: act(model={"weights": [1, 0]}), "strongly convex"),
        (lambda: act(model={"weights": [[1, 1], [0, 1]]}), "symmetric"),
        (lambda: act(model={"ratings": [1, 2, 3]}), "ratings has shape"),
        (lambda: act(model={"sensitivity": np.ones((2, 3))}), "a column for each of the 2"),
        (lambda: act(model={"low": 1, "high": 0}), "low must not exceed high"),
        (lambda: act(model={"high": 1.05}), "needs the model's `sensitivity`"),
        (lambda: act(model={"delay": -1}), "delay must be"),
        (lambda: act(model={"sensitivity": np.eye(2)}, outputs=[1.0]), "outputs has 1 entries"),
        (lambda: act(applied=[0, np.nan]), "applied is not finite"),
        (lambda: act(lower=6), "lower must not exceed upper"),
        (lambda: act(pcc=[1.0]), "pcc needs its reference"),
        (lambda: act(options={"stepsize": 1}), "Did you mean 'step_size'"),
        (lambda: act(FILTERED, options={"delay": "auto"}), 'no "auto"'),
        (lambda: psimbo.make_solver(FILTERED, [0], (1, 1)), "Use make_controller"),
        (lambda: psimbo.simulate("papr", "pogd"), "Did you mean 'paper'"),
        (lambda: psimbo.simulate("paper", "forcast"), "Did you mean 'forecast'"),
        (lambda: psimbo.simulate("paper", "pcbw", options={"rho": -1}), "rho must be"),
        (lambda: psimbo.simulate("paper", "droop"), "droop needs voltages"),
        (lambda: psimbo.make_plant("paper", seed=-1), "seed must be"),
        (lambda: psimbo.make_plant("paper", stepz=9), "Did you mean 'steps'"),
        (lambda: psimbo.make_plant("paper", config="absent.yaml"), "absent.yaml"),
        (lambda: psimbo.make_plant("paper", loop={"lag": {"between": [0, 1]}}), "loop.lag.between"),
        (lambda: psimbo.make_plant("paper", loop={"skew": {"between": [1, 0]}}), "lower end first"),
        (lambda: psimbo.make_plant("paper", loop={"delay": {"between": [0, 1.5]}}), "integer"),
        (lambda: psimbo.make_plant("paper", loop={"late_limits": True, "foresight": True}), "both"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_simulate_leaves_the_global_generator_alone_and_takes_numpy_s_numbers():
    np.random.seed(1)
    found = psimbo.simulate(
        "paper", "pogd", seed=np.int64(1), steps=np.int64(20), lower=np.zeros(6)
    )
    assert found.metrics["status"] == "ok" and np.random.rand() == np.random.RandomState(1).rand()


def controller(act):
    return f"""
    import os, time
    import numpy as np
    import psimbo

    class Mine(psimbo.Controller):
        def act(self, measurement):
            {act}
    """


@pytest.mark.parametrize(
    ("act", "status"),
    [
        ("return measurement.upper", "ok"),
        ("return measurement.upper + 1", "infeasible"),
        ("return self.x0 * np.nan", "diverged"),
        ("return [np.inf] * 6", "diverged"),
        ("return self.x0 + 1e12", "diverged"),
        ("return [1, 2]", "error"),
        ("raise KeyError", "error"),
        ("time.sleep(60)", "timeout"),
        ("os._exit(3)", "crashed"),
    ],
)
def test_a_user_s_controller_is_supervised(here, act, status):
    write({"m.py": controller(act)})
    runs = summarise(own("m.py:Mine", seeds=1, time_limit=1))[1]
    assert list(runs["status"]) == [status, "ok"]


def test_a_user_s_controller_is_hashed_checked_ranked_and_gets_no_twin(here):
    write({"m.py": controller("return self.x0")})
    settings = own("m.py:Mine", scenarios=["delayed_unknown"])
    before = plan(settings)
    cases = {c["algorithm"]: c["knows"] for c in before.jobs["summary"].settings["cases"]}
    assert cases == {"pogd": "gradient", "mine": "model", "pogd_auto": "gradient"}
    write({"m.py": controller("return self.x0 + 0")})
    assert plan(settings).jobs.keys() != before.jobs.keys()
    with pytest.raises(InputError, match="no option 'gain'"):
        plan(settings, {"algorithm_definitions": {"mine": {"options": {"gain": 1}}}})
    write({"m.py": "import psimbo\nclass Mine(psimbo.Controller): pass"})
    with pytest.raises(InputError, match=r"must implement act\(measurement\)"):
        plan(settings)


@pytest.mark.parametrize("name", ["case33_field", "unconstrained", "moving_limits"])
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized", "ignore:.*infinity")
def test_the_environment_passes_gymnasium_s_checks(name):
    check_env(gymnasium.make("psimbo/Feeder-v0", scenario=name, steps=20).unwrapped)


@pytest.mark.parametrize(
    ("name", "loop"),
    [("field", {}), ("case33_field", ROUGH | {"period": 3})],
    ids=["pcc", "limits"],
)
def test_an_episode_is_the_suite_s_run_and_its_reward_is_the_cost(name, loop):
    keys = {"steps": 50, "loop": loop}
    env = gymnasium.make("psimbo/Feeder-v0", scenario=name, penalty=100, **keys)
    observation, _ = env.reset(seed=3)
    inner, total, truncated = env.unwrapped, 0.0, False
    model = inner.plant.model
    pogd = psimbo.make_controller("pogd", model, inner.plant.x0)
    while not truncated:
        assert np.array_equal(observation[: model.size], inner.measurement.applied)
        observation, reward, terminated, truncated, info = env.step(pogd.act(inner.measurement))
        total += reward + 100 * info["violation"]
        assert not terminated
    found = psimbo.simulate(name, "pogd", seed=3, **keys)
    assert info["metrics"] | {"algorithm": "pogd"} == pytest.approx(found.metrics, nan_ok=True)

    x, pcc, wanted = (
        found.series.filter(regex=f"^{n}_").to_numpy()[1:] for n in ("applied", "pcc", "reference")
    )
    off = x - inner.measurement.preferred
    cost = model.beta * np.sum((pcc - wanted) ** 2) + np.sum(off @ model.weights * off)
    assert -total == pytest.approx(cost / 2)
    assert all(env.reset()[1]["seed"] >= 1000 for _ in range(3))


def test_the_examples_and_the_readme_s_lines_run(tmp_path):
    def figures(example, word):
        program = [sys.executable, ROOT / "examples" / example]
        lines = subprocess.run(
            program, capture_output=True, text=True, check=True
        ).stdout.splitlines()
        return [float(line.split(": ")[1].split()[word]) for line in lines if ": " in line]

    pogd, filtered = figures("own_controller.py", 0)
    assert 0 < filtered < 1.2 * pogd
    policy, free, pogd = figures("own_policy.py", 1)
    assert max(pogd, policy) < 0.1 * free
    lines = (ROOT / "README.md").read_text("utf-8").split("```python\n")[1].split("```")[0]
    assert "cumulative_error" in run([sys.executable, "-c", lines], cwd=tmp_path)
    assert not list(tmp_path.iterdir())

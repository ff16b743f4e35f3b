"""The Gymnasium environment: its spaces, its reward with batteries, and its copies."""

import copy
import pickle
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import RescaleAction, RescaleObservation
from helpers import run

import psimbo
import psimbo.gym

BACK_ENDS = {
    "linear": ("field", {}),
    "power-grid-model": ("case33_field", {}),
    "batteries": ("dispatch_mv", {}),
    "pcc by a power flow": ("case33_solar", {"voltage": None, "grid": {"ac": True}}),
    "three phases": ("unbalanced_lv", {}),
    "opendss with timers": ("unbalanced_taps", {"steps": 60}),
}


def make(name, **keys):
    return gymnasium.make("psimbo/Feeder-v0", scenario=name, **{"steps": 24} | keys)


def test_the_reward_counts_a_battery_s_distance_from_its_preferred_power():
    keys = {
        "beta": 1e-9,
        "loop": {"delay": 0, "loss": 0},
        "dispatch": {"batteries": {"start": 0.9}},
    }
    env, costs, truncated = make("dispatch_mv", **keys), [], False
    env.reset(seed=0)
    inner = env.unwrapped
    model = inner.plant.model
    while not truncated:
        _, reward, _, truncated, _ = env.step(np.full(model.size, 20.0))
        off = inner.measurement.applied - inner.measurement.preferred
        assert inner.measurement.preferred[model.batteries].min() > 300
        costs.append(off @ model.weights @ off / 2)
        assert -reward == pytest.approx(costs[-1])
    assert inner.plant.series()["cost"][1:].tolist() == pytest.approx(costs)


def test_a_full_battery_charges_again_before_its_report_says_that_it_can():
    keys = {"steps": 24, "loop": {"delay": 4, "lag": 0}, "dispatch": {"batteries": {"start": 1}}}
    env, plant = make("dispatch_mv", **keys), psimbo.make_plant("dispatch_mv", **keys)
    env.reset(seed=0), plant.reset()
    for step in range(23):
        action = np.zeros(plant.model.size)
        action[plant.model.batteries] = 400.0 if step < 2 else -100.0
        info = env.step(action)[-1]
        plant.step(action)
    applied = env.unwrapped.plant.series().filter(like="applied")
    assert applied.equals(plant.series().filter(like="applied"))
    assert applied[f"applied_{plant.model.batteries[0]}"][3] == -100
    assert info["metrics"]["status"] == "ok"


@pytest.mark.parametrize("name", ["unconstrained", "moving_limits", "dispatch_mv"])
def test_bounds_are_real_or_infinite_and_hold(name):
    env = make(name)
    for space in (env.action_space, env.observation_space):
        bounds = np.abs([space.low, space.high])
        assert (np.isinf(bounds) | (bounds < 1e4)).all()
    env.action_space.seed(0)
    for seed in (0, 1):
        assert env.reset(seed=seed)[0] in env.observation_space
        assert all(
            env.step(env.action_space.sample())[0] in env.observation_space for _ in range(9)
        )


def test_the_rescaling_wrappers_work_without_reactive_power():
    env = make("case33_solar", voltage={"reactive": 0}, availability=1.0)
    space = env.observation_space
    bounded = np.isfinite(space.low)
    low, high = np.where(bounded, 0.0, -np.inf), np.where(bounded, 1.0, np.inf)
    env = RescaleObservation(RescaleAction(env, np.float64(-1), np.float64(1)), low, high)
    env.reset(seed=0)
    observation = env.step(np.full(16, -0.5))[0]
    assert env.unwrapped.measurement.applied == pytest.approx([175] * 8 + [0] * 8)
    assert observation[:8] == pytest.approx(0.25) and np.isfinite(observation).all()


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_copy_of_a_running_environment_continues_exactly(back_end, tmp_path):
    name, keys = BACK_ENDS[back_end]
    env = make(name, **keys)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(env.unwrapped.plant.steps - 1)]
    env.reset(seed=1)
    for action in actions[:-12]:
        env.step(action)
    saved = pickle.dumps((env, actions[-12:]))
    copies = copy.deepcopy(env), pickle.loads(saved)[0], env
    first, second, own = ([one.step(action)[0] for action in actions[-12:]] for one in copies)
    assert np.array_equal(first, own) and np.array_equal(second, own)
    assert np.array_equal(copies[0].reset(seed=2)[0], env.reset(seed=2)[0])
    if back_end == "opendss with timers":
        (tmp_path / "saved").write_bytes(saved)
        program = "import pickle; env, actions = pickle.load(open('saved', 'rb'));"
        program += "print([env.step(action)[0].sum() for action in actions][-1])"
        assert float(run([sys.executable, "-c", program], cwd=tmp_path)) == own[-1].sum()

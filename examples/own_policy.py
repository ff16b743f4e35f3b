"""Tune a simple policy in the Gymnasium environment, and compare it with two built-in algorithms.

The policy is a Volt/VAR droop, and its gain is chosen by trying four values. The example needs the
extras `grid` and `gym`. Run it with:

    python examples/own_policy.py
"""

from typing import Any

import gymnasium
import numpy as np

import psimbo
import psimbo.gym  # registers the environment

SCENARIO = "case33_solar"
STEPS = 200
TRAINING_SEED = 1000  # the suite never reports results on seeds from 1000 up
TEST_SEED = 1

# Voltage limits are not part of the cost, so the reward needs a penalty for violating them.
env: Any = gymnasium.make("psimbo/Feeder-v0", scenario=SCENARIO, steps=STEPS, penalty=1e7)


def run_episode(gain: float, seed: int) -> tuple[float, dict[str, Any]]:
    """Run the policy for one episode, and return the total reward and the suite's metrics.

    Each unit delivers all its available active power. It absorbs the share gain · (voltage - 1) of
    its reactive power limit, where the voltage is that of the unit's bus in p.u.
    """
    env.reset(seed=seed)
    space, model = env.action_space, env.unwrapped.plant.model
    units = model.voltages.size
    total_reward, done = 0.0, False
    while not done:
        # `measurement` names the parts of the observation. A learnt policy would use the flat array
        # that `reset` and `step` return.
        voltages = env.unwrapped.measurement.outputs[model.voltages]
        share = np.clip(gain * (voltages - 1.0), 0.0, 1.0)
        # An action holds every unit's active power in kW, and then its reactive power in kvar.
        action = np.append(space.high[:units], share * space.low[units:])
        _, reward, terminated, truncated, info = env.step(action)
        total_reward += reward
        done = terminated or truncated
    return total_reward, info["metrics"]


best_gain = max((0, 5, 10, 15), key=lambda gain: run_episode(gain, TRAINING_SEED)[0])

results = {f"gain {best_gain}": run_episode(best_gain, TEST_SEED)[1]}
for name in ("no_control", "pogd"):
    results[name] = psimbo.simulate(SCENARIO, name, seed=TEST_SEED, steps=STEPS).metrics
for name, metrics in results.items():
    print(
        f"{name}: overvoltage {metrics['mean_overvoltage']:.5f} p.u., "
        f"{metrics['curtailed_energy']:.1f} kWh curtailed, "
        f"{metrics['reactive_energy']:.1f} kvarh of reactive energy"
    )

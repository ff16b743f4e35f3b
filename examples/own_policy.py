"""Pick a policy in the Gymnasium environment, and judge it on a seed that the suite reports."""

from typing import Any

import gymnasium
import numpy as np

import psimbo
import psimbo.gym

STEPS = 200
env: Any = gymnasium.make("psimbo/Feeder-v0", scenario="case33_solar", steps=STEPS, penalty=1e7)


def episode(gain: float, seed: int) -> tuple[float, dict[str, Any]]:
    """Each unit gives all its power, and absorbs Q as its own voltage rises."""
    env.reset(seed=seed)
    space, model = env.action_space, env.unwrapped.plant.model
    units, total, over = model.voltages.size, 0.0, False
    while not over:
        # The observation is the same as a flat array, for a policy that is learnt.
        voltages = env.unwrapped.measurement.outputs[model.voltages]
        share = np.clip(gain * (voltages - 1.0), 0.0, 1.0)
        action = np.append(space.high[:units], share * space.low[units:])
        _, reward, terminated, truncated, info = env.step(action)
        total, over = total + reward, terminated or truncated
    return total, info["metrics"]


best = max((0, 5, 10, 15), key=lambda gain: episode(gain, seed=1000)[0])  # never on reported seeds
rows = {f"gain {best}": episode(best, seed=1)[1]}
for name in ("no_control", "pogd"):
    rows[name] = psimbo.simulate("case33_solar", name, seed=1, steps=STEPS).metrics
for name, row in rows.items():
    paid = f"{row['curtailed_energy']:.1f} kWh curtailed and {row['reactive_energy']:.1f} kvarh"
    print(f"{name}: overvoltage {row['mean_overvoltage']:.5f} p.u., for {paid}")

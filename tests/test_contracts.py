"""What every registered task, kind of device and algorithm must do, a new one included."""

from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import complete, scenario

import psimbo
from psimbo.pipeline.store import storage
from psimbo.problems.instance import Instance
from psimbo.simulation.devices.registry import DEVICES
from psimbo.solvers.names import BUILT_IN
from psimbo.tasks import preparation
from psimbo.tasks.names import TASK_NAMES
from psimbo.tasks.registry import load_task, task_of_instance, task_of_scenario

STEPS = 24
# Between them, these scenarios must have every kind of device.
WITH_DEVICES = ("dispatch_mv", "dispatch_lv")


def example(task):
    keys = dict(load_task(task).example) | {"steps": STEPS}
    return keys.pop("extends"), keys


@cache
def instance_of(name):
    return preparation.source(scenario(name, steps=STEPS)).generate(5)


@pytest.mark.parametrize("name", TASK_NAMES)
def test_a_task_s_instances_repeat_and_survive_storing(name, tmp_path):
    task, (parent, keys) = load_task(name), example(name)
    assert task.name == name and task.description.endswith(".")
    assert task_of_scenario(scenario(parent, **keys)) is task
    source = preparation.source(scenario(parent, **keys))
    first, other, again = (source.generate(seed).to_arrays() for seed in (0, 1, 0))
    assert all(np.array_equal(first[key], again[key]) for key in first)
    assert not all(np.array_equal(first[key], other[key]) for key in first)

    storage.write_records(tmp_path / "it.npz", [(0, first)])
    stored = Instance.from_arrays(storage.read_all(tmp_path / "it.npz")["0"])
    assert task_of_instance(stored) is task and stored.to_arrays().keys() == first.keys()
    assert preparation.reference(stored)["x"].shape == (STEPS, stored.size)


@pytest.mark.parametrize("name", TASK_NAMES)
def test_a_task_goes_through_the_workflow_and_python_gives_the_same_row(name, here):
    task, (parent, keys) = load_task(name), example(name)
    settings = {"scenarios": ["it"], "algorithms": ["no_control"], "sweeps": [], "seeds": 1}
    settings["scenario_definitions"] = {"it": keys | {"extends": parent}}
    complete(settings)
    kind = task.tables.kind
    runs = pd.read_csv(f"results/summary/{'runs' if name == TASK_NAMES[0] else name + '_runs'}.csv")
    row = runs.set_index("algorithm").loc["pogd"]
    assert list(runs["status"]) == ["ok", "ok"] and row[list(kind.metrics)].notna().any()
    found = psimbo.simulate(parent, "pogd", **keys)
    stored = {metric: row[metric] for metric in kind.metrics}  # with ten significant digits
    assert {m: found.metrics[m] for m in stored} == pytest.approx(stored, rel=1e-9, nan_ok=True)
    assert len(found.series) == STEPS
    assert "it & pogd" in (here / "results/summary/summary.tex").read_text()
    assert "Algorithms are ranked by" in (here / "results/report.html").read_text("utf-8")


@pytest.mark.parametrize("kind", DEVICES)
def test_a_device_repeats_a_step_and_delivers_what_its_program_allows(kind):
    instance = next(filter(kind.is_in, map(instance_of, WITH_DEVICES)))
    device, rng, delivered = kind(instance), np.random.default_rng(0), []
    for step, (lower, upper) in enumerate(zip(*instance.limits(), strict=True)):
        lower, upper = lower.copy(), upper.copy()
        if device.reports:
            assert device.reports[:2] == ("lower", "upper")
            lower[device.units], upper[device.units] = device.state(step)[:2]
        assert (lower <= upper).all()
        device.deliver(rng.uniform(lower, upper), step)  # which the next call replaces
        device.deliver(powers := rng.uniform(lower, upper), step)
        assert (lower <= powers).all() and (powers <= upper).all()
        device.deliver(again := powers.copy(), step)
        assert np.array_equal(again, powers)
        delivered.append(powers)

    # The linear program may be a little more cautious than the plant.
    x, hours = cp.Variable((STEPS, instance.size)), np.full(STEPS, instance.seconds / 3600.0)
    constraints = [*device.program(x, hours).constraints, x == 0.99 * np.array(delivered)]
    assert cp.Problem(cp.Minimize(0), constraints).solve(cp.SCIPY, canon_backend="SCIPY") == 0
    psimbo.Model(weights=np.ones(instance.size), ratings=1.0, **device.model_arguments())


@pytest.mark.parametrize("task", TASK_NAMES)
@pytest.mark.parametrize("name", BUILT_IN)
def test_an_algorithm_runs_on_every_task_and_leaves_its_measurements_alone(name, task):
    plant = plant_of(task)
    if name == "droop" and plant.model.voltages is None:
        pytest.skip("droop needs voltages")
    controller = psimbo.make_controller(name, plant.model, plant.x0)
    measurement = plant.reset()
    while not plant.done:
        before = repr(measurement)
        set_point = controller.act(measurement)
        assert repr(measurement) == before
        assert set_point.shape == (plant.model.size,) and np.isfinite(set_point).all()
        measurement = plant.step(set_point)
    assert plant.metrics()["status"] == "ok"


@cache
def plant_of(task):
    parent, keys = example(task)
    return psimbo.make_plant(parent, seed=5, **keys | {"steps": 10})

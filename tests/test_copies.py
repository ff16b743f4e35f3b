"""A copy of a running controller or solver continues exactly as the original does."""

import copy
import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from helpers import build, spd

import psimbo
from psimbo.control.convex.sets import Box
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN

STEPS = 130
COPIED_AT = (0, 3, 50, 91)  # before the start, in a search for the delay, and while it learns
COMPARED = 25  # steps of each copy, which is more than `adaptive` takes between two fits
SCENARIOS = {
    "microgrid": ("paper", {}),
    "voltage": ("case33_field", {}),
    "dispatch": ("dispatch_mv", {}),
}
OPTIONS = {
    "plain": {},
    "delayed": {"delay": 2},
    "auto": {"delay": "auto"},
    "reformulated": {"scaled": True, "feedforward": True},
}
SOLVERS = [name for name in BUILT_IN if not registry.is_controller(registry.load(name))]
REPLAY = """
import pickle, sys
import numpy as np
for label, stored, measurements, expected in pickle.load(sys.stdin.buffer):
    controller = pickle.loads(stored)
    if not np.array_equal([controller.act(m) for m in measurements], expected):
        print(label)
"""


@cache
def plant_for(task):
    scenario, keys = SCENARIOS[task]
    return psimbo.make_plant(scenario, steps=STEPS, start="zero", **keys)


def copies_of(thing):
    return [copy.deepcopy(thing), pickle.loads(pickle.dumps(thing))]


def suits(name, task, variant):
    algorithm = registry.load(name)
    if variant == "auto" and not registry.accepts_auto_delay(algorithm):
        return False
    if task == "dispatch" and variant != "plain" and name != "adaptive":
        return False  # the wrappers do the same there as under voltage limits
    return task != "microgrid" or not registry.is_local(algorithm)


@cache
def closed_loop(name, task, variant):
    """Return the measurements and the set-points of a run in which nothing is copied."""
    plant = plant_for(task)
    controller = psimbo.make_controller(name, plant.model, plant.x0, **OPTIONS[variant])
    measurements, set_points = [plant.reset()], []
    while not plant.done:
        set_points.append(np.array(controller.act(copy.deepcopy(measurements[-1]))))
        measurements.append(plant.step(set_points[-1]))
    return measurements[:-1], np.array(set_points)


def arrays_in(thing, path, seen):
    """Yield each array that `thing` holds at any depth, with the way to it."""
    if id(thing) in seen or isinstance(thing, type):
        return
    seen.add(id(thing))
    if isinstance(thing, np.ndarray):
        yield path, thing
    elif isinstance(thing, list | tuple):
        for index, part in enumerate(thing):
            yield from arrays_in(part, f"{path}[{index}]", seen)
    elif isinstance(thing, dict) or hasattr(thing, "__dict__"):
        for key, part in (thing if isinstance(thing, dict) else vars(thing)).items():
            yield from arrays_in(part, f"{path}.{key}", seen)


def views_of_changing_arrays(controller, step):
    """Name the pairs of arrays that share memory which `step` writes to. A copy splits them, even
    if its set-points show that only in a rare event."""
    arrays = [(path, array, array.tobytes()) for path, array in arrays_in(controller, "", set())]
    result = step()
    changed = [(path, array) for path, array, before in arrays if array.tobytes() != before]
    pairs = [
        (path, other_path)
        for index, (path, array) in enumerate(changed)
        for other_path, other in changed[:index]
        if np.shares_memory(array, other)
    ]
    return result, pairs


CASES = [
    (name, task, variant)
    for name in BUILT_IN
    for task in SCENARIOS
    for variant in OPTIONS
    if suits(name, task, variant)
]


@pytest.mark.parametrize(("name", "task", "variant"), CASES)
def test_a_copy_of_a_running_controller_continues_exactly(name, task, variant):
    measurements, expected = closed_loop(name, task, variant)
    plant = plant_for(task)
    original = psimbo.make_controller(name, plant.model, plant.x0, **OPTIONS[variant])
    for k, measurement in enumerate(measurements):
        if k not in COPIED_AT:
            assert np.array_equal(original.act(measurement), expected[k]), k
            continue
        for twin in copies_of(original):
            later = [twin.act(m) for m in copy.deepcopy(measurements[k : k + COMPARED])]
            assert np.array_equal(later, expected[k : k + COMPARED]), k
        set_point, views = views_of_changing_arrays(original, lambda m=measurement: original.act(m))
        assert np.array_equal(set_point, expected[k]) and not views


def test_a_pickled_controller_continues_exactly_in_a_new_process():
    jobs, k = [], COPIED_AT[-1]
    for name, task, variant in CASES:
        measurements, expected = closed_loop(name, task, variant)
        plant = plant_for(task)
        controller = psimbo.make_controller(name, plant.model, plant.x0, **OPTIONS[variant])
        for measurement in measurements[:k]:
            controller.act(measurement)
        label = f"{name} {task} {variant}"
        jobs.append((label, pickle.dumps(controller), measurements[k:], expected[k:]))
    done = subprocess.run(
        [sys.executable, "-c", REPLAY], input=pickle.dumps(jobs), capture_output=True, check=False
    )
    assert (done.returncode, done.stdout.decode()) == (0, ""), done.stderr.decode()


@pytest.mark.parametrize("delay", [0, 2, "auto"])
@pytest.mark.parametrize("name", sorted(set(SOLVERS) - {"droop", "prediction_correction"}))
def test_a_copy_of_a_running_solver_continues_exactly(name, delay):
    """The two solvers that need more than a gradient are copied as controllers, above."""
    rng = np.random.default_rng(0)
    A, box = spd(rng, 6, 1.0, 6.0), Box(-np.ones(6), np.ones(6))
    linear = np.sin(np.arange(400)[:, None] / 9 + rng.uniform(0, 6, 6)) * rng.uniform(1, 4, 6)

    def set_points(solver, steps):
        return [solver.step(A @ solver.x + b, box) for b in linear[steps]]

    expected = set_points(build(name, A, delay=delay), slice(None))
    original = build(name, A, delay=delay)
    for first in range(0, len(linear), 50):
        steps = slice(first, first + 50)
        for solver in (*copies_of(original), original):
            assert np.array_equal(set_points(solver, steps), expected[steps]), first


def test_a_copied_measurement_has_the_same_fields_and_its_own_memory():
    measurement = closed_loop("pogd", "dispatch", "plain")[0][5]
    for twin in copies_of(measurement):
        assert repr(twin) == repr(measurement)
        twin.applied[0] += 1.0
        assert twin.applied[0] == measurement.applied[0] + 1.0


def test_a_copied_model_is_equal_and_read_only():
    model = plant_for("dispatch").model
    for twin in copies_of(model):
        np.testing.assert_equal(vars(twin), vars(model))
        assert not any(array.flags.writeable for _, array in arrays_in(twin, "", set()))


@pytest.mark.parametrize("high", [1.0, -1.0])
def test_copied_output_limits_project_alike(high):
    limits = psimbo.OutputLimits(0, 1, [[1, 2, 0], [1, 0, 0]], [0, 0], [0, 0, 0], high=high)
    expected = limits.projection([1, 1, 0.5])
    for twin in copies_of(limits):
        assert twin.empty == (high < 0) and np.array_equal(twin.projection([1, 1, 0.5]), expected)

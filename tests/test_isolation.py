"""A user's algorithm spoils only its own row, and sees neither the future nor an earlier run."""

import copy
import json
import os
import pickle
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import TINY, own, plan, summarise, write

import psimbo
from psimbo.errors import InputError
from psimbo.pipeline.store import storage

pytestmark = pytest.mark.usefixtures("here")

# It is POGD as long as every counter starts from zero.
COUNTING = """
import os, psimbo, counters

class Mine(psimbo.Solver):
    built = []

    def __init__(self, x0, spectrum):
        super().__init__(x0, spectrum)
        import late
        from tools import nested
        for record in (self.built, counters.RUNS, late.RUNS, nested.RUNS, {more}):
            record.append(1)
            self.step_size /= len(record)

    def update(self, gradient, limits):
        return self.project(self.x - self.step_size * gradient, limits)
"""
HELPERS = dict.fromkeys(("counters.py", "late.py", "tools/nested.py"), "RUNS = []")


@pytest.mark.parametrize("name", ["m.py:Mine", "lab.m:Mine"])
def test_simulate_imports_a_user_s_modules_anew_and_leaves_the_program_its_own(name):
    source = COUNTING.format(more="[]")
    write(HELPERS | {"m.py": source, "lab/__init__.py": "", "lab/m.py": source})
    import counters

    counters.RUNS += [1, 1]
    expected = psimbo.simulate("paper", "pogd", steps=20).metrics["cumulative_error"]
    for _ in range(2):
        assert psimbo.simulate("paper", name, steps=20).metrics["cumulative_error"] == expected
    assert sys.modules["counters"] is counters and counters.RUNS == [1, 1]


def test_the_workflow_forgets_even_what_was_left_in_a_library():
    write(HELPERS | {"m.py": COUNTING.format(more="vars(os).setdefault('RUNS', [])")})
    errors = summarise(own("m.py:Mine"))[1].pivot(index="seed", columns="algorithm")
    assert list(errors["cumulative_error", "mine"]) == list(errors["cumulative_error", "pogd"])


def observing(ask):
    class Observer(psimbo.Solver):
        def observe(self, cost, time):
            ask(cost, self.x[:, None], time)

        def update(self, gradient, limits):
            return self.project(self.x - self.step_size * gradient, limits)

    return Observer


QUESTIONS = {
    "gradient": lambda cost, x, t: cost.gradient(x, t),
    "function": lambda cost, x, t: cost.function(x, t),
    "hessian": lambda cost, x, t: cost.hessian(x, t),
    "sample": lambda cost, x, t: cost.sample(t).gradient(x),
    "time_derivative": lambda cost, x, t: cost.time_derivative(x, t, "tx"),
    "a sum": lambda cost, x, t: (2 * cost + 1).gradient(x, t),
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("setting", [{}, {"loop": {"delay": 3}}, {"options": {"scaled": True}}])
def test_the_cost_is_known_up_to_the_measurement_and_no_further(question, setting):
    def row(ahead):
        solver = observing(lambda cost, x, time: QUESTIONS[question](cost, x, time + ahead))
        return psimbo.simulate("paper", solver, steps=20, **setting).metrics

    assert row(0)["status"] == "ok"
    refused = row(1)
    assert refused["status"] == "error" and "the cost at time 1" in refused["detail"]


def test_no_negative_time_and_no_public_attribute_leads_to_the_future():
    wrapping = observing(lambda cost, x, time: cost.hessian(x, -1))
    assert psimbo.simulate("model_switch", wrapping, steps=20).metrics["status"] == "error"

    def only_tvopt_s(cost, x, time):
        public = {name for name in dir(cost) if not name.startswith("_")}
        assert public == {*dir(type(cost).__base__(cost.dom))} & public

    assert psimbo.simulate("paper", observing(only_tvopt_s), steps=20).metrics["status"] == "ok"


def test_track_hands_over_the_user_s_own_cost_with_its_future():
    from tvopt import costs

    cost = costs.DiscreteDynamicCost([costs.Quadratic_1D(1.0, b) for b in range(5)])
    seen = []
    solver = observing(lambda cost, x, time: seen.append(cost.gradient(0.0, time + 1)))
    psimbo.track({"f": cost}, solver([0.0], (1, 1)), steps=4)
    assert seen == [1, 2, 3, 4]


class Unspeakable(Exception):
    def __str__(self):
        raise SystemExit


def raising(error):
    class Failing(psimbo.Controller):
        def act(self, measurement):
            raise error

    return Failing


@pytest.mark.parametrize(
    ("error", "detail"),
    [
        (ValueError("a\rb\r\nc\x00\x1b[2J\ud800é"), r"ValueError: a b c\x00\x1b[2J\ud800é"),
        (Unspeakable(), "Unspeakable: (its message cannot be shown)"),
        (TimeoutError("no reply"), "TimeoutError: no reply"),
        (ConnectionResetError(104, "reset"), "ConnectionResetError: [Errno 104] reset"),
        (ImportError("no solver"), "ImportError: no solver"),
        (MemoryError(), "MemoryError"),
        (KeyboardInterrupt(), "KeyboardInterrupt"),
        (GeneratorExit(), "GeneratorExit"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_whatever_a_controller_raises_is_one_printable_row(error, detail):
    row = psimbo.simulate("paper", raising(error), steps=8).metrics
    assert (row["status"], row["detail"]) == ("error", detail)


def test_a_real_ctrl_c_still_stops_simulate():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver = observing(lambda *_: signal.raise_signal(signal.SIGINT))
            psimbo.simulate("paper", solver, steps=8)
    finally:
        signal.signal(signal.SIGINT, before)


FAILING = """
import os, psimbo

class Mine(psimbo.Controller):
    def __init__(self, model, x0, gain=1):
        super().__init__(model, x0)

    def act(self, measurement):
        {}
        return self.x0
"""


def test_a_timeout_of_its_own_is_a_row_that_is_kept():
    write({"m.py": FAILING.format("raise TimeoutError('meter\\rsilent')")})
    runs = summarise(own("m.py:Mine"))[1]
    assert list(runs["status"]) == ["error", "error", "ok", "ok"]
    assert summarise(own("m.py:Mine"))[0] == []


def test_a_tuning_in_which_nothing_ran_for_want_of_a_file_is_done_again():
    write({"m.py": FAILING.format("os.stat('gains.txt')")})
    tuned = {"algorithm_definitions": {"mine": {"grid": {"gain": [2]}}}, "tuning": {"seeds": 1}}
    assert summarise(own("m.py:Mine"), tuned)[1]["status"][0] == "error"
    write({"gains.txt": ""})
    titles, runs = summarise(own("m.py:Mine"), tuned)
    assert "Tuning mine on paper" in titles and set(runs["status"]) == {"ok"}
    assert summarise(own("m.py:Mine"), tuned)[0] == []


def test_a_carriage_return_in_any_cell_adds_no_row():
    table = pd.DataFrame({"value": ["a\rb", "\rc"], "ratio": [0.5, np.nan]})
    storage.write_table("t.csv", table)
    pd.testing.assert_frame_equal(storage.read_table("t.csv"), table)


def test_an_edited_tuning_timing_or_run_is_named():
    settings = TINY | {"algorithms": ["pogd_tuned"], "tuning": {"seeds": 1}, "steps": 20}
    summarise(settings)
    (tuning,) = Path("results").glob("tune/*/*.json")
    (runs,) = Path("results").glob("runs/*/*/pogd-*/*.npz")
    timing = Path(storage.timing_file(runs))

    def edit(path, **changes):
        data = json.loads(path.read_text()) | changes
        path.write_text(json.dumps({k: v for k, v in data.items() if v is not None}))

    for path, change in [
        (tuning, lambda: edit(tuning, picked={"step_factor": 0.123})),
        (tuning, lambda: edit(tuning, picked={"step_factor": 0.123}, checksum=None)),
        (tuning, lambda: os.truncate(tuning, 30)),
        (timing, lambda: edit(timing, seconds_per_step={"0": 1e-9, "1": 1e-9})),
        (runs, lambda: np.savez(runs, **dict(np.load(runs)) | {"0/cumulative_error": 0.0})),
    ]:
        original = path.read_bytes()
        change()
        with pytest.raises(InputError, match=f"{path} is damaged"):
            plan(settings).due()
        path.write_bytes(original)
    assert summarise(settings)[0] == []


class Plain:
    """A solver that does not derive from psimbo.Solver, and whose step takes no `at`."""

    def __init__(self, x0, spectrum):
        self.x, self.total = np.array(x0), 0.0

    def step(self, gradient, limits):
        self.total = 0.5 * self.total + gradient
        self.x = psimbo.Solver.project(self.x - 0.02 * self.total, limits)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize("solver", [Plain, "prediction_correction"])
@pytest.mark.parametrize("delay", [2, "auto"])
def test_a_copy_of_a_running_solver_continues_exactly(duplicate, solver, delay):
    plant = psimbo.make_plant("paper", steps=120, loop={"delay": 2, "lag": 0.2})
    controller = psimbo.make_controller(solver, plant.model, plant.x0, delay=delay)
    measurement = plant.reset()
    for _ in range(80):
        measurement = plant.step(controller.act(measurement))
    twin = duplicate(controller)
    while not plant.done:
        set_point = controller.act(measurement)
        assert np.array_equal(twin.act(measurement), set_point)
        measurement = plant.step(set_point)

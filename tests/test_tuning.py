"""Tuning picks the best candidate that is safe, and the defaults are always one."""

from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, summarise

from psimbo.analysis import tuning
from psimbo.pipeline.jobs import study_files
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage

NAN = np.nan
# Both halve the distance to the optimum at `gain` 0.5, and are at it after one step at 1.
OWN = """
import numpy as np
import psimbo

class Newton(psimbo.Solver):
    def __init__(self, x0, spectrum, hessian, gain=0.5):
        super().__init__(x0, spectrum)
        self.step_matrix = gain * np.linalg.inv(hessian)

    def update(self, gradient, limits):
        return self.x - self.step_matrix @ gradient

class Controls(psimbo.Controller):
    def __init__(self, model, x0, gain=0.5):
        super().__init__(model, x0)
        self.inner = psimbo.make_controller(Newton, model, x0, gain=gain)

    def act(self, measurement):
        return self.inner.act(measurement)

class Demanding(Newton):
    def __init__(self, x0, spectrum, hessian, gain):
        super().__init__(x0, spectrum, hessian, gain)
"""


def tuned(solver, grid, scenario="unconstrained", steps=300, seeds=2):
    """The tuning's file, and what the tables are told of it."""
    Path("own.py").write_text(OWN)
    settings = {"scenarios": [scenario], "steps": steps, "seeds": 1, "tuning": {"seeds": seeds}}
    definitions = {"it": {"solver": solver, "grid": grid}}
    summarise(TINY, settings, {"algorithms": ["it"], "algorithm_definitions": definitions})
    job = Job("", "", [], [], None, None, storage.read_json("results/plans/suite.json"))
    (case,) = (case for case in study_files.cases(job) if case["algorithm"] == "it")
    return storage.read_json(case["tuning"]), case


def test_it_prefers_a_candidate_that_never_blows_up():
    errors = np.array([[2.0, 2, 2], [1, 1, 1000], [0.1, 0.1, NAN], [1.5, 1.5, 1.5], [1.5] * 3])
    assert tuning.ranking(errors) == [3, 4, 0, 1, 2]


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(
    "errors",
    [
        [[0, 0.5, 0.5], [1e-6, 0.01, 0.01]],
        [[0, 0.5], [1e-6, 0.01], [1e9, 1e9]],
        [[1e-15, 0.05, 0.05], [0.01, 0.01, 0.01]],
        [[0, 0.5, 0.5], [1e-6, 0.01, 0.01], [0, 0, NAN]],
        [[0, 0, 1e-6], [0, 0, 0]],
        [[NAN, NAN], [NAN, 0]],
    ],
)
def test_a_zero_does_not_decide_the_mean(errors, unit):
    assert tuning.ranking(unit * np.array(errors, float))[0] == 1


def test_only_failing_or_doing_much_worse_than_the_defaults_is_an_objection():
    default = np.array([1.0, 2.0, NAN])
    assert not tuning.reason_to_refuse(np.array([1.5, 3.0, NAN]), default)
    assert not tuning.reason_to_refuse(np.array([1.5, 3.0, 1e9]), default)
    assert "add up to 12, and the defaults' to 3" in tuning.reason_to_refuse(
        np.array([10, 2, 1]), default
    )
    assert "fails on 1 of the 2" in tuning.reason_to_refuse(np.array([0.1, NAN, 0.1]), default)


def test_the_edge_is_that_of_an_option_with_several_numbers():
    grid = [{"a": a, "b": b, "c": 7} for a in (3, 1, 2.5) for b in (True, False)] + [{}]
    assert [tuning.at_edge(picked, grid) for picked in grid] == [True] * 4 + [False] * 3


def test_a_step_that_only_the_limits_keep_stable_is_refused(here):
    found, case = tuned("pogd", {"step_factor": [0.5, 1, 1.1, 1.8]}, "field", 1500, seeds=3)
    assert tuning.ranking(np.array(found["cumulative_errors"], float))[0] == 3
    (refused,) = found["refused"]
    assert (refused["options"], refused["condition"]) == ({"step_factor": 1.8}, "without limits")
    assert (case["picked"], case["picked_edge"]) == ("step_factor=1.1", False)
    assert len(found["candidates"]) == 4  # it holds the default


@pytest.mark.parametrize("solver", ["own.py:Newton", "own.py:Controls"])
def test_a_users_gain_that_a_step_of_delay_would_unsettle_is_refused(here, solver):
    """With that step, z² - z + gain has a root outside the unit circle for a gain above 1."""
    found, case = tuned(solver, {"gain": [0.2, 0.5, 0.55, 1.2]})
    (refused,) = found["refused"]
    assert refused["options"] == {"gain": 1.2} and "delay" in refused["condition"]
    assert case["picked"] == "gain=0.55"


def test_a_full_grid_that_lacks_the_defaults_gets_them_too(here):
    found, case = tuned("pogd", {"step_factor": [0.01 * n for n in range(1, 13)]}, seeds=1)
    assert len(found["candidates"]) == 13
    assert (found["picked"], case["picked"], case["picked_edge"]) == ({}, "defaults", False)


def test_an_option_with_no_default_is_tuned_and_its_edge_is_flagged(here):
    found, case = tuned("own.py:Demanding", {"gain": [0.2, 0.5]}, seeds=1)
    assert found["cumulative_errors"][-1] == [None]
    assert (case["picked"], case["picked_edge"]) == ("gain=0.5", True)

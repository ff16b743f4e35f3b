"""What the plan computes, what it shares, and what it takes for out of date."""

import shutil
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT, RUNS, TINY, plan, stamps, summarise, tables, write
from packaging.requirements import Requirement

from psimbo import hashing
from psimbo.config import configuration, packages
from psimbo.errors import InputError
from psimbo.pipeline.jobs.entry import execute

pytestmark = pytest.mark.usefixtures("here")
LOAD = "time,p\n" + "".join(f"2024-01-01 {k // 60:02}:{k % 60:02},{k}\n" for k in range(200))
MEASURED = TINY | {
    "scenarios": ["it"],
    "scenario_definitions": {"it": {"extends": "paper", "load": {"kind": "file", "path": "a.csv"}}},
}


def test_reordering_changes_neither_jobs_nor_fingerprint():
    usual = configuration.load()
    other = {key: getattr(usual, key)[::-1] for key in ("scenarios", "algorithms", "sweeps")}
    first, second = plan().jobs, plan(other).jobs
    assert first.keys() == second.keys()
    assert first["summary"].settings["fingerprint"] == second["summary"].settings["fingerprint"]


def test_the_same_optima_and_the_same_runs_are_made_once():
    jobs = plan({"scenarios": ["paper", "noisy"], "sweeps": ["noise", "recovery"]}).jobs
    assert [job.title for job in jobs.values() if job.stage == "optima"] == [
        "Solving paper, seeds 0-29"
    ]
    files = {
        (case["study"], case["scenario"], case["value"]): case["files"]
        for case in jobs["summary"].settings["cases"]
        if case["algorithm"] == ("forecast" if case["scenario"] == "noisy" else "psimbo_aw")
    }
    assert files["sweep:noise", "noisy", "0.01"] == files["main", "noisy", ""]
    assert files["sweep:noise", "noisy", "0.1"] != files["main", "noisy", ""]
    assert files["sweep:recovery", "paper", "true"] == files["main", "paper", ""]
    assert files["sweep:recovery", "paper", "false"] != files["main", "paper", ""]


def test_only_what_is_new_is_computed_and_the_tables_are_those_of_one_run(here):
    summarise(TINY)
    assert summarise(TINY)[0] == []
    more = TINY | {"algorithms": ["pcbw", "pcb"]}
    assert summarise(more)[0] == ["Running pcb on paper, seeds 0-1", "Aggregating the suite"]
    before = stamps(here)
    assert summarise(more, {"seeds": 3})[0][:-1] == [
        "Generating paper, seeds 2-2",
        "Solving paper, seeds 2-2",
        "Running pcb, pcbw, pogd on paper, seeds 2-2",
    ]
    assert before.items() < stamps(here).items()
    stepwise = tables(here)
    assert summarise(more, {"seeds": 1, "first_seed": 1})[0] == ["Aggregating the suite"]
    shutil.rmtree("results")
    summarise(more, {"seeds": 3})
    assert tables(here) == stepwise


def test_renaming_an_algorithm_or_a_scenario_computes_nothing():
    _, first = summarise(TINY)
    definitions = {
        "algorithm_definitions": {"a": {"solver": "pcbw"}},
        "scenario_definitions": {"b": {"extends": "paper"}},
    }
    titles, second = summarise(TINY, definitions, {"algorithms": ["a"], "scenarios": ["b"]})
    assert titles == ["Aggregating the suite"]
    assert list(first["cumulative_error"]) == list(second["cumulative_error"])


def test_tables_are_due_when_a_run_was_replaced_behind_them():
    summarise(TINY)
    (job,) = (job for job in plan(TINY).jobs.values() if job.stage == "runs")
    execute(job)  # as by --forcerun, interrupted before the tables: the timings are new
    assert summarise(TINY)[0] == ["Aggregating the suite"]
    Path(RUNS).unlink()
    assert summarise(TINY)[0] == ["Aggregating the suite"]


def test_deleted_instances_and_optima_are_made_again_only_when_needed():
    summarise(TINY)
    shutil.rmtree("results/instances")
    shutil.rmtree("results/optima")
    assert summarise(TINY)[0] == []
    titles = [title.partition(",")[0] for title in summarise(TINY, {"algorithms": ["pcb"]})[0]]
    assert titles[:-1] == ["Generating paper", "Solving paper", "Running pcb on paper"]


def test_a_data_file_is_hashed_once_and_a_job_refuses_another(monkeypatch):
    write({"a.csv": LOAD})
    read, real = [], hashing.file_digest
    monkeypatch.setattr(hashing, "file_digest", lambda path: read.append(path) or real(path))
    job = plan(MEASURED).due()[0]
    assert read == ["a.csv"] and "a.csv" in job.sources.own
    write({"a.csv": LOAD.replace(",7\n", ",8\n")})
    with pytest.raises(InputError, match=r"a\.csv has changed since this run was planned"):
        execute(job)


def test_every_dependency_is_hashed_or_known_to_change_nothing():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    machinery = {
        "filelock",
        "packaging",
        "psutil",
        "pygments",
        "snakemake",
        "threadpoolctl",
        "tqdm",
    }
    names = {Requirement(text).name for text in declared}
    assert names - machinery <= {*packages.NUMERICAL, *packages.DRAWING}


@pytest.mark.parametrize("name", ["pandas", "openpyxl", "clarabel"])
def test_versions_are_those_that_the_job_meets(name, monkeypatch):
    from psimbo.pipeline.planning import package_code

    usual, in_conda, real = plan(TINY), plan(TINY, conda=True), packages._installed
    monkeypatch.setattr(packages, "_installed", lambda n: "0.1" if n == name else real(n))
    monkeypatch.setattr(package_code, "_of_stage", package_code._of_stage.__wrapped__)
    assert {job.stage for job in plan(TINY).jobs.values() if job.name not in usual.jobs} == {
        "instances",
        "optima",
        "runs",
    }
    assert plan(TINY, conda=True).jobs.keys() == in_conda.jobs.keys()
    with pytest.raises(InputError, match=f"this job has {name} 0.1, but the run was planned"):
        execute(usual.due()[0])


def test_the_versions_under_conda_are_those_of_its_python():
    lock = (ROOT / "envs/requirements.txt").read_text().splitlines()
    pinned = packages.versions(packages.NUMERICAL, conda=True)
    assert pinned.keys() == set(packages.NUMERICAL)
    assert f"numpy=={pinned['numpy']} ; python_full_version < '3.12'" in lock


def test_a_cluster_job_asks_for_memory_to_read_the_user_s_file():
    write({"a.csv": LOAD})
    small = plan(MEASURED).due()[0].needs.megabytes
    write({"a.csv": LOAD + "\n" * 2_000_000})
    assert plan(MEASURED).due()[0].needs.megabytes > small + 50


def test_a_swept_option_is_not_tuned_and_a_sweep_can_borrow_its_tuning(here):
    sweep = {"scenario": "paper", "algorithms": ["both"], "values": [2, 3]}
    sweeps = {
        "rho": sweep | {"parameter": "algorithm.rho"},
        "beta": sweep | {"parameter": "scenario.beta", "retune": False},
    }
    tuned = {"both": {"solver": "pcbw", "grid": {"rho": [1, 4], "omega0": [0.001, 0.01]}}}
    settings = TINY | {"algorithms": ["both"], "algorithm_definitions": tuned}
    settings |= {
        "sweep_definitions": sweeps,
        "scenario_definitions": {"paper": {"leave_out": ["both"]}},
    }

    def tunings(name):
        jobs = plan(settings | {"sweeps": [name]}).jobs.values()
        return [job.settings for job in jobs if job.stage == "tune"]

    found = [(job["series"]["options"], job["series"]["candidates"]) for job in tunings("rho")]
    assert found == [({"rho": rho}, [{"omega0": 0.001}, {"omega0": 0.01}]) for rho in (2, 3)]
    assert [job["scenario"]["beta"] for job in tunings("beta")] == [1.0]

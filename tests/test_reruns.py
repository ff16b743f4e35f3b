"""Reruns are right and minimal, whatever became of Snakemake's own records.

The first tests ask the planner what is due. Those marked `workflow` check that Snakemake obeys it.
"""

import re
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
import yaml
from helpers import (
    ROOT,
    RUNS,
    TINY,
    checkout,
    command,
    complete,
    plan,
    run,
    stamps,
    summarise,
    tables,
    write,
)

from psimbo.config import yaml_files
from psimbo.errors import InputError
from psimbo.pipeline.jobs import sources
from psimbo.pipeline.planning import package_code, solver_code

OWN = yaml_files.merge(
    TINY,
    {
        "scenarios": ["paper", "measured"],
        "algorithms": ["pogd", "pcbw", "mine"],
        "algorithm_definitions": {"mine": {"solver": "mine.py:Mine"}},
        "scenario_definitions": {
            "measured": {"extends": "paper", "load": {"kind": "file", "path": "load {a}.csv"}}
        },
    },
)
MINE = """
import psimbo
from tuning import GAIN

class Mine(psimbo.Solver):
    def update(self, gradient, limits):
        return self.project(self.x - GAIN * self.step_size * gradient, limits)
"""
EDITING = MINE.replace(
    "        return", "        open('tuning.py', 'w').write('GAIN = 0.25')\n        return"
)
DRAWING = ["Drawing the suite's figures", "Writing the report"]
GATHERING = ["Aggregating the suite", *DRAWING]


def write_own_files(directory):
    (directory / "mine.py").write_text(MINE)
    (directory / "tuning.py").write_text("GAIN = 0.5\n")
    times = pd.date_range("2024-01-01", periods=200, freq="min")
    pd.DataFrame({"p": range(200)}, times).to_csv(directory / "load {a}.csv")


def append(path, text="EDITED = True\n"):
    path.write_text(path.read_text() + text)


def due(settings=OWN):
    """The titles of the jobs that are due in the working directory, without their seeds."""
    return sorted(job.title.partition(", seeds")[0] for job in plan(settings).due())


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    """The results of OWN, made in this process."""
    directory = tmp_path_factory.mktemp("computed")
    write_own_files(directory)
    with chdir(directory):
        complete(OWN)
    return directory


@pytest.fixture
def current(computed, here):
    """A working directory in which nothing is due."""
    return shutil.copytree(computed, here, dirs_exist_ok=True)


@pytest.fixture
def package(tmp_path_factory, monkeypatch):
    """A copy of psimbo's source to edit, which the planner reads instead of the original."""

    def forget_the_source():
        for value in (*vars(package_code).values(), *vars(solver_code).values()):
            getattr(value, "cache_clear", lambda: None)()

    copy = tmp_path_factory.mktemp("source") / "psimbo"
    shutil.copytree(ROOT / "psimbo", copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(sources, "PACKAGE", copy)
    monkeypatch.setattr(package_code, "PACKAGE", copy)
    forget_the_source()
    yield copy
    forget_the_source()


def test_reordering_or_another_batch_size_reruns_no_simulation(current):
    assert due() == []
    assert due(OWN | {"algorithms": OWN["algorithms"][::-1], "batch_size": 1}) == GATHERING


def test_a_comment_in_every_file_reruns_nothing(current, package):
    for path in (*package.rglob("*.py"), *current.glob("*.py")):
        append(path, "# a remark\n")
    assert due() == []


def test_restyling_redraws_only(current, package):
    append(package / "reporting/style.py")
    assert due() == DRAWING


def test_editing_a_shipped_solver_reruns_it_and_the_user_s_which_could_call_it(current, package):
    append(package / "solvers/paper/pcbw.py")
    runs = [f"Running {name} on {s}" for s in OWN["scenarios"] for name in ("pcbw", "mine")]
    assert due() == sorted(runs + GATHERING)


def test_editing_what_a_user_s_solver_imports_reruns_that_solver(current):
    append(current / "tuning.py")
    assert due() == sorted([f"Running mine on {s}" for s in OWN["scenarios"]] + GATHERING)


def test_editing_a_data_file_reruns_its_scenario(current):
    data = current / "load {a}.csv"
    data.write_text(data.read_text().replace(",7\n", ",8\n"))
    jobs = ["Generating", "Solving", "Running mine on", "Running pcbw, pogd on"]
    assert due() == sorted([f"{job} measured" for job in jobs] + GATHERING)


def test_a_solver_that_is_edited_during_a_run_is_run_again_as_it_now_is(current):
    write({"mine.py": EDITING})
    settings, before = OWN | {"scenarios": ["paper"]}, stamps(current)
    with pytest.raises(InputError, match=r"tuning\.py has changed since this run was planned"):
        summarise(settings)
    assert stamps(current) == before

    def errors(*changes):
        runs = summarise(settings | dict(*changes))[1]
        return list(runs.query("algorithm == 'mine'")["cumulative_error"])

    pogd = {"solver": "pogd", "options": {"step_size": 0.25 * 2 / 7}}
    found = errors()
    assert len(found) == 2
    assert found == pytest.approx(errors({"algorithm_definitions": {"mine": pogd}}))


def snakemake(directory, settings, *options, **expectations):
    (directory / "own.yaml").write_text(yaml.safe_dump(settings))
    return run(
        [sys.executable, "-m", "snakemake", *options, "--cores", "2", "--configfile", "own.yaml"],
        cwd=directory,
        **expectations,
    )


def dry_run(directory, settings, *options):
    """The simulation jobs that Snakemake would run, and all that it prints."""
    output = snakemake(directory, settings, "--dry-run", *options)
    return set(re.findall(r"((?:Generating|Solving|Running) .*), seeds", output)), output


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A copy of the project in which Snakemake has made the results of OWN."""
    directory = checkout(tmp_path_factory.mktemp("finished"))
    write_own_files(directory)
    output = snakemake(directory, OWN)
    assert max(map(len, output.splitlines())) < 500, output
    return directory


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


@pytest.mark.workflow
def test_touching_reruns_nothing_with_or_without_snakemake_s_records(project):
    for pattern in ("**/*.py", "**/*.smk", "**/*.yaml", "*.csv", "results/instances/*/*"):
        for path in project.glob(pattern):
            path.touch()
    assert "Nothing to be done" in dry_run(project, OWN)[1]
    shutil.rmtree(project / ".snakemake")
    assert "Nothing to be done" in dry_run(project, OWN)[1]


@pytest.mark.workflow
def test_forcing_reruns_what_is_current(project):
    jobs, output = dry_run(project, OWN, "--forcerun", "runs")
    assert len(jobs) == 4 and "Writing the report" in output


@pytest.mark.workflow
def test_finished_runs_outlive_their_instances(project):
    shutil.rmtree(project / "results/instances")
    jobs, output = dry_run(project, OWN | {"algorithms": [*OWN["algorithms"], "pcb"]})
    assert jobs == {
        f"{job} {s}" for job in ("Generating", "Running pcb on") for s in OWN["scenarios"]
    }
    assert "Writing the report" in output


@pytest.mark.workflow
def test_snakemake_plans_with_the_source_of_its_own_checkout(project):
    shutil.rmtree(project / ".snakemake")
    append(project / "psimbo/reporting/style.py")
    jobs, output = dry_run(project, OWN)
    assert jobs == set()
    assert "Drawing the suite's figures" in output and "Aggregating" not in output


@pytest.mark.workflow
def test_the_tables_follow_the_options_there_and_back_without_snakemake_s_records(project):
    """Going back computes nothing, so nothing is newer than the tables that it must replace."""
    first = tables(project)
    changed = yaml_files.merge(OWN, {"algorithm_definitions": {"pcbw": {"options": {"rho": 2}}}})
    shutil.rmtree(project / ".snakemake")
    snakemake(project, changed, RUNS)
    assert tables(project)["runs.csv"] != first["runs.csv"]
    before = stamps(project)
    shutil.rmtree(project / ".snakemake")
    snakemake(project, OWN, RUNS)
    assert tables(project) == first and stamps(project) == before


@pytest.mark.workflow
def test_a_solver_that_is_edited_during_a_run_leaves_no_result(project):
    (project / "mine.py").write_text(EDITING)
    before = stamps(project)
    output = snakemake(project, OWN | {"scenarios": ["paper"]}, RUNS, succeeds=False)
    assert "tuning.py has changed since this run was planned" in output
    assert "Log: results/logs/runs/paper/" in output and stamps(project) == before


@pytest.mark.workflow
def test_snakemake_finds_the_example_s_files_beside_its_configuration(project):
    write({project / "fewer.yaml": "seeds: 1"})
    files = ["--configfile", "examples/own.yaml", "fewer.yaml"]
    output = run([sys.executable, "-m", "snakemake", "--dry-run", *files], cwd=project)
    assert "Running heavy_ball on gusty, seeds 0-0" in output


FAULTY = """
import numpy as np
import psimbo

class Faulty(psimbo.Solver):
    def __init__(self, x0, spectrum, how):
        super().__init__(x0, spectrum)
        self.how = how

    def update(self, gradient, limits):
        if self.how == "raises":
            raise RuntimeError("<script>boom</script>")
        return {"diverges": 100 * self.x, "leaves": self.x * 0 - 50}[self.how]
"""


def test_the_example_runs_and_failures_become_rows(here):
    directory = shutil.copytree(ROOT / "examples", here, dirs_exist_ok=True)
    (directory / "faulty.py").write_text(FAULTY)
    statuses = {"raises": "error", "diverges": "diverged", "leaves": "infeasible"}
    definitions = {
        how: {"solver": "faulty:Faulty", "options": {"how": how}, "label": "<b>$x^$"}
        for how in statuses
    }
    settings = {
        "seeds": 2,
        "steps": 200,
        "scenarios": ["gusty"],
        "algorithms": ["heavy_ball", *statuses],
    }
    complete(yaml_files.read(Path("own.yaml")), settings, {"algorithm_definitions": definitions})

    runs = pd.read_csv(directory / RUNS)
    assert dict(zip(runs["algorithm"], runs["status"], strict=True)) == statuses | {
        "pogd": "ok",
        "heavy_ball": "ok",
    }
    summary = pd.read_csv(directory / "results/summary/summary.csv", index_col="algorithm")
    assert summary.loc["raises", ["failures", "wins", "ratio"]].tolist() == [2, 0, float("inf")]
    sweep = pd.read_csv(directory / "results/summary/sweeps.csv").query("algorithm == 'heavy_ball'")
    assert sweep.set_index("value")["ratio"][0] == pytest.approx(1.0)  # with no momentum it is POGD
    page = (directory / "results/report.html").read_text("utf-8")
    assert "&lt;script&gt;boom" in page and "<script" not in page and "<b>$" not in page


def test_a_class_that_cannot_be_loaded_stops_everything(tmp_path):
    (tmp_path / "mine.py").write_text("def broken(:\n")
    settings = TINY | {
        "algorithms": ["mine"],
        "algorithm_definitions": {"mine": {"solver": "mine.py:Mine"}},
    }
    assert "algorithm_definitions.mine: cannot load mine.py" in run(
        command(tmp_path, settings), succeeds=False
    )
    assert not (tmp_path / "results").exists()

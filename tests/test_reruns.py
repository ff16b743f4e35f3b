"""Reruns are right and minimal, whatever became of Snakemake's own records."""

import re
import shutil
import sys

import pandas as pd
import pytest
import yaml
from helpers import RUNS, TINY, checkout, command, run, stamps, tables

from psimbo.config import yaml_files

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


def snakemake(directory, settings, *options, **expectations):
    (directory / "own.yaml").write_text(yaml.safe_dump(settings))
    return run(
        [sys.executable, "-m", "snakemake", *options, "--cores", "2", "--configfile", "own.yaml"],
        cwd=directory,
        **expectations,
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = checkout(tmp_path_factory.mktemp("finished"))
    (directory / "mine.py").write_text(MINE)
    (directory / "tuning.py").write_text("GAIN = 0.5\n")
    times = pd.date_range("2024-01-01", periods=200, freq="min")
    pd.DataFrame({"p": range(200)}, times).to_csv(directory / "load {a}.csv")
    output = snakemake(directory, OWN)
    assert max(map(len, output.splitlines())) < 500, output
    return directory


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


def planned(directory, settings, *options):
    """The simulation jobs that would run."""
    output = snakemake(directory, settings, "--dry-run", *options)
    return set(re.findall(r"((?:Generating|Solving|Running) .*), seeds", output)), output


def append(path, text="EDITED = True\n"):
    path.write_text(path.read_text() + text)


def test_touching_or_reordering_reruns_no_simulation(project):
    for pattern in ("**/*.py", "**/*.smk", "**/*.yaml", "*.csv", "results/instances/*/*"):
        for path in project.glob(pattern):
            path.touch()
    assert "Nothing to be done" in planned(project, OWN)[1]
    shutil.rmtree(project / ".snakemake")
    assert "Nothing to be done" in planned(project, OWN)[1]
    other = OWN | {"algorithms": OWN["algorithms"][::-1], "batch_size": 1}
    assert planned(project, other)[0] == set()


def test_forcing_reruns_what_is_current(project):
    jobs, output = planned(project, OWN, "--forcerun", "runs")
    assert len(jobs) == 4 and "Writing the report" in output


def test_finished_runs_outlive_their_instances(project):
    shutil.rmtree(project / "results/instances")
    jobs, output = planned(project, OWN | {"algorithms": [*OWN["algorithms"], "pcb"]})
    assert jobs == {
        f"{job} {s}" for job in ("Generating", "Running pcb on") for s in OWN["scenarios"]
    }
    assert "Writing the report" in output


def test_restyling_redraws_only(project):
    shutil.rmtree(project / ".snakemake")
    append(project / "psimbo/reporting/style.py")
    jobs, output = planned(project, OWN)
    assert jobs == set()
    assert "Drawing the suite's figures" in output and "Aggregating" not in output


@pytest.mark.parametrize(
    ("file", "names"), [("psimbo/solvers/paper/pcbw.py", ["pcbw", "mine"]), ("tuning.py", ["mine"])]
)
def test_editing_a_solver_reruns_that_solver(project, file, names):
    append(project / file)
    jobs, output = planned(project, OWN)
    assert jobs == {f"Running {a} on {s}" for s in OWN["scenarios"] for a in names}
    assert "Writing the report" in output


def test_editing_a_data_file_reruns_its_scenario(project):
    data = project / "load {a}.csv"
    data.write_text(data.read_text().replace(",7\n", ",8\n"))
    jobs, _ = planned(project, OWN)
    assert len(jobs) == 4 and all(job.endswith(" measured") for job in jobs)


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


def test_a_solver_that_is_edited_during_a_run_leaves_no_result(project):
    edit = "from pathlib import Path; Path('tuning.py').write_text('GAIN = 0.25')"
    editing = MINE.replace("        return", f"        {edit}\n        return")
    (project / "mine.py").write_text(editing)
    settings, before = OWN | {"scenarios": ["paper"]}, stamps(project)
    output = snakemake(project, settings, RUNS, succeeds=False)
    assert "tuning.py has changed since this run was planned" in output
    assert "Log: results/logs/runs/paper/" in output and stamps(project) == before

    snakemake(project, settings, RUNS)
    found = pd.read_csv(project / RUNS).query("algorithm == 'mine'")["cumulative_error"]
    definition = {"solver": "pogd", "options": {"step_size": 0.25 * 2 / 7}}
    snakemake(project, settings | {"algorithm_definitions": {"mine": definition}}, RUNS)
    wanted = pd.read_csv(project / RUNS).query("algorithm == 'mine'")["cumulative_error"]
    assert list(found) == pytest.approx(list(wanted))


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


def test_the_example_runs_and_failures_become_rows(tmp_path):
    directory = checkout(tmp_path)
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
    (directory / "own.yaml").write_text(
        yaml.safe_dump(settings | {"algorithm_definitions": definitions})
    )
    run(
        [sys.executable, "-m", "snakemake", "-c2", "--configfile", "examples/own.yaml", "own.yaml"],
        cwd=directory,
    )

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

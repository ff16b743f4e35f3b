"""Reruns are right and minimal, and a user's solver is a first-class one."""

import re
import shutil
import sys

import pandas as pd
import pytest
import yaml
from helpers import TINY, checkout, command, run, stamps, tables

from psimbo.benchmark import yaml_files

RUNS = "results/summary/runs.csv"
OWN = yaml_files.merge(
    TINY,
    {
        "scenarios": ["paper", "measured"],
        "algorithms": ["pogd", "pcbw", "mine"],
        "algorithm_definitions": {"mine": {"solver": "mine.py:Mine"}},
        "scenario_definitions": {
            "measured": {"extends": "paper", "load": {"kind": "file", "path": "load.csv"}}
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


def snakemake(directory, settings, *options):
    (directory / "own.yaml").write_text(yaml.safe_dump(settings))
    return run(
        [sys.executable, "-m", "snakemake", *options, "--cores", "2", "--configfile", "own.yaml"],
        cwd=directory,
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = checkout(tmp_path_factory.mktemp("finished"))
    (directory / "mine.py").write_text(MINE)
    (directory / "tuning.py").write_text("GAIN = 0.5\n")
    times = pd.date_range("2024-01-01", periods=200, freq="min")
    pd.DataFrame({"p": range(200)}, times).to_csv(directory / "load.csv")
    snakemake(directory, OWN)
    return directory


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


def planned(directory, settings):
    """The simulation jobs that would run, without their hashes."""
    output = snakemake(directory, settings, "--dry-run")
    jobs = re.findall(r"(Generating|Solving|Running) (\S+)-\w{12}, seeds (\S+)", output)
    return {" ".join(job) for job in jobs}, output


def append(path, text="# edited\n"):
    path.write_text(path.read_text() + text)


def test_touching_or_reordering_reruns_no_simulation(project):
    for pattern in ("**/*.py", "**/*.smk", "**/*.yaml", "*.csv", "results/instances/*/*"):
        for path in project.glob(pattern):
            path.touch()
    assert "Nothing to be done" in planned(project, OWN)[1]
    assert (
        planned(project, OWN | {"algorithms": OWN["algorithms"][::-1], "batch_size": 1})[0] == set()
    )


def test_restyling_redraws_only(project):
    append(project / "psimbo/reporting/style.py")
    jobs, output = planned(project, OWN)
    assert jobs == set()
    assert "Drawing the suite's figures" in output and "Aggregating" not in output


@pytest.mark.parametrize(
    ("file", "name"),
    [("psimbo/control/loop.py", "pcbw"), ("mine.py", "mine"), ("tuning.py", "mine")],
)
def test_editing_a_solver_reruns_that_solver(project, file, name):
    append(project / file)
    jobs, output = planned(project, OWN)
    assert jobs == {f"Running {scenario}/{name} 0-1" for scenario in OWN["scenarios"]}
    assert "Writing the report" in output


def test_new_options_and_a_new_algorithm_run_only_themselves(project):
    change = {
        "algorithms": [*OWN["algorithms"], "pcb"],
        "algorithm_definitions": {"pcbw": {"options": {"rho": 2}}},
    }
    jobs, _ = planned(project, yaml_files.merge(OWN, change))
    assert jobs == {f"Running {s}/{a} 0-1" for s in OWN["scenarios"] for a in ("pcbw", "pcb")}


def test_editing_a_data_file_reruns_its_scenario(project):
    (project / "load.csv").write_text((project / "load.csv").read_text().replace(",7\n", ",8\n"))
    jobs, _ = planned(project, OWN)
    assert len(jobs) == 5 and all(" measured" in job for job in jobs)


def test_more_seeds_compute_only_those_and_give_the_same_tables(project, tmp_path):
    before, settings = stamps(project), OWN | {"seeds": 3, "scenarios": ["paper"]}
    snakemake(project, settings, RUNS)
    new = dict(stamps(project).items() - before.items())
    assert len(new) == 5 and all(name.endswith("seeds-2-2.npz") for name in new)

    for name in ("mine.py", "tuning.py"):
        shutil.copy(project / name, tmp_path)
    run(command(tmp_path, settings, RUNS, "--cores", "1"))
    assert tables(tmp_path) == tables(project)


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

"""A user's solver: how it is found, what its hash covers, and what becomes of its failures."""

import sys
from pathlib import Path

import psutil
import pytest
from helpers import own, plan, summarise, write
from slurm import wait_for

import psimbo
from psimbo.errors import InputError, MachineFault
from psimbo.runner import supervision

pytestmark = pytest.mark.usefixtures("here")


def solver(step="pass", top="import psimbo"):
    return f"""
{top}
import os, signal, subprocess, sys, time

class Mine(psimbo.Solver):
    steps = 0

    def update(self, gradient, limits):
        self.steps += 1
        {step}
        return self.project(self.x - self.step_size * gradient, limits)
"""


def statuses(runs):
    return list(runs.query("algorithm == 'mine'")["status"])


def test_each_file_gets_its_own_neighbours_and_the_program_keeps_its_own():
    source = solver("import late; self.late = late.NAME", "import psimbo, helper, osqp, statistics")
    write({"helper.py": "NAME = 'cwd'", "late.py": "NAME = 'cwd'"})
    for folder in "ab":
        write({f"{folder}/m.py": source + "    name = helper.NAME + statistics.__name__\n"})
        write({f"{folder}/{name}.py": f"NAME = '{folder}'" for name in ("helper", "late")})
        write({f"{folder}/{name}.py": "raise SystemExit" for name in ("statistics", "osqp")})
    import helper

    for folder in "aba":
        made = psimbo.make_solver(f"{folder}/m.py:Mine", [0.0], (1, 1))
        assert made.name == f"{folder}statistics"
    made.step([1.0])
    assert made.late == "a" and sys.modules["helper"] is helper


FILES = {
    "lab/__init__.py": "",
    "lab/inner/__init__.py": "",
    "lab/inner/gains.py": "",
    "lab/inner/m.py": solver(top="import psimbo\nfrom . import gains\nimport common"),
    "common.py": "",
    "unrelated.py": "",
    "own/m.py": solver("import late", "import psimbo, helper, tools.gain"),
    "own/helper.py": "import deeper",
    "own/deeper.py": "",
    "own/late.py": "",
    "own/tools/__init__.py": "",
    "own/tools/gain.py": "",
    "own/rival.py": "",
    "own/hidden.py": solver("importlib.import_module('rival')", "import importlib, psimbo"),
    "helper.py": "",
}


@pytest.mark.parametrize(
    ("name", "counted", "ignored"),
    [
        ("lab.inner.m:Mine", "lab/__init__ lab/inner/__init__ lab/inner/gains common", "unrelated"),
        ("own/m.py:Mine", "own/m own/deeper own/late own/tools/__init__", "own/rival helper"),
        ("own/hidden.py:Mine", "own/rival", "unrelated"),
    ],
)
def test_the_hash_covers_what_it_imports(name, counted, ignored):
    write(FILES)
    before = plan(own(name)).jobs.keys()
    for file in f"{counted} {ignored}".split():
        write({f"{file}.py": FILES[f"{file}.py"] + "\nEDITED = True"})
        after = plan(own(name)).jobs.keys()
        assert (after != before) == (file in counted.split()), file
        before = after


def test_the_hash_covers_psimbo_s_solvers_under_any_name_and_the_libraries():
    write({"m.py": solver(top="import psimbo as ps; psimbo = ps; import tabulate")})
    (job,) = (job for job in plan(own("m.py:Mine")).jobs.values() if "mine" in job.title)
    assert {
        "solvers/interface/solver.py",
        "solvers/forecast/solver.py",
    } <= job.sources.package.keys()
    assert "tabulate" in job.sources.versions


def test_an_installed_solver_s_hash_covers_its_package_and_no_other(monkeypatch):
    write({"site-packages/lab/__init__.py": "", "site-packages/library.py": ""})
    write({"site-packages/lab/m.py": solver(top="import psimbo, library")})
    monkeypatch.syspath_prepend("site-packages")
    (job,) = (job for job in plan(own("lab.m:Mine")).jobs.values() if "mine" in job.title)
    assert {Path(file).name for file in job.sources.own} == {"__init__.py", "m.py"}


@pytest.mark.parametrize(
    ("fault", "status", "detail"),
    [
        ("time.sleep(1000)", "timeout", "time_limit of 1 s"),
        ("signal.signal(15, signal.SIG_IGN); sum(range(10**15))", "timeout", "time_limit"),
        ("os._exit(0)", "crashed", "exit code 0"),
        ("os.fork() and os._exit(3); time.sleep(3)", "crashed", "exit code 3"),
        ("import faulthandler as f; f.disable(); os.abort()", "crashed", "signal 6"),
        ("sys.exit(1)", "error", "SystemExit"),
    ],
)
def test_a_run_that_hangs_or_dies_is_a_row_and_the_next_seed_runs(fault, status, detail):
    once = "if self.steps == 9 and not os.path.exists('met'): open('met', 'w').close(); "
    write({"m.py": solver(once + fault)})
    _, runs = summarise(own("m.py:Mine", time_limit=1))
    assert statuses(runs) == [status, "ok"] and detail in runs["detail"][0]
    errors = runs.query("seed == 1")["cumulative_error"]
    assert errors.min() == errors.max()  # it is POGD
    assert summarise(own("m.py:Mine", time_limit=1))[0] == []


def test_the_limit_is_for_a_step_and_ends_what_the_solver_started():
    write({"m.py": solver("time.sleep(0.01)")})
    assert statuses(summarise(own("m.py:Mine", time_limit=1, seeds=1))[1]) == ["ok"]
    start = "p = subprocess.Popen(['sleep', '1000']); print(p.pid, file=open('pid', 'w')); p.wait()"
    write({"m.py": solver(start)})
    assert statuses(summarise(own("m.py:Mine", time_limit=1, seeds=1))[1]) == ["timeout"]
    pid = int(Path("pid").read_text())
    wait_for(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie", "it")


def test_a_run_that_was_killed_from_outside_is_a_row_until_the_next_run():
    write({"m.py": solver("os.path.exists('full') and os.kill(os.getpid(), 9)"), "full": ""})
    assert statuses(summarise(own("m.py:Mine"))[1]) == ["crashed"] * 2
    Path("full").unlink()
    assert statuses(summarise(own("m.py:Mine"))[1]) == ["ok"] * 2
    assert summarise(own("m.py:Mine"))[0] == []


@pytest.mark.parametrize("fault", ["import absent", "raise MemoryError", "open('absent')"])
def test_what_may_be_missing_only_today_is_a_row_until_the_next_run(fault):
    write({"m.py": solver(f"if os.path.exists('broken'): {fault}"), "broken": ""})
    assert statuses(summarise(own("m.py:Mine"))[1]) == ["error"] * 2
    Path("broken").unlink()
    assert statuses(summarise(own("m.py:Mine"))[1]) == ["ok"] * 2


@pytest.mark.parametrize(
    "fault",
    ["raise OSError(116, 'Stale')", "raise RuntimeError('wrapped') from OSError(28, 'No space')"],
)
def test_a_fault_of_the_machine_is_no_result(fault):
    write({"m.py": solver(f"if os.path.exists('broken'): {fault}"), "broken": ""})
    with pytest.raises(MachineFault, match="the next run tries again"):
        summarise(own("m.py:Mine"))
    Path("broken").unlink()
    assert statuses(summarise(own("m.py:Mine"))[1]) == ["ok"] * 2


@pytest.mark.parametrize("top", ["import os; os._exit(1)", "import time; time.sleep(1000)"])
def test_a_file_that_hangs_or_dies_when_imported_is_named(top, monkeypatch):
    monkeypatch.setattr(supervision, "IMPORT_SECONDS", 0.0)
    write({"m.py": top})
    with pytest.raises(InputError, match=r"algorithm_definitions\.mine: cannot load m\.py"):
        plan(own("m.py:Mine", time_limit=1))

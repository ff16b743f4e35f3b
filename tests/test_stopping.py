"""A signal to psimbo's own process stops the whole run, wherever its files lie."""

import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from helpers import RUNS, command, own, write
from slurm import wait_for

pytestmark = pytest.mark.usefixtures("here")

SOLVER = "my <new> {solver} [1].py"  # Snakemake has a meaning for <name> and {name}
WAITING = """
import pathlib, subprocess, psimbo

class Mine(psimbo.Solver):
    def update(self, gradient, limits):
        helper = subprocess.Popen(["sleep", "200"])
        pathlib.Path("started").touch()
        helper.wait()
"""
DATA = "time,load\n" + "".join(f"2024-01-01 00:{i:02}:00,{i % 7}\n" for i in range(30))


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_it_stops(arguments, number):
    main = subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True)
    family = [psutil.Process(main.pid)]
    try:
        wait_for(lambda: Path("started").exists() or main.poll() is not None, "the solver", 300)
        assert main.poll() is None, main.stderr.read()
        family += family[0].children(recursive=True)
        main.send_signal(number)
        assert main.wait(100) == 128 + number
        wait_for(lambda: not any(map(is_running, family)), "the end of every process", 20)
        assert "Traceback" not in main.stderr.read()
    finally:
        for process in filter(is_running, family):
            process.kill()


def test_reproduce_ends_its_jobs_and_unlocks(here):
    write({SOLVER: WAITING, "sun <new>.csv": DATA})
    load = {"kind": "file", "path": "sun <new>.csv"}
    settings = own(f"{SOLVER}:Mine", steps=20, scenario_definitions={"paper": {"load": load}})
    assert_it_stops(command(here, settings | {"time_limit": 200}, RUNS), signal.SIGTERM)
    assert not list(here.glob(".snakemake/locks/*"))


def test_compare_ends_its_workers():
    write({SOLVER: WAITING, "load.csv": DATA})
    options = ["--algorithm", f"{SOLVER}:Mine", "--seeds", "1", "--out", "out"]
    assert_it_stops(
        [sys.executable, "-m", "psimbo", "compare", "load.csv", *options], signal.SIGTERM
    )

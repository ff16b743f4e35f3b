"""Snakemake's options mean what they always do, and the console says what matters."""

import contextlib
import fcntl
import os
import pty
import re
import struct
import subprocess
import sys
import termios

import pandas as pd
import pytest
from helpers import ROOT, RUNS, TINY, command, plan, run, write

from psimbo.pipeline.console.progress import TimeEstimate
from psimbo.pipeline.store import layout

pytestmark = pytest.mark.usefixtures("here")
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]
SMALL = ["--config", "seeds=1", "steps=100", "scenarios=[paper]", "algorithms=[it]", "sweeps=[]"]


@pytest.mark.workflow
def test_a_site_s_profile_resources_and_nested_values_all_count():
    write({"site/config.yaml": "cores: 2\nscheduler: ilp\nmax-jobs-per-timespan: 50/2s\n"})
    nested = "algorithm_definitions={it: {solver: pcbw, options: {model: [1, -1], rho: 3.5}}}"
    options = ["--profile", "site", "--resources", "processors=1", "--verbose", *SMALL, nested]
    output = run([*SNAKEMAKE, RUNS, *options])
    assert "Submitting maximum 50 job(s) over 2" in output
    assert re.search(r"Resources before job selection: .*'processors': 1\b", output)
    assert "'processors': 2" not in output
    errors = pd.read_csv(RUNS)["cumulative_error"]
    assert errors[0] == pytest.approx(errors[1])  # with that model and ρ = 1/h, PCBW is POGD


@pytest.mark.workflow
def test_jobs_on_a_cluster_stay_large_with_any_config():
    slurm = ["--profile", ROOT / "workflow/profiles/slurm", "--dry-run"]
    many = ["--config", "seeds=300", "scenarios=[noisy]", "sweeps=[]", "ablation={variants: []}"]
    assert run([*SNAKEMAKE, *slurm, *many]).count(": Running") == 1
    assert run([*SNAKEMAKE, *slurm, *many, "batch_seconds=20"]).count(": Running") > 5
    assert not os.path.exists("results")


def test_only_the_executor_decides_whether_jobs_are_planned_for_a_cluster(here):
    many = TINY | {"seeds": 300, "steps": 20_000}

    def jobs(*options):
        output = run(command(here, many, RUNS, "--dry-run", *options))
        line = re.fullmatch(r"(?:Using profile .*\n)?Dry run: (\d+) jobs would run\. .*\n", output)
        assert line, output
        return int(line[1])

    local = jobs()
    assert jobs("--jobs", "1") == jobs("--cores", "2", "-j", "4") == local
    assert jobs("--profile", "slurm") < local


@pytest.mark.workflow
def test_a_local_run_with_jobs_is_held_to_the_processors():
    options = ["--cores", "2", "--jobs", "1", "--verbose", *SMALL, "algorithms=[pogd]"]
    output = run([*SNAKEMAKE, layout.spec("summary"), *options])  # the shortest job there is
    assert re.search(r"Resources before job selection: .*'processors': \d", output)


def test_a_long_signal_fits(here):
    at = [k / 9000 for k in range(9000)]
    load = {"kind": "piecewise", "at": at, "values": [1 / (1 + share) for share in at]}
    run(command(here, TINY | {"scenario_definitions": {"paper": {"load": load}}}, RUNS))
    assert set(pd.read_csv(RUNS)["status"]) == {"ok"}


@pytest.mark.workflow
def test_a_bad_configuration_exits_2_and_does_not_block_unlocking():
    write({"bad.yaml": "sedes: 1", "worse.yaml": "seeds: [1"})
    bad = ["--configfile", "bad.yaml"]
    done = subprocess.run([*SNAKEMAKE, "-c1", *bad], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.endswith("error: unknown key 'sedes'. Did you mean 'seeds'?\n")
    assert "Unlocked" in run([*SNAKEMAKE, "--unlock", *bad])
    unlock = [sys.executable, "-m", "psimbo", "reproduce", "--unlock", "--configfile", "worse.yaml"]
    assert "Unlocked" in run(unlock)


def test_a_terminal_gets_a_bar_with_the_time_left(here):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
    workflow = subprocess.Popen(command(here, TINY, RUNS), stdout=theirs, stderr=theirs)
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    assert workflow.wait() == 0
    assert re.search(r"\r +\d+% \|.{20}\| \d of 4 jobs, about \d+ s left", shown.decode())
    assert shown.count(b"\n") < 8 and b"results/summary" in shown


def test_the_time_left_learns_the_machine_s_speed():
    jobs, now = list(plan().jobs.values()), [0.0]
    estimate = TimeEstimate(jobs, clock=lambda: now[0])
    total = 3 * sum(job.needs.seconds for job in jobs)  # on a machine three times as slow
    for job in jobs[: len(jobs) // 2]:
        estimate.start(job.name)
        now[0] += 3 * job.needs.seconds
        estimate.finish(job.name)
    assert estimate.left() == pytest.approx(total - now[0], rel=0.1)

"""Compare the time and memory that jobs take with what they request from a cluster.

Run this script as `make bench-jobs`. The memory is the peak of the job's whole process tree, plus
two Snakemake processes, since a job on Slurm runs under two. Each job compiles its kernels itself.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from psimbo.config import configuration
from psimbo.config.cases import Cases
from psimbo.home import HOME, PACKAGE
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.planning.plan import Plan
from psimbo.pipeline.store import layout

BASE = {"scenarios": ["paper"], "algorithms": ["forecast"], "sweeps": [], "seeds": 3}
USER_SOLVER = {"solver": f"{HOME}/examples/heavy_ball.py:HeavyBall"}


def with_load_file(path: str) -> dict[str, Any]:
    """Return the configuration in which the paper's scenario reads its load from this file."""
    load = {"kind": "file", "path": path}
    return {"seeds": 1, "steps": 8640, "scenario_definitions": {"paper": {"load": load}}}


SIMULATION = ("instances", "optima", "runs")
# Each size has its changes to BASE and the stages to show. The earlier stages are run too.
SIZES: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
    "paper, 3 seeds": ({}, (*SIMULATION, "summary", "figures", "html_report")),
    "10 × the seeds": ({"seeds": 30}, SIMULATION),
    "10 × the horizon": ({"steps": 86_400}, SIMULATION),
    "large, 1 seed": ({"seeds": 1, "scenarios": ["large"]}, SIMULATION),
    "tuned": ({"algorithms": ["pogd_tuned"]}, ("tune",)),
    "own solver": (
        {"algorithms": ["own"], "algorithm_definitions": {"own": USER_SOLVER}},
        ("runs",),
    ),
    "CSV, 1 column": (with_load_file("narrow.csv"), ("instances",)),
    "CSV, 12 columns": (with_load_file("wide.csv"), ("instances",)),
    "xlsx, 12 columns": (with_load_file("wide.xlsx"), ("instances",)),
    "Parquet, 12 columns": (with_load_file("wide.parquet"), ("instances",)),
    "voltage": ({"seeds": 1, "scenarios": ["simbench_lv_transformer"]}, SIMULATION),
    "SimBench": ({"seeds": 1, "scenarios": ["simbench_lv_ac"]}, SIMULATION),
}


def write_files() -> None:
    """Write the measurement files that SIZES names into the working directory."""
    times = pd.date_range("2024-01-01", periods=525_600, freq="min")
    table = pd.DataFrame(np.random.default_rng(0).random((len(times), 12)).round(3), times)
    table = table.add_prefix("p")
    table[["p0"]].to_csv("narrow.csv")
    table[:200_000].to_csv("wide.csv")
    table[:200_000].to_parquet("wide.parquet")
    table[:50_000].to_excel("wide.xlsx")


def peak(command: list[str]) -> tuple[float, float]:
    """Run a command, and return its CPU seconds and the peak megabytes of its process tree."""
    with tempfile.TemporaryDirectory() as cache:
        settings = {"OPENBLAS_NUM_THREADS": "1", "NUMBA_CACHE_DIR": cache}
        process = subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.DEVNULL)
        top, most = psutil.Process(process.pid), 0.0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with contextlib.suppress(psutil.Error):
                # The set counts a forked child once, while it still shares its parent's memory.
                tree = {member.memory_info() for member in (top, *top.children(recursive=True))}
                most = max(most, sum(memory.rss for memory in tree) / 2**20)
            time.sleep(0.01)
    _, status, usage = ended
    if status:
        sys.exit(f"{command} failed")
    return usage.ru_utime + usage.ru_stime, most


def run(job: Job) -> tuple[float, float]:
    """Run a job as the workflow does, and return its CPU seconds and peak megabytes."""
    job.write("job.json")
    return peak([sys.executable, str(HOME / "workflow/scripts/job.py"), str(PACKAGE), "job.json"])


def main() -> None:
    """Print a row for each size and stage."""
    _, snakemake = peak([sys.executable, "-m", "snakemake", "-s", str(HOME / "Snakefile"), "-l"])
    print(f"A Snakemake process takes {snakemake:.0f} MB; two are included below.\n")
    print(f"{'size':21}{'job':13}{'CPU s':>7}{'asked s':>9}{'MB':>6}{'asked MB':>10}")
    write_files()
    for name, (size, shown) in SIZES.items():
        settings = configuration.load(BASE | {"ablation": {"variants": []}}, size)
        plan = Plan(
            settings, {"suite": Cases(settings).suite}, Path(name, layout.ROOT), cluster=True
        )
        due = plan.due()
        last = max(index for index, job in enumerate(due) if job.stage in shown)
        for job in due[: last + 1]:
            seconds, megabytes = run(job)
            if job.stage in shown and not job.title.startswith("Running pogd"):
                memory = f"{megabytes + 2 * snakemake:6.0f}{job.needs.megabytes:10}"
                asked = 60 * job.needs.minutes
                print(f"{name:21}{job.stage:13}{seconds:7.1f}{asked:9}{memory}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        main()

"""What workflow jobs take, beside what they ask of Slurm: `make bench-jobs`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from psimbo.benchmark import config
from psimbo.benchmark.cases import Cases
from psimbo.benchmark.plan import Job, Plan
from psimbo.home import HOME, PACKAGE

SIZES: dict[str, dict[str, Any]] = {
    "paper, 3 seeds": {"seeds": 3},
    "10 × the seeds": {"seeds": 30},
    "10 × the horizon": {"seeds": 3, "steps": 86_400},
    "large, 1 seed": {"seeds": 1, "scenarios": ["large"]},
}


def measure(job: Job) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    command = [sys.executable, str(HOME / "workflow/scripts/job.py"), str(PACKAGE), job.stage]
    command += ["--spec", job.argument, "--input", *job.inputs, "--output", job.output]
    process = subprocess.Popen(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{job.output} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def main() -> None:
    base = {"scenarios": ["paper"], "algorithms": ["forecast"], "sweeps": [], "batch_size": 30}
    print(f"{'size':18}{'job':11}{'CPU s':>7}{'asked s':>9}{'MB':>6}{'asked MB':>10}")
    for name, size in SIZES.items():
        settings = config.load(base | {"ablation": {"variants": []}}, size)
        cases = [case for case in Cases(settings).suite if case.algorithm == "forecast"]
        with tempfile.TemporaryDirectory() as directory:
            for job in Plan(settings, cases, Path(directory)).jobs(cases):
                seconds, megabytes = measure(job)
                asked = f"{60 * job.minutes:9}{megabytes:6.0f}{job.megabytes:10}"
                print(f"{name:18}{job.stage:11}{seconds:7.1f}{asked}", flush=True)


if __name__ == "__main__":
    main()

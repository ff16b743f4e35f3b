"""Compare the CPU time of the whole workflow at HEAD with that at an earlier commit.

Run this script as `make bench-workflow`. It needs the git history. Both commits run at the same
time, because a machine's speed drifts. Each runs from a clean copy, in this Python, on one core,
and with the earlier commit's configurations.
"""

import argparse
import math
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import yaml

from psimbo.config import yaml_files
from psimbo.home import HOME
from psimbo.pipeline.jobs.provenance import cpu

EARLIER = "ff149af"  # the last release whose loop was a single function
# The settings of a short first run, which compiles the kernels.
WARM_UP = {"seeds": 1, "steps": 50, "sweeps": [], "tuning": {"seeds": 1}}
STUDIES = {"default": ["config.yaml"], "voltage": ["config.yaml", "voltage.yaml"]}


def export(commit: str, folder: Path) -> Path:
    """Extract a commit's files into a new folder, and return the folder."""
    folder.mkdir()
    archive = subprocess.run(
        ["git", "-C", HOME, "archive", commit], check=True, capture_output=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def measure(copy: Path, settings: dict[str, Any]) -> float:
    """Run the workflow afresh in `copy`, and return its CPU seconds. Compiled kernels are kept."""
    for name in ("results", "paper_figures", ".snakemake"):
        shutil.rmtree(copy / name, ignore_errors=True)
    (copy / "study.yaml").write_text(yaml.safe_dump(settings))
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "--configfile", "study.yaml"]
    with (copy / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=copy, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((copy / "log").read_text()[-4000:])
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    """Print the CPU seconds of both commits and their ratio, for each study."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), metavar="default|voltage")
    parser.add_argument("--against", default=EARLIER, metavar="COMMIT")
    parser.add_argument("--seeds", type=int, help="fewer than the configurations', to save time")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, ThreadPoolExecutor(2) as both:
        copies = [export(c, Path(directory, c)) for c in (args.against, "HEAD")]
        print(f"{cpu()}: HEAD against {args.against}\n")
        print(f"{'study':10}{'CPU s':>8}{'before':>8}{'ratio':>7}")
        for name in args.studies:
            settings: dict[str, Any] = {}
            for file in STUDIES[name]:
                settings = yaml_files.merge(settings, yaml_files.read(copies[0] / "config" / file))
            if args.seeds:  # reduce the tuning's seeds in proportion
                tuning = math.ceil(settings["tuning"]["seeds"] * args.seeds / settings["seeds"])
                fewer = {"seeds": args.seeds, "tuning": {"seeds": tuning}}
                settings = yaml_files.merge(settings, fewer)
            brief = yaml_files.merge(settings, WARM_UP | {"scenarios": settings["scenarios"][-1:]})
            list(both.map(measure, copies, [brief] * 2))
            before, used = both.map(measure, copies, [settings] * 2)
            print(f"{name:10}{used:8.0f}{before:8.0f}{used / before:7.2f}", flush=True)


if __name__ == "__main__":
    main()

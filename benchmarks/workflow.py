"""The whole workflow's CPU time over that of an earlier commit: `make bench-workflow`.

Both run from a clean copy, in this Python, with `snakemake --cores 8`. It needs the git history.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from psimbo.home import HOME
from psimbo.pipeline.jobs.provenance import cpu

FIRST_RELEASE = "c285fbc"
SMALL = {
    "seeds": 12,
    "scenarios": ["multi_tone", "noisy", "moving_limits"],
    "algorithms": [
        *("pogd", "pcbw", "pcbw_literal", "pcb"),
        *("psimbo", "psimbo_aw", "forecast", "prediction_correction"),
    ],
    "sweeps": [],
    "ablation": {"variants": []},
}


def export(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(
        ["git", "-C", HOME, "archive", commit], check=True, capture_output=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def measure(copy: Path, settings: dict[str, Any]) -> tuple[float, float, pd.Series]:
    """CPU seconds, wall seconds, and each run's cumulative error. Compiled kernels are kept."""
    for name in ("results", "paper_figures", ".snakemake"):
        shutil.rmtree(copy / name, ignore_errors=True)
    (copy / "study.yaml").write_text(yaml.safe_dump(settings))
    command = [sys.executable, "-m", "snakemake", "--cores", "8", "--configfile", "study.yaml"]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    done = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    after, wall = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic() - start
    if done.returncode:
        sys.exit(done.stderr[-4000:])
    used = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    runs = pd.read_csv(copy / "results/summary/runs.csv", index_col=[0, 1, 2])
    return used, wall, runs["cumulative_error"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=FIRST_RELEASE, metavar="COMMIT")
    parser.add_argument("--small", action="store_true", help="leave out the default run")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        old = export(args.against, Path(directory, "old"))
        new = export("HEAD", Path(directory, "new"))
        studies: dict[str, dict[str, Any]] = {"small, compiling": SMALL, "small": SMALL}
        if not args.small:  # the earlier commit's default, so that both do the same work
            files = (old / "config" / name for name in ("scenarios.yaml", "config.yaml"))
            texts = (file.read_text("utf-8") for file in files)
            studies["default"] = yaml.safe_load("\n".join(texts))
        print(f"{cpu()}: HEAD against {args.against}\n")
        print(f"{'study':18}{'CPU s':>8}{'before':>8}{'ratio':>7}{'wall s':>8}  runs within 0.1%")
        for name, settings in studies.items():
            (before, _, wanted), (used, wall, found) = (measure(c, settings) for c in (old, new))
            same = ((found / wanted - 1.0).abs() < 1e-3).sum()
            figures = f"{used:8.0f}{before:8.0f}{used / before:7.2f}{wall:8.0f}"
            print(f"{name:18}{figures}  {same} of {len(wanted)}", flush=True)


if __name__ == "__main__":
    main()

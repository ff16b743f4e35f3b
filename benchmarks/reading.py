"""Time `psimbo profiles` and `psimbo compare` against a plain pandas.read_csv.

Run this script as `make bench-reading`. It also shows how time and memory grow with ten times the
rows. Each command runs in a new process, so its time includes the imports.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from psimbo.pipeline.jobs.provenance import cpu

PANDAS_PROGRAM = "import sys, pandas; pandas.read_csv(sys.argv[1], index_col=0, parse_dates=True)"
YEAR = 525_600  # minutes
ROWS = {"profiles": YEAR, "compare": YEAR // 10}


def write_meter_file(path: Path, rows: int, minutes: int) -> Path:
    """Write a CSV file of synthetic solar power and load, with `minutes` between its rows."""
    times = pd.date_range("2015-01-01", periods=rows, freq=f"{minutes}min", name="time")
    wander = lfilter([0.15], [1.0, -0.96], np.random.default_rng(0).normal(size=(2, rows)))
    sun = np.clip(np.sin((times.hour + times.minute / 60 - 6) / 12 * np.pi), 0.0, None)
    pd.DataFrame({"pv": sun * (5 + wander[0]), "load": 3 + wander[1]}, times).round(3).to_csv(path)
    return path


def measure(folder: Path, command: str, file: Path) -> tuple[float, float]:
    """Run a command on a file. Return the wall seconds, and the largest process's megabytes."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    program = ["-c", PANDAS_PROGRAM] if command == "pandas" else ["-m", "psimbo", command]
    arguments = [sys.executable, *program, str(file)]
    arguments += ["--out", "out"] * (command == "compare")
    start = time.monotonic()
    with subprocess.Popen(
        arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed in {folder}")
    return time.monotonic() - start, usage.ru_maxrss / 1e3


def main() -> None:
    """Print a row for each command."""
    with tempfile.TemporaryDirectory() as directory:
        folder = Path(directory)
        measure(
            folder, "compare", write_meter_file(folder / "a.csv", 500, 10)
        )  # compiles the kernels
        print(f"{cpu()}\n")
        print(f"{'':9}{'rows':>8}{'s':>7}{'pandas':>8}{'ratio':>7}{'MB':>6}  at ten times the rows")
        for command, rows in ROWS.items():
            file = write_meter_file(folder / "a.csv", rows, YEAR // rows)
            pairs = [
                [measure(folder, program, file) for program in ("pandas", command)]
                for _ in range(3)
            ]
            (peer, _), (seconds, memory) = np.median(pairs, axis=0)
            more = measure(folder, command, write_meter_file(folder / "a.csv", 10 * rows, 1))
            figures = f"{rows:8}{seconds:7.1f}{peer:8.1f}{seconds / peer:7.2f}{memory:6.0f}"
            growth = f"{more[0] / seconds:.1f} × the time, {more[1] / memory:.1f} × the memory"
            print(f"{command:9}{figures}  {growth}", flush=True)


if __name__ == "__main__":
    main()

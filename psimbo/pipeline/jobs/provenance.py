"""Describe the commit, the machine and the libraries that produced a set of results."""

import platform
import subprocess
from pathlib import Path

from threadpoolctl import threadpool_info

from psimbo.config import packages
from psimbo.home import HOME

LISTED_PACKAGES = ("psimbo", "snakemake", *packages.NUMERICAL, *packages.DRAWING, *packages.GRID)


def collect() -> dict[str, str]:
    """Return the report's rows on the commit, machine and libraries, keyed by row heading."""
    versions = packages.versions(LISTED_PACKAGES)
    blas = {
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture', 'unknown kernel')})"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    return {
        "Commit": commit(),
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "CPU": cpu(),
        "BLAS": ", ".join(sorted(blas)) + "; one thread a job",
        "Packages": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }


def commit() -> str:
    """Return the checkout's commit, marked "-dirty" if there are uncommitted changes."""
    if not (HOME / ".git").exists():
        return "none: not run from a checkout"
    command = ["git", "-C", str(HOME), "describe", "--always", "--dirty", "--abbrev=12"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def cpu() -> str:
    """Return the processor's model name."""
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or "unknown"

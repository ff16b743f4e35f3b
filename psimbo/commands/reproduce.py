"""Run the workflow that came with this installation, in any directory."""

import os
import subprocess
import sys
from pathlib import Path

from psimbo.benchmark import yaml_files
from psimbo.home import HOME


def reproduce(directory: Path, configs: list[str], profile: str | None, options: list[str]) -> int:
    """Return Snakemake's exit code. A shipped configuration or profile may be given by its name."""
    files = [_shipped(name, HOME / "config" / f"{name}.yaml") for name in configs]
    for file in files:
        yaml_files.read(file)  # for an error that names the line
    directory.mkdir(parents=True, exist_ok=True)

    # Targets come first, and ours after them, because many options take any number of values.
    command = [sys.executable, "-m", "snakemake", *options]
    command += ["--snakefile", str(HOME / "Snakefile"), "--directory", str(directory.resolve())]
    if profile:
        command += ["--profile", _shipped(profile, HOME / "workflow" / "profiles" / profile)]
    elif not any(option.startswith(("--cores", "-c", "--jobs", "-j")) for option in options):
        command += ["--cores", "all"]
    if files:
        command += ["--configfile", *files]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return subprocess.run(command, env=os.environ | {"PATH": path}).returncode


def _shipped(name: str, shipped: Path) -> str:
    own = Path(name)
    if own.exists() and (own.is_file() or not shipped.is_file()):
        return str(own.resolve())
    return str(shipped) if shipped.exists() else name

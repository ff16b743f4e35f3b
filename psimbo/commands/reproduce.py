"""Run the workflow that came with this installation, in any directory."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

from psimbo.home import HOME
from psimbo.pipeline.console import messages
from psimbo.pipeline.settings import yaml_files


def reproduce(directory: Path, configs: list[str], profiles: list[str], options: list[str]) -> int:
    """Return Snakemake's exit code. A shipped configuration or profile may be given by its name."""
    if "--unlock" in options:  # it needs no configuration, so a broken one must not stop it
        configs = []
    files = [_shipped(name, HOME / "config" / f"{name}.yaml") for name in configs]
    for file in files:
        yaml_files.read(file)  # for an error that names the line
    directory.mkdir(parents=True, exist_ok=True)

    # Targets come first, and ours after them, because many options take any number of values.
    command = [sys.executable, "-m", "snakemake", *options]
    command += ["--snakefile", str(HOME / "Snakefile"), "--directory", str(directory.resolve())]
    for profile in profiles:
        command += ["--profile", _shipped(profile, HOME / "workflow" / "profiles" / profile)]
    has_cores = any(option.startswith(("--cores", "-c", "--jobs", "-j")) for option in options)
    if not (has_cores or profiles or os.environ.get("SNAKEMAKE_PROFILE")):
        command += ["--cores", "all"]
    if files:
        command += ["--configfile", *files]

    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment = os.environ | {"PATH": path, "PWD": os.getcwd(), messages.BRIEF: "1"}
    with subprocess.Popen(command, env=environment) as snakemake:
        while True:
            with contextlib.suppress(KeyboardInterrupt):  # Snakemake got it too, and cleans up
                return snakemake.wait()


def _shipped(name: str, shipped: Path) -> str:
    own = Path(name)
    if own.exists() and (own.is_file() or not shipped.is_file()):
        return str(own.resolve())
    return str(shipped) if shipped.exists() else name

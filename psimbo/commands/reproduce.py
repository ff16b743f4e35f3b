"""Run the workflow that came with this installation, in any directory."""

import codecs
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from psimbo.config import yaml_files
from psimbo.errors import InputError, Interrupted
from psimbo.home import HOME
from psimbo.pipeline.console import messages
from psimbo.runner import stopping


def reproduce(directory: Path, configs: list[str], profiles: list[str], options: list[str]) -> int:
    """Return Snakemake's exit code. A shipped configuration or profile may be given by its name."""
    if "--unlock" in options:  # it needs no configuration, so a broken one must not stop it
        configs = []
    files = [_shipped(name, HOME / "config" / f"{name}.yaml") for name in configs]
    for file in files:
        _check_file(file)
    options = _with_checked_config(options)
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
    stop_with_us = partial(stopping.end_with_parent, stopping.STOP_WORKFLOW)
    with subprocess.Popen(command, env=environment, preexec_fn=stop_with_us) as snakemake:
        return _wait_for(snakemake)


def _wait_for(snakemake: "subprocess.Popen[bytes]") -> int:
    """Return the exit code. On a signal, wait until Snakemake has ended its jobs and unlocked."""
    stopped = 0
    while True:
        try:
            code = snakemake.wait()
            return stopped or code
        except Interrupted as stop:
            stopped = stop.exit_code
            snakemake.send_signal(stopping.STOP_WORKFLOW)


def _check_file(file: str) -> None:
    """Refuse bad YAML with its line, before Snakemake reads it and fails with a traceback."""
    yaml_files.read(file)
    if Path(file).read_bytes().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{file} is UTF-16 text, which Snakemake cannot read. Save it as UTF-8.")


def _with_checked_config(options: list[str]) -> list[str]:
    """Check the YAML in every `--config`, and join them, since Snakemake keeps only the last."""
    others, entries, within = [], [], False
    for option in options:
        flag, _, attached = option.partition("=")
        if flag in ("--config", "-C"):
            within = not attached
            entries += [attached] if attached else []
        elif within and not option.startswith("-"):
            entries.append(option)
        else:
            within = False
            others.append(option)
    for entry in entries:
        key, equals, value = entry.partition("=")
        if not (equals and key.isidentifier()):
            raise InputError(
                f"--config takes KEY=VALUE, such as seeds=5 or 'tuning={{seeds: 3}}'; got "
                f"{entry[:60]!r}. Put targets before --config."
            )
        yaml_files.parse(value, f"--config {key}")
    return [*others, "--config", *entries] if entries else others


def _shipped(name: str, shipped: Path) -> str:
    own = Path(name)
    if own.exists() and (own.is_file() or not shipped.is_file()):
        return str(own.resolve())
    return str(shipped) if shipped.exists() else name

"""`psimbo reproduce` runs the Snakemake workflow of this installation, in any directory."""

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
    """Run Snakemake in `directory`, and return its exit code.

    Each of `configs` and `profiles` is a path, or the name of a shipped configuration or profile.
    `options` holds the targets and the options that are passed on to Snakemake.
    """
    if "--unlock" in options:  # unlocking must work even with a broken configuration
        configs = []
    files = [_resolve_name(name, HOME / "config" / f"{name}.yaml") for name in configs]
    for file in files:
        _check_file(file)
    options = _with_checked_config(options)
    directory.mkdir(parents=True, exist_ok=True)

    # The user's targets come first, because a later option that accepts many values would read the
    # targets as more of its values.
    command = [sys.executable, "-m", "snakemake", *options]
    command += ["--snakefile", str(HOME / "Snakefile"), "--directory", str(directory.resolve())]
    for profile in profiles:
        command += ["--profile", _resolve_name(profile, HOME / "workflow" / "profiles" / profile)]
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
    """Wait for Snakemake, and return the exit code.

    If this process is interrupted, let Snakemake end its jobs and release its lock first.
    """
    stopped = 0
    while True:
        try:
            code = snakemake.wait()
            return stopped or code
        except Interrupted as stop:
            stopped = stop.exit_code
            snakemake.send_signal(stopping.STOP_WORKFLOW)


def _check_file(file: str) -> None:
    """Refuse invalid YAML with its line number, since Snakemake would only show a traceback."""
    yaml_files.read(file)
    if Path(file).read_bytes().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{file} is UTF-16 text, which Snakemake cannot read. Save it as UTF-8.")


def _with_checked_config(options: list[str]) -> list[str]:
    """Return the options with all `--config` entries merged into one, after checking their YAML.

    The entries are merged because Snakemake would keep only the last `--config`.
    """
    others, entries, in_config = [], [], False
    for option in options:
        flag, _, attached = option.partition("=")
        if flag in ("--config", "-C"):
            in_config = not attached
            entries += [attached] if attached else []
        elif in_config and not option.startswith("-"):
            entries.append(option)
        else:
            in_config = False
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


def _resolve_name(name: str, shipped: Path) -> str:
    """Return the path that `name` stands for: a local path if it exists, or else the shipped one.

    If the local path is a folder and the shipped path is a file, the shipped file is chosen. An
    unknown name is returned unchanged.
    """
    local = Path(name)
    if local.exists() and (local.is_file() or not shipped.is_file()):
        return str(local.resolve())
    return str(shipped) if shipped.exists() else name

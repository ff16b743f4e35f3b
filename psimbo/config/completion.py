"""Complete a scenario by locating its files, and deriving its time step and horizon from them."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from psimbo.config import packages
from psimbo.config.configuration import validated
from psimbo.errors import InputError
from psimbo.grid.importers import catalogue
from psimbo.problems.generation import horizon
from psimbo.problems.scenario import NETWORK_FILES, SIMBENCH_SECONDS, Scenario
from psimbo.problems.signals import (
    FEWEST_SAMPLES,
    MOST_UPSAMPLED,
    Clouds,
    Measured,
    Regulation,
)


def complete_scenario(scenario: Scenario, where: str, directories: Sequence[Path] = ()) -> Scenario:
    """Return the scenario with its files found and checked, and with its step and horizon set.

    `where` is the scenario's key, for error messages. `directories` are searched for its files.
    """
    if not (scenario.measured() or scenario.grid):
        return scenario

    if scenario.files() or scenario.grid:
        scenario = _with_paths(scenario, where, directories)
    for name, keys in scenario.task_keys().items():
        keys.check_files(f"{where}.{name}")
    if scenario.task_keys() or len(scenario.file_seconds()) > 1:
        scenario = _with_common_step(scenario, where)
    steps = horizon(scenario)
    for signal in sorted(scenario.aligned().measured(), key=Measured.length):
        signal.check_length(max(steps, FEWEST_SAMPLES))
    if scenario.grid:
        extra = catalogue.required_extra(scenario.grid.network)
        if packages.missing(packages.EXTRAS[extra]):
            raise InputError(
                f"{where}.grid needs the {extra} extra: run `make install-{extra}`, "
                f"or install the package with [{extra}]."
            )
        catalogue.check(scenario.grid, steps, f"{where}.grid")
    return validated(type(scenario), dict(scenario) | {"steps": steps}, where)


def find_file(name: str, where: str, directories: Sequence[Path]) -> str:
    """Return the path of a file, from the working directory or else from one of `directories`."""
    for directory in (Path(), *directories):
        # os.path is used because pathlib raises an exception for a name such as ~sun.csv, and for a
        # very long name.
        if os.path.isfile(path := directory / os.path.expanduser(name)):
            return str(path) if Path(name).is_absolute() else os.path.relpath(path)
    raise InputError(
        f"{where}: there is no file {name}. Give its path from the working directory or from "
        "the configuration file."
    )


def _with_paths(scenario: Scenario, where: str, directories: Sequence[Path]) -> Scenario:
    """Return the scenario with the paths at which its files were found."""
    data = scenario.model_dump()
    for node in _measured_nodes(data):
        if node["kind"] == "file":
            node["path"] = find_file(node["path"], where, directories)
    if scenario.grid and (network := scenario.grid.network).lower().endswith(NETWORK_FILES):
        data["grid"]["network"] = find_file(network, f"{where}.grid.network", directories)
    return validated(type(scenario), data, where)


def _measured_nodes(node: Any) -> Iterator[dict[str, Any]]:
    """Yield the dict of each signal that reads a file or an array.

    `node` is a scenario as plain data, or a part of one.
    """
    if isinstance(node, dict) and node.get("kind") in ("file", "samples"):
        yield node
    elif isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _measured_nodes(item)


def _with_common_step(scenario: Scenario, where: str) -> Scenario:
    """Return the scenario with all its series upsampled to the shortest sampling interval.

    The signals in a task's section of the scenario, such as `dispatch`, are held constant between
    samples. Interpolation would reveal their next values to a controller.
    """
    synthetic = any(isinstance(signal, Clouds | Regulation) for signal in scenario.signals())
    needs_seconds = synthetic and bool(scenario.task_keys())
    step = min([scenario.step_seconds(), *scenario.file_seconds(), *[1.0] * needs_seconds])
    if needs_seconds and step < 1.0:
        raise InputError(
            f"{where}: it has steps of {step:g} s, but `clouds` and `regulation` take a step a "
            "second. Give files for those too, or files at one sample a second."
        )
    timed = [signal for signal in scenario.measured() if signal.seconds()]

    def steps_per_sample(name: str, seconds: float) -> int:
        """Return a sampling interval as a whole number of steps, or raise InputError."""
        if not math.isclose(whole := round(seconds / step), seconds / step, rel_tol=1e-6):
            remedy = "Resample it to whole seconds, since `clouds` and `regulation` need those."
            if not needs_seconds:
                intervals = [seconds, *(signal.seconds() for signal in timed)]
                divisor = math.gcd(*(round(1e6 * interval) for interval in intervals)) / 1e6
                quickest = min(timed, key=lambda signal: signal.seconds() / signal.upsample)
                remedy = (
                    f"Give {quickest.name} `upsample: {round(quickest.seconds() / divisor)}`, for "
                    f"steps of {divisor:g} s."
                )
            raise InputError(
                f"{where}: {name} has a sample every {seconds:g} s, which is no multiple of the "
                f"shortest step, {step:g} s. {remedy}"
            )
        if whole > MOST_UPSAMPLED:
            raise InputError(
                f"{where}: {name} has a sample every {seconds:g} s, which is more than "
                f"{MOST_UPSAMPLED:,} steps of {step:g} s. Repeat its rows at a shorter interval."
            )
        return whole

    data = scenario.model_dump()
    for key, root in scenario.signals_by_key().items():
        section, _, name = key.rpartition(".")
        nodes = _measured_nodes(data[section][name] if section else data[name])
        for signal, node in zip(root.measured(), nodes, strict=True):
            node["hold"] |= bool(section)
            if signal.seconds():
                node["upsample"] = steps_per_sample(signal.name, signal.seconds())
    if scenario.grid and scenario.grid.profiles == "simbench":
        data["grid"]["upsample"] = steps_per_sample("SimBench", SIMBENCH_SECONDS)
    return validated(type(scenario), data, where)

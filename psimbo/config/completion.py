"""Complete a scenario from its files: their places, their rates, and its horizon."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from psimbo.config import packages
from psimbo.config.configuration import validated
from psimbo.errors import InputError
from psimbo.grid.importers import catalogue
from psimbo.problems.dispatch import DispatchKeys
from psimbo.problems.generation import horizon
from psimbo.problems.scenario import NETWORK_FILES, SIMBENCH_SECONDS, Scenario
from psimbo.problems.signals import (
    FEWEST_SAMPLES,
    MOST_UPSAMPLED,
    Clouds,
    File,
    Measured,
    Regulation,
)

# In a heading: a unit of power, with an h for energy. A column that is just called "w" has none.
POWER_UNIT = re.compile(r"(?!^w$)(?<![a-z])([kmg]?w)(h)?(?![a-z/])", re.IGNORECASE)
KILOWATTS = {"w": 0.001, "kw": 1.0, "mw": 1e3, "gw": 1e6}


def completed(scenario: Scenario, where: str, directories: Sequence[Path] = ()) -> Scenario:
    """Find the scenario's files, read them, and settle its horizon."""
    if not (scenario.measured() or scenario.grid):
        return scenario

    if scenario.files() or scenario.grid:
        scenario = _with_paths(scenario, where, directories)
    if scenario.dispatch:
        _check_columns(scenario.dispatch, where)
    if scenario.dispatch or len(scenario.file_seconds()) > 1:
        scenario = _at_one_rate(scenario, where)
    steps = horizon(scenario)
    for signal in sorted(scenario.aligned().measured(), key=Measured.length):
        signal.check_length(max(steps, FEWEST_SAMPLES))
    if scenario.grid:
        extra = catalogue.extra(scenario.grid.network)
        if packages.missing(packages.EXTRAS[extra]):
            raise InputError(
                f"{where}.grid needs the {extra} extra: run `make install-{extra}`, "
                f"or install the package with [{extra}]."
            )
        catalogue.check(scenario.grid, steps, f"{where}.grid")
    return validated(Scenario, dict(scenario) | {"steps": steps}, where)


def find(name: str, where: str, directories: Sequence[Path]) -> str:
    for directory in (Path(), *directories):
        # Unlike pathlib, os.path raises nothing for a name such as ~sun.csv, or for a long one.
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
            node["path"] = find(node["path"], where, directories)
    if scenario.grid and (network := scenario.grid.network).lower().endswith(NETWORK_FILES):
        data["grid"]["network"] = find(network, f"{where}.grid.network", directories)
    return validated(Scenario, data, where)


def _measured_nodes(node: Any) -> Iterator[dict[str, Any]]:
    """Yield the mappings of the signals from files or arrays in a scenario's dump."""
    if isinstance(node, dict) and node.get("kind") in ("file", "samples"):
        yield node
    elif isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _measured_nodes(item)


def _check_columns(keys: DispatchKeys, where: str) -> None:
    schedules = keys.schedule.measured() if keys.schedule else []
    for signal in (*keys.signal.measured(), *schedules):
        if len(headings := signal.headings()) > 1:
            cure = "Name one of them with `columns`" if isinstance(signal, File) else "Give one"
            raise InputError(
                f"{where}.dispatch: {signal.name} has the columns {', '.join(headings[:8])}. "
                f"{cure}."
            )
    for signal in schedules:
        heading = signal.headings()[0]
        if not (unit := POWER_UNIT.search(heading)) or (signal.factors() != 1.0).any():
            continue
        scale = KILOWATTS[unit[1].lower()] * (3600.0 / (signal.seconds() or 1.0) if unit[2] else 1)
        if scale != 1.0:
            raise InputError(
                f"{where}.dispatch.schedule is in kW, but {signal.name} has {heading!r}. Give it "
                f"`scale: {scale:.10g}` for {unit[0]}{' in each sample' if unit[2] else ''}."
            )


def _at_one_rate(scenario: Scenario, where: str) -> Scenario:
    """Take the shortest step of the scenario's sources, and bring the others to it.

    A dispatch's signal and schedule are held, since interpolating would tell a controller their
    next values.
    """
    synthetic = any(isinstance(signal, Clouds | Regulation) for signal in scenario.signals())
    each_second = synthetic and scenario.dispatch is not None
    step = min([scenario.step_seconds(), *scenario.file_seconds(), *[1.0] * each_second])
    if each_second and step < 1.0:
        raise InputError(
            f"{where}: it has steps of {step:g} s, but `clouds` and `regulation` take a step a "
            "second. Give files for those too, or files at one sample a second."
        )
    timed = [signal for signal in scenario.measured() if signal.seconds()]

    def factor(name: str, seconds: float) -> int:
        if not math.isclose(whole := round(seconds / step), seconds / step, rel_tol=1e-6):
            cure = "Resample it to whole seconds, since `clouds` and `regulation` need those."
            if not each_second:
                intervals = [seconds, *(signal.seconds() for signal in timed)]
                shared = math.gcd(*(round(1e6 * interval) for interval in intervals)) / 1e6
                quickest = min(timed, key=lambda signal: signal.seconds() / signal.upsample)
                cure = (
                    f"Give {quickest.name} `upsample: {round(quickest.seconds() / shared)}`, for "
                    f"steps of {shared:g} s."
                )
            raise InputError(
                f"{where}: {name} has a sample every {seconds:g} s, which is no multiple of the "
                f"shortest step, {step:g} s. {cure}"
            )
        if whole > MOST_UPSAMPLED:
            raise InputError(
                f"{where}: {name} has a sample every {seconds:g} s, which is more than "
                f"{MOST_UPSAMPLED:,} steps of {step:g} s. Repeat its rows at a shorter interval."
            )
        return whole

    data = scenario.model_dump()
    for key, top in scenario.signals_by_key().items():
        section, _, name = key.rpartition(".")
        nodes = _measured_nodes(data[section][name] if section else data[name])
        for signal, node in zip(top.measured(), nodes, strict=True):
            node["hold"] |= section == "dispatch"
            if signal.seconds():
                node["upsample"] = factor(signal.name, signal.seconds())
    if scenario.grid and scenario.grid.profiles == "simbench":
        data["grid"]["upsample"] = factor("SimBench", SIMBENCH_SECONDS)
    return validated(Scenario, data, where)

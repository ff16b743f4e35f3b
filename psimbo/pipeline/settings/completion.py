"""Complete a scenario from its files: their places, their rates, and its horizon."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from psimbo.errors import InputError
from psimbo.grid import catalogue
from psimbo.pipeline.settings import packages
from psimbo.pipeline.settings.config import validated
from psimbo.problems.dispatch import DispatchKeys
from psimbo.problems.generation import horizon
from psimbo.problems.scenario import NETWORK_FILES, SIMBENCH_SECONDS, Scenario
from psimbo.problems.signals import MOST_UPSAMPLED, Clouds, File, Regulation

NOT_KW = re.compile(r"(?<![a-z])([mg]w|[kmg]wh)(?![a-z])", re.IGNORECASE)  # in a heading


def completed(scenario: Scenario, where: str, directories: Sequence[Path] = ()) -> Scenario:
    """Find the scenario's files, read them, and settle its horizon."""
    if not (scenario.files() or scenario.grid):
        return scenario

    def located(node: Any, skip: int = 0) -> Any:
        if isinstance(node, list):
            return [located(item, skip) for item in node]
        if not isinstance(node, dict):
            return node
        node = {key: located(item, skip) for key, item in node.items()}
        if node.get("kind") == "file":
            node["path"] = find(node["path"], where, directories)
            node["skip"] = max(node["skip"], skip)
        if str(node.get("network")).lower().endswith(NETWORK_FILES):
            node["network"] = find(node["network"], f"{where}.grid.network", directories)
        return node

    scenario = validated(Scenario, located(scenario.model_dump()), where)
    if scenario.dispatch:
        _check_columns(scenario.dispatch, where)
        scenario = _at_one_rate(scenario, where)
    # Files run in step from their first rows, so all wait for the one that begins last.
    if late := max((signal.unmeasured() for signal in scenario.files()), default=0):
        scenario = validated(Scenario, located(scenario.model_dump(), late), where)
    steps = horizon(scenario)
    for signal in scenario.files():
        signal.check_length(steps)
    if scenario.grid:
        extra = catalogue.extra(scenario.grid.network)
        if packages.missing(packages.EXTRAS[extra]):
            raise InputError(
                f"{where}.grid needs the {extra} extra: run `make install-{extra}`, "
                f"or install the package with [{extra}]."
            )
        catalogue.check(scenario.grid, steps, f"{where}.grid")
    if scenario.voltage and not scenario.dispatch and len(lengths := scenario.file_seconds()) > 1:
        listed = " and ".join(f"{length:g} s" for length in sorted(lengths))
        raise InputError(
            f"{where}: its files have steps of {listed}. Give the slower one `upsample`."
        )
    return validated(Scenario, scenario.model_dump() | {"steps": steps}, where)


def find(name: str, where: str, directories: Sequence[Path]) -> str:
    for directory in (Path(), *directories):
        if (path := directory / Path(name).expanduser()).is_file():
            return str(path) if Path(name).is_absolute() else os.path.relpath(path)
    raise InputError(
        f"{where}: there is no file {name}. Give its path from the working directory or from "
        "the configuration file."
    )


def _check_columns(keys: DispatchKeys, where: str) -> None:
    schedules = keys.schedule.files() if keys.schedule else []
    for file in (*keys.signal.files(), *schedules):
        if len(headings := file.headings()) > 1:
            raise InputError(
                f"{where}.dispatch: {file.path} has the columns {', '.join(headings[:8])}. Name "
                "one of them with `columns`."
            )
        if file in schedules and (file.factors() == 1.0).all() and NOT_KW.search(headings[0]):
            raise InputError(
                f"{where}.dispatch.schedule is in kW, but {file.path} has {headings[0]!r}. Give it "
                "a `scale`, such as 1000 for MW."
            )


def _at_one_rate(scenario: Scenario, where: str) -> Scenario:
    """A dispatch takes the shortest step of its sources, and brings the others to it. Its signal
    and its schedule are held, since interpolating would tell a controller their next values."""
    assert scenario.dispatch and scenario.grid
    each_second = any(isinstance(signal, Clouds | Regulation) for signal in scenario.signals())
    step = min([scenario.step_seconds(), *scenario.file_seconds(), *[1.0] * each_second])
    if each_second and step < 1.0:
        raise InputError(
            f"{where}: it has steps of {step:g} s, but `clouds` and `regulation` take a step a "
            "second. Give files for those too, or files at one sample a second."
        )

    def factor(name: str, seconds: float) -> int:
        if not math.isclose(whole := round(seconds / step), seconds / step, rel_tol=1e-6):
            raise InputError(
                f"{where}: {name} has a sample every {seconds:g} s, which is no multiple of the "
                f"shortest step, {step:g} s. Give the quickest file an `upsample` to suit."
            )
        if whole > MOST_UPSAMPLED:
            raise InputError(
                f"{where}: {name} has a sample every {seconds:g} s, which is more than "
                f"{MOST_UPSAMPLED:,} steps of {step:g} s. Repeat its rows at a shorter interval."
            )
        return whole

    def brought(node: Any, hold: bool) -> Any:
        if isinstance(node, list):
            return [brought(item, hold) for item in node]
        if not isinstance(node, dict):
            return node
        if node.get("kind") != "file":
            return {key: brought(item, hold or key == "dispatch") for key, item in node.items()}
        file = File(**node)
        upsample = factor(file.path, file.series().seconds)
        return node | {"upsample": upsample, "hold": hold or file.hold}

    data = brought(scenario.model_dump(), False)
    if scenario.grid.profiles == "simbench":
        data["grid"]["upsample"] = factor("SimBench", SIMBENCH_SECONDS)
    return validated(Scenario, data, where)

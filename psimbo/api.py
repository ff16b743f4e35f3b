"""The suite's scenarios from Python: no files, and no Snakemake. docs/python.md is the manual."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from psimbo.analysis import tables
from psimbo.analysis.parts.run import FinishedRun
from psimbo.analysis.table_kinds import UNCONTROLLED
from psimbo.arrays import Array
from psimbo.config import configuration, shipped, yaml_files
from psimbo.config.cases import AUTO, Case, Cases
from psimbo.errors import PowerFlowError
from psimbo.problems.given_arrays import with_samples
from psimbo.runner import algorithm_checks, trials, tuner
from psimbo.simulation import run
from psimbo.simulation.plant import Plant
from psimbo.solvers.interface.checks import checked_integer
from psimbo.solvers.names import BUILT_IN
from psimbo.tasks import metrics, preparation, series
from psimbo.tasks.results import list_table_kinds
from psimbo.tasks.scenario import signal_keys
from psimbo.tasks.task import InstanceSource

File = str | PathLike[str]
LAST_SEED = 2**32 - 1  # that numpy's global generator takes
_LOGGER = logging.getLogger("psimbo")


@dataclass(frozen=True)
class Result:
    metrics: dict[str, Any]  # the run's rows of the workflow's tables, as one
    series: pd.DataFrame  # a row for each step; none if the run broke off
    # What was assumed, ignored or changed in reading the files and the network.
    notes: list[str] = field(default_factory=list)


def simulate(
    scenario: str,
    algorithm: str | type,
    *,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    config: File | None = None,
    **keys: Any,
) -> Result:
    """Run one algorithm on one seed of a scenario, as the workflow does.

    `algorithm` is a name from the configuration, "file.py:Class", "package.module:Class" or a
    class. `options` come before those of its definition. `config` names a configuration file, and
    further keywords are keys of the scenario.
    """
    seed, case = (
        checked_integer("seed", seed, 0, LAST_SEED),
        _case(scenario, algorithm, config, keys),
    )
    case = replace(case, options=case.options | dict(options or {}))
    algorithm_checks.describe([case])
    settings, source = case.settings(None), preparation.source(case.scenario)
    with threadpool_limits(1):  # as in a job, so that rounding is the same
        instance = source.generate(seed)
        notes = source.notes()
        _log(notes)
        optimum = preparation.reference(instance)
        picked = tuner.tune(settings, source)["picked"] if case.candidates else {}
        trial = trials.Trial(case.options | picked | dict(options or {}), seed, instance, optimum)
        outcome, record = trials.run(settings, trial)
    table = pd.DataFrame()
    if outcome.trace:
        table = series.tabulate_steps(
            FinishedRun(instance, optimum, outcome.trace), outcome.diagnostics
        )
    return Result(_row(case, seed, record), table, notes)


def make_plant(
    scenario: str, *, seed: int = 0, local: bool = False, config: File | None = None, **keys: Any
) -> "ScoredPlant":
    """One seed of a scenario, to step by hand. The keywords are those of `simulate`.

    With `local` it is wired for a controller within each unit, as the benchmark does for droop.
    """
    return Plants(scenario, config, keys).make(seed, local)


class Plants:
    """Those of one scenario, whose network is loaded once."""

    def __init__(self, scenario: str, config: File | None, keys: Mapping[str, Any]) -> None:
        self._case = replace(_case(scenario, UNCONTROLLED, config, keys), algorithm="")
        self._source = preparation.source(self._case.scenario)
        self._logged: set[str] = set()

    def make(self, seed: int, local: bool = False) -> "ScoredPlant":
        seed = checked_integer("seed", seed, 0, LAST_SEED)
        plant = ScoredPlant(self._case, self._source, seed, local)
        _log([note for note in plant.notes if note not in self._logged])
        self._logged.update(plant.notes)
        return plant


class ScoredPlant(Plant):
    """A plant that can judge its run as the workflow would."""

    def __init__(self, case: Case, source: InstanceSource, seed: int, local: bool) -> None:
        self._case, self._seed, scenario = case, seed, case.scenario
        self._instance = instance = source.generate(seed)
        self.notes = source.notes()  # what was assumed, ignored or changed in the input
        optimum = self._optimum if scenario.start == "optimum" else {}  # else it can wait
        x0 = run.starting_point(scenario.start, instance, optimum)
        super().__init__(
            instance, x0, scenario.loop.drawn(seed, scenario.noise), seed, local, local
        )

    def metrics(self) -> dict[str, Any]:
        """Once it is done: the rows of the workflow's tables, less a controller's own records."""
        outcome, has_floor = run.judge(self.trace(), self._optimum), self._case.scenario.has_floor()
        record = metrics.record(outcome, self._instance, self._optimum, has_floor)
        return {k: v for k, v in _row(self._case, self._seed, record).items() if k != "algorithm"}

    def series(self) -> pd.DataFrame:
        """Once it is done: a row for each step."""
        return series.tabulate_steps(FinishedRun(self._instance, self._optimum, self.trace()), {})

    @property
    def lowest(self) -> Array:
        """The least set-point of each entry of x in any weather."""
        lower, feeder = self._instance.lower, self._case.scenario.grid
        # On a feeder, a minimum gives way when less is available.
        return np.asarray(lower.min(axis=0, initial=0.0) if feeder else lower[0])

    @cached_property
    def _optimum(self) -> dict[str, Array]:
        with threadpool_limits(1):
            found = preparation.reference(self._instance)
        if "failure" in found:
            raise PowerFlowError(f"the loop has no point to rest at: {found['failure']}")
        return found


def _log(notes: list[str]) -> None:
    for note in notes:
        _LOGGER.warning(note)


def _case(scenario: str, algorithm: str | type, file: File | None, keys: Mapping[str, Any]) -> Case:
    path = shipped.path(str(file)) if file else None
    layers = [yaml_files.read(path)] if path else []
    known = configuration.load(*layers)
    if "extends" not in keys:
        configuration.lookup(known.scenario_definitions, scenario, "scenario", "scenario")
    chosen: dict[str, Any] = {"scenarios": [scenario], "sweeps": [], "ablation": {"variants": []}}
    chosen["scenario_definitions"] = {
        scenario: {**with_samples(keys, signal_keys()), "leave_out": []}
    }
    if "steps" in keys:
        chosen["steps"] = None  # or the configuration's would come first

    name = str(algorithm)
    own = isinstance(algorithm, type) or ":" in name
    twin = name.endswith(AUTO) and name not in {*BUILT_IN, *known.algorithm_definitions}
    chosen["algorithms"] = [base := UNCONTROLLED if own else name.removesuffix(AUTO * twin)]
    # The keys need not suit the scenarios that extend this one.
    cases = Cases(
        configuration.load(*layers, chosen, unused_too=False), [path.parent] if path else []
    )
    case = next(case for case in cases.suite if case.algorithm == base)
    if own:
        name = algorithm.__name__ if isinstance(algorithm, type) else re.sub(".*:", "", name)
        return replace(case, algorithm=name, solver=algorithm, options={})  # type: ignore[arg-type]
    return replace(case, algorithm=name, options=case.options | ({"delay": "auto"} if twin else {}))


def _row(case: Case, seed: int, record: Mapping[str, Any]) -> dict[str, Any]:
    row = tables.row(case.described(), seed, record, list_table_kinds())
    return {name: value for name, value in row.items() if name not in tables.STUDY_KEYS}

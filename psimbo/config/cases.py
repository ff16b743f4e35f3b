"""Expand a configuration into cases.

A case is one algorithm on one scenario for a range of seeds.
"""

import copy
import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from psimbo.config.completion import complete_scenario, find_file
from psimbo.config.configuration import Algorithm, Config, lookup, validated
from psimbo.errors import InputError, suggest_name
from psimbo.problems.scenario import Scenario
from psimbo.solvers.names import BUILT_IN
from psimbo.tasks.names import TASK_NAMES
from psimbo.tasks.registry import task_of_scenario
from psimbo.tasks.scenario import TaskScenario

BASELINE = "pogd"  # the algorithm that always runs, and with which all others are compared
# This suffix is appended to an algorithm's name for a second run with the option `delay: auto`, in
# which the algorithm estimates the control loop's delay.
AUTO_DELAY_SUFFIX = "_auto"
FIRST_TUNING_SEED = 1000  # far from the reported seeds, which start at 0 by default
PAPER_ALGORITHMS = ("pogd", "pcbw", "psimbo")  # the three that the paper compares
# The algorithms that are needed to check the paper's claims.
CLAIM_ALGORITHMS = (*PAPER_ALGORITHMS, "pcbw_literal", "psimbo_footnote")


@dataclass(frozen=True)
class Case:
    """One algorithm on one scenario over a range of seeds.

    Attributes:
        study: "main", "ablation" or "sweep:NAME".
        scenario_name: The name of the scenario in the configuration.
        algorithm: The name of the algorithm in the configuration.
        label: The name of the algorithm in figures and in the report.
        scenario: The scenario, with its files found and any swept value applied.
        solver: The name of a built-in solver, or the file or module and the name of a user's class.
        options: The solver's options, with any swept value or variant applied.
        seeds: The seeds whose results are reported.
        parameter: The swept parameter, or "variant" in the ablation.
        value: The swept value as text, or the name of the ablation's variant.
        candidates: The sets of options that tuning compares. The best set is added to `options`.
        tuning_seeds: The seeds on which the candidates are compared.
        tuned_on: The scenario on which the candidates are compared, if it is not `scenario`.
        twin_of: The algorithm that this case repeats with `delay: auto`, if there is one.
        stress: Whether the case is judged by its worst seeds. This holds if the faults of its loop
            are drawn at random, or if a sweep varies them.
    """

    study: str
    scenario_name: str
    algorithm: str
    label: str
    scenario: Scenario
    solver: str
    options: dict[str, Any]
    seeds: range
    parameter: str = ""
    value: str = ""
    candidates: tuple[dict[str, Any], ...] = ()
    tuning_seeds: range = range(0)
    tuned_on: Scenario | None = None
    twin_of: str = ""
    stress: bool = False

    def settings(self, time_limit: float | None) -> dict[str, Any]:
        """Return everything that the case's runs need as plain data, except the problem instances.

        A problem instance is the data that the scenario produces for one seed.
        """
        return self.scenario.model_dump(include={"start", "noise", "loop", "beta"}) | {
            "solver": self.solver,
            "options": self.options,
            "candidates": list(self.candidates),
            "tuning_seeds": list(self.tuning_seeds),
            "floor": self.scenario.has_floor(),
            "time_limit": None if self.solver in BUILT_IN else time_limit,
        }

    def described(self) -> dict[str, Any]:
        """Return the properties of the case that tables and figures need, as plain data."""
        task = task_of_scenario(self.scenario)
        return {
            "study": self.study,
            "scenario": self.scenario_name,
            "description": self.scenario.description,
            "sampling": self.scenario.sampling(),
            **{name: name == task.name for name in TASK_NAMES[1:]},
            "has_rest_point": task.has_rest_point,
            "stress": self.stress and task.has_rest_point,
            "steps": self.scenario.steps,
            "algorithm": self.algorithm,
            "label": self.label,
            "twin_of": self.twin_of,
            "parameter": self.parameter,
            "value": self.value,
            "seeds": [self.seeds.start, self.seeds.stop],
        }


class Cases:
    """All the cases of a configuration.

    A file with a relative path is looked for in the working directory, and then in each of
    `directories`.

    Attributes:
        suite: The selected cases: the main comparison, the sweeps and the ablation.
        paper: The cases that the paper's figures and claims need, whether selected or not.
        covers_paper: Whether the suite runs the paper's three algorithms on the paper's scenario.
    """

    def __init__(self, config: Config, directories: Sequence[Path] = ()) -> None:
        self._config = config
        self._directories = directories
        self._algorithms = {n: Algorithm() for n in BUILT_IN} | config.algorithm_definitions
        self._selected = list(dict.fromkeys([BASELINE, *config.algorithms]))

        self.suite = [
            self._case("main", scenario, algorithm, config.seeds, "scenarios", "algorithms")
            for scenario in config.scenarios
            for algorithm in self._algorithms_on(scenario)
        ]
        self.suite += list(self._auto_delay_cases())
        for name in config.sweeps:
            lookup(config.sweep_definitions, name, "sweeps", "sweep")
            sweep, where = config.sweep_definitions[name], f"sweep_definitions.{name}"
            places = (f"{where}.scenario", f"{where}.algorithms")
            if chosen := self._select_for_study(sweep.scenario, sweep.algorithms, *places):
                self.suite += self._sweep(name, chosen)
        self.suite += self._ablation()
        varied = {case.scenario_name for case in self.suite if case.parameter == "scenario"}
        self.suite = [
            replace(case, stress=case.scenario.draws_loop() or case.scenario_name in varied)
            for case in map(_with_baseline_model, self.suite)
        ]

        self.paper = [
            self._case("main", "paper", algorithm, config.seeds, "scenarios", "algorithms")
            for algorithm in CLAIM_ALGORITHMS
        ] + list(self._sweep("omega0", config.sweep_definitions["omega0"].algorithms))
        on_paper = {case.algorithm for case in self.suite if case.scenario_name == "paper"}
        self.covers_paper = {*PAPER_ALGORITHMS} <= on_paper

    def _algorithms_on(self, scenario: str) -> list[str]:
        """Return the selected algorithms, except for those that the scenario leaves out."""
        left_out = self._config.scenario(scenario, "scenarios")[1].leave_out
        where = f"scenario_definitions.{scenario}.leave_out"
        for name in left_out:
            lookup(self._algorithms, name, where, "algorithm")
        if BASELINE in left_out:
            raise InputError(f"{where}: {BASELINE} is the fixed baseline, so it always runs.")
        return [name for name in self._selected if name not in left_out]

    def _select_for_study(self, scenario: str, algorithms: list[str], *places: str) -> list[str]:
        """Return those algorithms of a sweep or an ablation that the configuration also selects.

        The result is empty if the study's scenario is not selected, or if the selection leaves
        only the baseline. Cases are built only for the selection, so a setting that does not suit
        an unselected scenario or algorithm cannot stop the run. `places` are the keys that name the
        scenario and the algorithms, for error messages.
        """
        lookup(self._config.scenario_definitions, scenario, places[0], "scenario")
        for name in algorithms:
            lookup(self._algorithms, name, places[1], "algorithm")
        kept = [name for name in algorithms if name in self._selected]
        only_baseline_left = set(kept) <= {BASELINE} and len(kept) < len(algorithms)
        if only_baseline_left or scenario not in self._config.scenarios:
            return []
        return kept or [BASELINE]

    def _case(self, study: str, scenario: str, name: str, seeds: int, *places: str) -> Case:
        """Build the case of the algorithm `name` on a scenario, with at most `seeds` seeds.

        `places` are the keys that name the scenario and the algorithm, for error messages.
        """
        definition = lookup(self._algorithms, name, places[1], "algorithm")
        resolved, usage = self._config.scenario(scenario, places[0])
        solver = definition.solver or name
        file, _, class_name = solver.rpartition(":")
        if file.endswith(".py"):
            path = find_file(file, f"algorithm_definitions.{name}.solver", self._directories)
            solver = f"{path}:{class_name}"
        first = self._config.first_seed
        case = Case(
            study,
            scenario,
            name,
            definition.label or name,
            complete_scenario(resolved, f"scenario_definitions.{scenario}", self._directories),
            solver,
            definition.options,
            range(first, first + min(seeds, usage.max_seeds, self._config.seeds)),
        )
        return self._with_tuning(case, definition.grid) if definition.grid else case

    def _with_tuning(self, case: Case, grid: dict[str, list[Any]]) -> Case:
        """Return the case with tuning seeds, and a tuning candidate per combination in `grid`."""
        budget, where = self._config.tuning, f"algorithm_definitions.{case.algorithm}.grid"
        if case.algorithm == BASELINE:
            raise InputError(f"{where}: {BASELINE} is the fixed baseline. Tune pogd_tuned instead.")
        if (count := math.prod(map(len, grid.values()))) > budget.candidates:
            raise InputError(
                f"{where}: it has {count} combinations, and every tuned algorithm gets "
                f"{budget.candidates}. Drop some, or raise tuning.candidates for all."
            )
        names = sorted(grid)
        combinations = itertools.product(*(grid[name] for name in names))
        seeds = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + budget.seeds)
        reported = range(self._config.first_seed, self._config.first_seed + self._config.seeds)
        if set(seeds) & set(reported):  # tuning on reported seeds would flatter the results
            seeds = range(reported.stop, reported.stop + budget.seeds)
        return replace(
            case,
            label=case.label if "tuned" in case.label.lower() else f"{case.label} (tuned)",
            candidates=tuple(dict(zip(names, values, strict=True)) for values in combinations),
            tuning_seeds=seeds,
        )

    def _auto_delay_cases(self) -> Iterator[Case]:
        """For each case whose scenario sets `also_auto`, yield a copy that has `delay: auto`."""
        wanted = [s for s in self._config.scenarios if self._config.scenario(s, "")[1].also_auto]
        for case in self.suite:
            twin = case.algorithm + AUTO_DELAY_SUFFIX
            needs_no_twin = twin in self._selected or "delay" in case.options
            if case.scenario_name in wanted and not needs_no_twin:
                options = case.options | {"delay": "auto"}
                yield replace(case, algorithm=twin, options=options, twin_of=case.algorithm)

    def _sweep(self, name: str, algorithms: list[str]) -> Iterator[Case]:
        """Yield the named sweep's cases: one per value, for the baseline and each algorithm."""
        sweep, where = self._config.sweep_definitions[name], f"sweep_definitions.{name}"
        target, _, path = sweep.parameter.partition(".")
        if isinstance(sweep.values, dict):
            points: dict[str, Any] = sweep.values
            if sweep.parameter != "scenario":
                raise InputError(
                    f"{where}.values: give a list, unless the parameter is `scenario`."
                )
        else:
            points = {_value_name(value): value for value in sweep.values}
            if target not in ("algorithm", "scenario") or not path:
                raise InputError(
                    f"{where}.parameter: write algorithm.OPTION or scenario.KEY. With `scenario` "
                    "alone, `values` maps each name to the keys that it replaces."
                )
        if target == "algorithm" and BASELINE in sweep.algorithms:
            raise InputError(
                f"{where}.algorithms: {BASELINE} is the fixed baseline. To sweep it, define an "
                f"algorithm with `solver: {BASELINE}` and name that."
            )
        places = (f"{where}.scenario", f"{where}.algorithms")
        for algorithm in dict.fromkeys([BASELINE, *algorithms]):
            base = self._case(f"sweep:{name}", sweep.scenario, algorithm, sweep.seeds, *places)
            if target == "algorithm":
                base = _exclude_from_tuning(base, path)
            for text, value in points.items():
                case = replace(base, parameter=sweep.parameter, value=text)
                if target == "scenario":
                    data = base.scenario.model_dump()
                    data = _assign(data, path, value, where) if path else data | value
                    scenario = validated(
                        TaskScenario, data, f"{where} ({path or 'value'} = {text})"
                    )
                    case = replace(
                        case, scenario=complete_scenario(scenario, where, self._directories)
                    )
                    if base.candidates and not sweep.retune and case.scenario != base.scenario:
                        case = replace(case, tuned_on=base.scenario)
                elif algorithm != BASELINE:
                    case = replace(case, options=_assign(base.options, path, value, where))
                yield case

    def _ablation(self) -> Iterator[Case]:
        """Yield the ablation's cases: the unchanged algorithm, and each of its variants.

        Each of these cases is preceded by a case of the baseline, for comparison.
        """
        study, places = self._config.ablation, ("ablation.scenarios", "ablation.algorithm")
        known = self._config.variant_definitions
        variants = {v: lookup(known, v, "ablation.variants", "variant") for v in study.variants}
        for scenario in study.scenarios if variants else ():
            if not self._select_for_study(scenario, [study.algorithm], *places):
                continue
            baseline = self._case("ablation", scenario, BASELINE, study.seeds, *places)
            full = self._case("ablation", scenario, study.algorithm, study.seeds, *places)
            for name, options in ({"full": {}} | variants).items():
                yield replace(baseline, parameter="variant", value=name)
                yield replace(full, parameter="variant", value=name, options=full.options | options)


def _value_name(value: Any) -> str:
    """Return the text that stands for a swept value in tables and figures."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _exclude_from_tuning(case: Case, option: str) -> Case:
    """Remove a swept option from the case's candidates, so that tuning cannot override it."""
    if not any(option in candidate for candidate in case.candidates):
        return case
    reduced = [
        {name: value for name, value in candidate.items() if name != option}
        for candidate in case.candidates
    ]
    distinct = tuple(
        candidate
        for i, candidate in enumerate(reduced)
        if candidate and candidate not in reduced[:i]
    )
    seeds = case.tuning_seeds if distinct else range(0)
    return replace(case, candidates=distinct, tuning_seeds=seeds)


def _with_baseline_model(case: Case) -> Case:
    """Return the case with `loop.model_known` set to true if its algorithm is the baseline.

    The baseline cannot run without a model of the grid.
    """
    if case.algorithm != BASELINE or case.scenario.loop.model_known:
        return case
    loop = case.scenario.loop.model_copy(update={"model_known": True})
    return replace(case, scenario=case.scenario.model_copy(update={"loop": loop}))


def _assign(data: dict[str, Any], path: str, value: Any, where: str) -> dict[str, Any]:
    """Return a copy of `data` in which the entry at the dotted `path` is `value`.

    A number in the path indexes a list, or the terms of a sum. `where` names the sweep in an error.
    """
    node: Any = (result := copy.deepcopy(data))
    keys = path.split(".")
    for depth, key in enumerate(keys, 1):
        if isinstance(node, dict) and key.isdecimal():
            node = node.get("terms", node)
        index: Any = int(key) if isinstance(node, list) and key.isdecimal() else key
        known = (
            range(len(node)) if isinstance(node, list) else node if isinstance(node, dict) else ()
        )
        if depth == len(keys) and (isinstance(node, dict) or index in known):
            node[index] = value
        elif index in known:
            if isinstance(node[index], tuple):  # such as an entry of `added_solar`
                node[index] = list(node[index])
            node = node[index]
        else:
            raise InputError(
                f"{where}.parameter: there is no {key!r} in {path}. "
                + suggest_name(key, map(str, known))
            )
    return result

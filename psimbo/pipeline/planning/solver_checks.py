"""Load every solver before the first job, so that a mistake stops the workflow early."""

import inspect
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from psimbo.errors import InputError
from psimbo.pipeline.jobs import supervision
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.planning import solver_code
from psimbo.pipeline.settings.cases import Case
from psimbo.solvers import registry
from psimbo.solvers.formulation import Formulation
from psimbo.solvers.fresh_imports import fresh_imports
from psimbo.solvers.model import Model
from psimbo.solvers.names import BUILT_IN

SPECTRUM = (1.0, 6.0)


@dataclass(frozen=True)
class Checked:
    sources: Sources
    knows: str  # see registry.knowledge
    finds_delay: bool


def check(cases: list[Case], time_limit: float, conda: bool = False) -> dict[str, Checked]:
    """Check each solver with every set of options that it is to get."""
    by_solver: dict[str, dict[str, Case]] = {}
    for case in cases:
        for candidate in case.candidates or [{}]:
            tried = replace(case, options=case.options | candidate)
            key = json.dumps([tried.options, case.scenario.voltage is None])
            by_solver.setdefault(case.solver, {}).setdefault(key, tried)
    checked = {}
    for solver, distinct in by_solver.items():
        if solver in BUILT_IN:
            about = describe(list(distinct.values()))
            checked[solver] = Checked(solver_code.built_in(solver), *about)
        else:
            checked[solver] = _check_own(list(distinct.values()), time_limit, conda)
    return checked


def without_defaults(case: Case) -> Case:
    """Leave out options that restate a built-in default, so that the same run is made once."""
    if case.solver not in BUILT_IN or not case.options:
        return case
    defaults = registry.defaults(registry.load(case.solver)) or {}
    defaults.pop("delay", None)  # even at its default, it overrides what the scenario tells
    given = case.options.items()
    options = {name: value for name, value in given if (name, value) not in defaults.items()}
    return replace(case, options=options)


def _check_own(cases: list[Case], time_limit: float, conda: bool) -> Checked:
    """In a process of its own, because merely importing a user's file may hang or end it."""

    def work(beat: Callable[[], None]) -> dict[str, str]:
        about = describe(cases)
        sources = asdict(solver_code.own(cases[0].solver, conda))
        return {"sources": json.dumps(sources), "about": json.dumps(about)}

    try:
        found = supervision.supervised(work, time_limit)
    except supervision.Stopped as error:
        raise InputError(f"{_place(cases[0])}: cannot load {cases[0].solver}: {error}.") from None
    return Checked(Sources(**json.loads(str(found["sources"]))), *json.loads(str(found["about"])))


def describe(cases: list[Case]) -> tuple[str, bool]:
    """Check the cases of one algorithm. Return what it knows, and whether it can find a delay."""
    for case in cases:
        try:
            with fresh_imports(case.solver):
                algorithm = registry.load(case.solver)
            if not case.twin_of or registry.finds_delay(algorithm):  # else it gets no twin
                _check(case, algorithm)
        except (ValueError, TypeError) as error:
            raise InputError(f"{_place(case)}: {error}") from None
    return registry.knowledge(algorithm), registry.finds_delay(algorithm)


def _check(case: Case, algorithm: Any) -> None:
    name, options = registry.label(case.solver), Formulation.split(algorithm, case.options)[1]
    if getattr(algorithm, "needs_voltages", False) and not case.scenario.voltage:
        raise InputError(f"{name} needs voltages, and {case.scenario_name} has no `voltage`.")
    if registry.needs_hessian(algorithm):
        options.setdefault("hessian", [[1.0]])
    registry.check_options(name, algorithm, options)
    delay, controls = options.pop("delay", 0), registry.is_controller(algorithm)
    if case.solver in BUILT_IN and controls:
        algorithm(model=Model(weights=[1.0], ratings=[1.0]), x0=[0.0], **options)
    elif case.solver in BUILT_IN:
        size = len(np.atleast_1d(options.get("hessian", 0.0)))
        algorithm(x0=np.zeros(size), spectrum=SPECTRUM, **options)
    elif inspect.isabstract(algorithm):
        method = "act(measurement)" if controls else "update(gradient, limits)"
        raise InputError(f"{name} must implement {method}")
    else:  # not called: a failure in the user's own code becomes a row
        if registry.takes_delay(algorithm) and (not controls or "delay" in case.options):
            options["delay"] = delay
        given = {"model": None} if controls else {"spectrum": SPECTRUM}
        inspect.signature(algorithm).bind(x0=[0.0], **given, **options)


def _place(case: Case) -> str:
    study = "" if case.study == "main" else f" (in {case.study}, {case.value})"
    return f"algorithm_definitions.{case.algorithm}{study}"

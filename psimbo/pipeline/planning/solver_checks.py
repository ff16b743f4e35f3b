"""Load every solver before the first job, so that a mistake stops the workflow early."""

import inspect
import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from psimbo.errors import InputError
from psimbo.pipeline.jobs import supervision
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.planning import solver_code
from psimbo.pipeline.settings.cases import Case
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN

SPECTRUM = (1.0, 6.0)


@dataclass(frozen=True)
class Checked:
    sources: Sources
    knows: str  # see registry.knowledge


def check(cases: list[Case], time_limit: float, conda: bool = False) -> dict[str, Checked]:
    """Check each solver with every set of options that it is to get."""
    by_solver: dict[str, dict[str, Case]] = {}
    for case in cases:
        for candidate in case.candidates or [{}]:
            tried = replace(case, options=case.options | candidate)
            by_solver.setdefault(case.solver, {}).setdefault(json.dumps(tried.options), tried)
    checked = {}
    for solver, distinct in by_solver.items():
        if solver in BUILT_IN:
            knows = _check_options(list(distinct.values()))
            checked[solver] = Checked(solver_code.built_in(solver), knows)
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

    def work(beat: Callable[[], None]) -> Iterator[dict[str, str]]:
        knows = _check_options(cases)
        sources = asdict(solver_code.own(cases[0].solver, conda))
        yield {"sources": json.dumps(sources), "knows": knows}

    try:
        (found,) = supervision.supervised(work, time_limit)
    except supervision.Stopped as error:
        raise InputError(f"{_place(cases[0])}: cannot load {cases[0].solver}: {error}.") from None
    return Checked(Sources(**json.loads(str(found["sources"]))), str(found["knows"]))


def _check_options(cases: list[Case]) -> str:
    """The cases are those of one solver. Return what it knows."""
    for case in cases:
        try:
            solver_class, options = registry.load(case.solver), dict(case.options)
            if registry.needs_hessian(solver_class):
                options.setdefault("hessian", [[1.0]])
            registry.check_options(case.solver, solver_class, options)
            options.pop("delay", None)
            if case.solver in BUILT_IN:
                size = len(np.atleast_1d(options.get("hessian", 0.0)))
                solver_class(x0=np.zeros(size), spectrum=SPECTRUM, **options)
            elif inspect.isabstract(solver_class):
                raise InputError(f"{case.solver} must implement update(gradient, limits)")
            else:  # not called: a failure in the user's own code becomes a row
                if "delay" in (registry.defaults(solver_class) or ()):
                    options["delay"] = 0
                inspect.signature(solver_class).bind(x0=[0.0], spectrum=SPECTRUM, **options)
        except (ValueError, TypeError) as error:
            raise InputError(f"{_place(case)}: {error}") from None
    return registry.knowledge(solver_class)


def _place(case: Case) -> str:
    study = "" if case.study == "main" else f" (in {case.study}, {case.value})"
    return f"algorithm_definitions.{case.algorithm}{study}"

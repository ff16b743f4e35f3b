"""Load every solver before the first job, so that a mistake stops the workflow early."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from psimbo.config.cases import Case
from psimbo.errors import InputError
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.planning import solver_code
from psimbo.runner import supervision
from psimbo.runner.algorithm_checks import describe, key_of
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN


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
        raise InputError(f"{key_of(cases[0])}: cannot load {cases[0].solver}: {error}.") from None
    return Checked(Sources(**json.loads(str(found["sources"]))), *json.loads(str(found["about"])))

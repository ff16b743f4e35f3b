"""Load every solver before the first job, so that a mistake stops the workflow early."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from psimbo.config.cases import Case
from psimbo.errors import InputError
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.planning import solver_code
from psimbo.runner import supervision
from psimbo.runner.algorithm_checks import check_and_describe, definition_key
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN


@dataclass(frozen=True)
class CheckedSolver:
    """What planning has learnt about a solver by loading it.

    Attributes:
        sources: The solver's code and libraries.
        knows: The kind of information that the solver uses, as `registry.knowledge` returns it.
        finds_delay: Whether the solver can estimate the loop's delay, with the option delay="auto".
    """

    sources: Sources
    knows: str
    finds_delay: bool


def check_solvers(
    cases: list[Case], time_limit: float, conda: bool = False
) -> dict[str, CheckedSolver]:
    """Check each solver with every set of options that it will be given.

    Return the findings, keyed by the solver's name.
    """
    by_solver: dict[str, dict[str, Case]] = {}
    for case in cases:
        for candidate in case.candidates or [{}]:
            tried = replace(case, options=case.options | candidate)
            key = json.dumps([tried.options, case.scenario.voltage is None])
            by_solver.setdefault(case.solver, {}).setdefault(key, tried)
    checked = {}
    for solver, distinct in by_solver.items():
        if solver in BUILT_IN:
            about = check_and_describe(list(distinct.values()))
            checked[solver] = CheckedSolver(solver_code.built_in(solver), *about)
        else:
            checked[solver] = _check_user_solver(list(distinct.values()), time_limit, conda)
    return checked


def without_defaults(case: Case) -> Case:
    """Drop options that equal a built-in solver's defaults, so that equal runs share one hash."""
    if case.solver not in BUILT_IN or not case.options:
        return case
    defaults = registry.defaults(registry.load(case.solver)) or {}
    # If the option `delay` is absent, the solver is told the scenario's delay instead of the
    # default. So keep this option even if it equals the default.
    defaults.pop("delay", None)
    given = case.options.items()
    options = {name: value for name, value in given if (name, value) not in defaults.items()}
    return replace(case, options=options)


def _check_user_solver(cases: list[Case], time_limit: float, conda: bool) -> CheckedSolver:
    """Check a user's solver in a separate process, since importing its file may hang or exit."""

    def work(beat: Callable[[], None]) -> dict[str, str]:
        about = check_and_describe(cases)
        sources = asdict(solver_code.of_user(cases[0].solver, conda))
        return {"sources": json.dumps(sources), "about": json.dumps(about)}

    try:
        result = supervision.run_supervised(work, time_limit)
    except supervision.ChildStopped as error:
        raise InputError(
            f"{definition_key(cases[0])}: cannot load {cases[0].solver}: {error}."
        ) from None
    return CheckedSolver(
        Sources(**json.loads(str(result["sources"]))), *json.loads(str(result["about"]))
    )

"""Check an algorithm and its options before it runs, so that a mistake is reported at once."""

import inspect
from typing import Any

import numpy as np

from psimbo.config.cases import Case
from psimbo.errors import InputError
from psimbo.solvers import registry
from psimbo.solvers.interface.model import Model
from psimbo.solvers.names import BUILT_IN
from psimbo.solvers.user_code.fresh_imports import fresh_imports
from psimbo.solvers.wrappers.formulation import Formulation

SPECTRUM = (1.0, 6.0)


def describe(cases: list[Case]) -> tuple[str, bool]:
    """Check the cases of one algorithm. Return what it knows, and whether it can find a delay."""
    for case in cases:
        try:
            with fresh_imports(case.solver):
                algorithm = registry.load(case.solver)
            if not case.twin_of or registry.accepts_auto_delay(algorithm):  # else it gets no twin
                _check(case, algorithm)
        except (ValueError, TypeError) as error:
            raise InputError(f"{key_of(case)}: {error}") from None
    return registry.knowledge(algorithm), registry.accepts_auto_delay(algorithm)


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


def key_of(case: Case) -> str:
    study = "" if case.study == "main" else f" (in {case.study}, {case.value})"
    return f"algorithm_definitions.{case.algorithm}{study}"

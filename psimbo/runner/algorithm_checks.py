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

# Arbitrary bounds on the Hessian's eigenvalues, used only to test a constructor.
PLACEHOLDER_SPECTRUM = (1.0, 6.0)


def check_and_describe(cases: list[Case]) -> tuple[str, bool]:
    """Check all cases of one algorithm, and raise InputError for the first that is invalid.

    A case is the algorithm with its options on one scenario. Return what information the algorithm
    uses, such as "gradient" or "model", and whether it accepts `delay: auto`.
    """
    for case in cases:
        try:
            with fresh_imports(case.solver):
                algorithm = registry.load(case.solver)
            # The `_auto` variant of an algorithm that cannot estimate a delay is never run.
            if not case.twin_of or registry.accepts_auto_delay(algorithm):
                _check_case(case, algorithm)
        except (ValueError, TypeError) as error:
            raise InputError(f"{definition_key(case)}: {error}") from None
    return registry.knowledge(algorithm), registry.accepts_auto_delay(algorithm)


def _check_case(case: Case, algorithm: Any) -> None:
    """Raise an error if the algorithm does not suit the case's scenario or options.

    A built-in algorithm is constructed on a tiny problem. For a user's class, only the signature is
    checked.
    """
    name, options = registry.label(case.solver), Formulation.split(algorithm, case.options)[1]
    if getattr(algorithm, "needs_voltages", False) and not case.scenario.voltage:
        raise InputError(f"{name} needs voltages, and {case.scenario_name} has no `voltage`.")
    if registry.needs_hessian(algorithm):
        options.setdefault("hessian", [[1.0]])
    registry.check_options(name, algorithm, options)
    delay, is_controller = options.pop("delay", 0), registry.is_controller(algorithm)
    if case.solver in BUILT_IN and is_controller:
        algorithm(model=Model(weights=[1.0], ratings=[1.0]), x0=[0.0], **options)
    elif case.solver in BUILT_IN:
        size = len(np.atleast_1d(options.get("hessian", 0.0)))
        algorithm(x0=np.zeros(size), spectrum=PLACEHOLDER_SPECTRUM, **options)
    elif inspect.isabstract(algorithm):
        method = "act(measurement)" if is_controller else "update(gradient, limits)"
        raise InputError(f"{name} must implement {method}")
    else:  # a user's constructor is not called, so its errors fail only its own runs
        if registry.takes_delay(algorithm) and (not is_controller or "delay" in case.options):
            options["delay"] = delay
        required = {"model": None} if is_controller else {"spectrum": PLACEHOLDER_SPECTRUM}
        inspect.signature(algorithm).bind(x0=[0.0], **required, **options)


def definition_key(case: Case) -> str:
    """Return the configuration key that defines a case's algorithm, for an error message."""
    study = "" if case.study == "main" else f" (in {case.study}, {case.value})"
    return f"algorithm_definitions.{case.algorithm}{study}"

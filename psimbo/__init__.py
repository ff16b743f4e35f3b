"""Streaming solvers and a benchmark suite for online optimization of microgrids."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from psimbo.api import make_plant, simulate
    from psimbo.control.convex.output_limits import OutputLimits
    from psimbo.solvers.interface.controller import Controller
    from psimbo.solvers.interface.measurement import Measurement
    from psimbo.solvers.interface.model import Model
    from psimbo.solvers.interface.solver import Solver
    from psimbo.solvers.registry import make_solver
    from psimbo.solvers.tracking import Run, track
    from psimbo.solvers.wrappers.adapter import make_controller

__all__ = [
    "Controller",
    "Measurement",
    "Model",
    "OutputLimits",
    "Run",
    "Solver",
    "make_controller",
    "make_plant",
    "make_solver",
    "simulate",
    "track",
]

# Maps each public name to the module that defines it. The module is imported on first use, because
# loading numba and scipy takes a second, which would slow down `psimbo --help`.
_DEFINING_MODULES = {
    "Controller": "psimbo.solvers.interface.controller",
    "Measurement": "psimbo.solvers.interface.measurement",
    "Model": "psimbo.solvers.interface.model",
    "OutputLimits": "psimbo.control.convex.output_limits",
    "Run": "psimbo.solvers.tracking",
    "Solver": "psimbo.solvers.interface.solver",
    "make_controller": "psimbo.solvers.wrappers.adapter",
    "make_plant": "psimbo.api",
    "make_solver": "psimbo.solvers.registry",
    "simulate": "psimbo.api",
    "track": "psimbo.solvers.tracking",
}


def __getattr__(name: str) -> Any:
    if name not in _DEFINING_MODULES:
        raise AttributeError(f"module 'psimbo' has no attribute {name!r}")
    globals()[name] = attribute = getattr(import_module(_DEFINING_MODULES[name]), name)
    return attribute

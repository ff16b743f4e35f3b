"""Streaming solvers and a benchmark suite for online optimization of microgrids."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from psimbo.api import make_plant, simulate
    from psimbo.control.convex.output_limits import OutputLimits
    from psimbo.solvers.adapter import make_controller
    from psimbo.solvers.base import Solver
    from psimbo.solvers.controller import Controller
    from psimbo.solvers.measurement import Measurement
    from psimbo.solvers.model import Model
    from psimbo.solvers.registry import make_solver
    from psimbo.solvers.tracking import Run, track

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

# Imported on first use: numba and scipy take a second that `psimbo --help` should not pay.
_HOMES = {
    "Controller": "psimbo.solvers.controller",
    "Measurement": "psimbo.solvers.measurement",
    "Model": "psimbo.solvers.model",
    "OutputLimits": "psimbo.control.convex.output_limits",
    "Run": "psimbo.solvers.tracking",
    "Solver": "psimbo.solvers.base",
    "make_controller": "psimbo.solvers.adapter",
    "make_plant": "psimbo.api",
    "make_solver": "psimbo.solvers.registry",
    "simulate": "psimbo.api",
    "track": "psimbo.solvers.tracking",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'psimbo' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(_HOMES[name]), name)
    return found

"""Streaming solvers and a benchmark suite for online optimization of microgrids."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from psimbo.control.convex.output_limits import OutputLimits
    from psimbo.solvers.base import Solver
    from psimbo.solvers.registry import make_solver
    from psimbo.solvers.tracking import Run, track

__all__ = ["OutputLimits", "Run", "Solver", "make_solver", "track"]

# Imported on first use: numba and scipy take a second that `psimbo --help` should not pay.
_HOMES = {
    "OutputLimits": "psimbo.control.convex.output_limits",
    "Run": "psimbo.solvers.tracking",
    "Solver": "psimbo.solvers.base",
    "make_solver": "psimbo.solvers.registry",
    "track": "psimbo.solvers.tracking",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'psimbo' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)

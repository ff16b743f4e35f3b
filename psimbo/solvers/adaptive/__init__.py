"""The `adaptive` controller, with the parts by which it predicts the sun and learns the grid."""

from psimbo.solvers.adaptive.controller import Adaptive

__all__ = ["Adaptive"]

"""Work off a large error with quasi-Newton steps, for as long as it dominates the drift of b."""

import math
from typing import Any

from psimbo.arrays import Array
from psimbo.control.estimation.curvature import Curvature, secant


class Recovery:
    """BFGS within the spectrum. It starts from the matrix whose Newton step is POGD's step."""

    def __init__(self, size: int, spectrum: tuple[float, float]) -> None:
        self._spectrum = spectrum
        self._prior = Curvature.unknown(size, spectrum)
        self._model: Curvature | None = None
        self._last: tuple[Array, Array] | None = None
        self._residual = math.inf

    @property
    def running(self) -> bool:
        return self._model is not None

    def start(self) -> None:
        self._model, self._last = self._prior, None

    def stop(self) -> None:
        self._model = None

    def step(self, x: Array, gradient: Array, residual: float, limits: Any) -> Array | None:
        """The next set-point, or None once `residual`, the length of POGD's move, stops falling."""
        model = self._model
        if model is not None and self._last is not None:
            move, change = x - self._last[0], gradient - self._last[1]
            falling = residual < self._residual
            model = self._model = secant(model, move, change, self._spectrum) if falling else None
        if model is None:
            return None
        self._last, self._residual = (x, gradient), residual
        return model.nearest(model.centre(x, gradient), x, limits)

"""Reduce a large tracking error quickly with quasi-Newton steps.

The steps continue for as long as they, and not the drift of the cost's linear term, cause most of
the change in the gradient.
"""

import math
from typing import Any

from psimbo.arrays import Array
from psimbo.control.estimation.curvature import Curvature, bfgs_update


class Recovery:
    """A BFGS iteration whose Hessian estimate is kept within known eigenvalue bounds.

    The pair of bounds is called the spectrum. The first step equals a step of projected online
    gradient descent (POGD).
    """

    def __init__(self, size: int, spectrum: tuple[float, float]) -> None:
        self._spectrum = spectrum
        self._prior = Curvature.unknown(size, spectrum)
        self._model: Curvature | None = None
        self._last: tuple[Array, Array] | None = None  # the previous set-point and gradient
        self._residual = math.inf

    @property
    def running(self) -> bool:
        """Whether a recovery is in progress."""
        return self._model is not None

    def start(self) -> None:
        """Begin a recovery from the prior estimate of the Hessian."""
        self._model, self._last = self._prior, None

    def stop(self) -> None:
        """End the recovery, and discard its estimate of the Hessian."""
        self._model = None

    def step(self, x: Array, gradient: Array, residual: float, limits: Any) -> Array | None:
        """Return the next set-point, or None if the recovery has ended.

        `residual` is the length of the step that POGD would take from `x`. The recovery ends when
        the residual stops falling, or when no Hessian within the spectrum explains how the gradient
        changed over the last step.
        """
        model = self._model
        if model is not None and self._last is not None:
            move, change = x - self._last[0], gradient - self._last[1]
            falling = residual < self._residual
            model = self._model = (
                bfgs_update(model, move, change, self._spectrum) if falling else None
            )
        if model is None:
            return None
        self._last, self._residual = (x, gradient), residual
        return model.nearest(model.centre(x, gradient), x, limits)

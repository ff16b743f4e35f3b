"""Detect within one step that the estimated Hessian Â makes the Newton steps diverge."""

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.estimation.curvature import is_consistent_secant

LONG_MOVE = 3.0  # A move is long if it exceeds this multiple of the mean length of a move.
AVERAGING_GAIN = 0.05  # The weight of the newest move in that mean length.


class OvershootDetector:
    """Watches how the estimated unconstrained optimum  u = x - Â⁻¹∇f  responds to moves of x.

    With the right Â, a move of x leaves u in place. If u shifts by more than the length of the
    move, Newton steps diverge. The disturbance shifts u too. So a shift counts as an overshoot only
    under two conditions. First, the move was long. Second, the change in the gradient can be
    explained by a Hessian whose eigenvalues lie within the bounds `spectrum`.

    Attributes:
        safe_point: the last set-point before the long moves began, and the gradient there.
    """

    def __init__(self, x0: Array, spectrum: tuple[float, float]) -> None:
        self._spectrum = spectrum
        self._mean_move = 0.0
        self._last: tuple[Array, Array] | None = None  # The last set-point and its gradient.
        self._centres: tuple[Array, ...] = ()  # The last two values of u, the newest first.
        self.safe_point = (x0, 0.0 * x0)

    def forget(self) -> None:
        """Discard the earlier values of u, which mean nothing once Â has been replaced."""
        self._centres = ()

    def detect(self, x: Array, gradient: Array, centre: Array) -> bool:
        """Return whether a new measurement shows an overshoot. `centre` is its value of u."""
        last, centres = self._last, self._centres
        self._last, self._centres = (x, gradient), (centre, *centres[:1])
        moved = vectors.distance(x, last[0]) if last else 0.0
        is_long = moved > LONG_MOVE * self._mean_move > 0.0
        clipped_move = LONG_MOVE * self._mean_move if is_long else moved
        self._mean_move += AVERAGING_GAIN * (clipped_move - self._mean_move)
        if not (is_long and last):
            self.safe_point = self._last
            return False
        # After a spike in the disturbance, u returns to where it was two steps ago. Such a return
        # is ignored only once, because if it recurs, the solver itself is oscillating between two
        # points.
        centres = centres if last is self.safe_point else centres[:1]
        shift = min((vectors.distance(centre, earlier) for earlier in centres), default=0.0)
        return shift > moved and is_consistent_secant(
            x - last[0], gradient - last[1], self._spectrum
        )

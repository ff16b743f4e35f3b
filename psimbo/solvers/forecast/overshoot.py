"""Notice at once that a long move has refuted Â, and know the way back."""

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.estimation.curvature import explicable

LONG = 3.0  # a move of this many times the usual length is long
MEMORY = 0.05  # weight of the newest move in the usual length


class Overshoot:
    """With the right Â, a move leaves u = x - Â⁻¹∇f in place. If it moves u by more than its own
    length, Newton steps diverge. The signal moves u too, so this counts only after a long move,
    and only if some Hessian within the spectrum would have answered so.
    """

    def __init__(self, x0: Array, spectrum: tuple[float, float]) -> None:
        self._spectrum = spectrum
        self._usual = 0.0
        self._last: tuple[Array, Array] | None = None  # x and its gradient
        self._centres: tuple[Array, ...] = ()  # the last two values of u
        self.refuge = (x0, 0.0 * x0)  # the last such pair before the long moves began

    def forget(self) -> None:
        """Â was replaced, so earlier values of u mean nothing."""
        self._centres = ()

    def seen(self, x: Array, gradient: Array, centre: Array) -> bool:
        """Take a measurement with its u, and say whether it shows an overshoot."""
        last, centres = self._last, self._centres
        self._last, self._centres = (x, gradient), (centre, *centres[:1])
        moved = vectors.distance(x, last[0]) if last else 0.0
        long = moved > LONG * self._usual > 0.0
        self._usual += MEMORY * ((LONG * self._usual if long else moved) - self._usual)
        if not (long and last):
            self.refuge = self._last
            return False
        # After a spike of the signal, u is back where it was two steps ago. That happens once:
        # if it goes on, the solver itself swings between two points.
        centres = centres if last is self.refuge else centres[:1]
        shift = min((vectors.distance(centre, earlier) for earlier in centres), default=0.0)
        return shift > moved and explicable(x - last[0], gradient - last[1], self._spectrum)

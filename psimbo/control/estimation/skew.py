"""Notice that a loop swings because its solver hears its own moves."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel

MEMORY = 0.9  # of the sums: about ten steps, so that a swing soon outweighs what came before
HEARD = 0.7  # a correlation at which the echo is half of all that moves u
LOUDEST = 2.0  # on ‖Δu‖² / ‖Δ²x‖² by then. Beyond it u has its own smooth course, and x follows.
ROUNDING = 1e-18  # below this ratio u stands still
RETREAT = 0.25  # of the trust is left after a step with an echo, since a swing can double in one
RECOVERY = 0.001  # is regained at each step without: slowly, so that swings stay short and rare
# A filter with this weight passes a third of the fastest swing. A skew of one step doubles that at
# most, so the loop's gain is below 1 whatever the delay and the lag.
SMOOTHING = 0.5
SETTLING = 10  # samples, before which a correlation is luck

# The rows of the table, which has a column for each unit. r is ÂΔu, and v is Δ²x.
U, X, DU, DX, V, R, RR, VV, OLDER, NEWER = range(10)


class SkewDetector:
    """Takes the unconstrained optimum u = x - Â⁻¹∇f, and the point x that it was worked out from.

    If the meters were read a step before or after x, then u holds M times that step's move of x,
    where M is the meters' share of the curvature, and so at most 1 in Â's norm. Then Δu follows
    Δ²x of the same step, or -Δ²x of the next. Both correlations are taken unit by unit, so that
    units which rest at a limit do not dilute them.

    `trust` falls from 1 towards 0 while either is high. `smoothed` is safe to aim at without it.
    """

    def __init__(self, hessian: Array) -> None:
        self.trust = 1.0
        self.smoothed = np.zeros(len(hessian))
        self._hessian, self._table = hessian, np.zeros((10, len(hessian)))
        self._norms, self._samples, self._heard = np.zeros(2), 0, False

    def listen(self, u: Array, x: Array) -> None:
        heard = _listen(u, x, self._hessian, self._samples, self._table, self._norms, self.smoothed)
        self._samples += 1
        if heard and self._heard:  # a single step may be chance
            self.trust *= RETREAT
        elif self.trust < 1.0:
            self.trust = min(self.trust + RECOVERY, 1.0)
        self._heard = heard


@kernel
def _listen(
    u: Array, x: Array, hessian: Array, samples: int, table: Array, norms: Array, smoothed: Array
) -> bool:
    for i in range(u.size):
        if samples == 0:
            table[U, i], table[X, i], smoothed[i] = u[i], x[i], u[i]
        move = x[i] - table[X, i]
        table[DU, i], table[V, i] = u[i] - table[U, i], move - table[DX, i]
        table[U, i], table[X, i], table[DX, i] = u[i], x[i], move
        smoothed[i] += SMOOTHING * (u[i] - smoothed[i])

    norms[0] *= MEMORY
    norms[1] *= MEMORY
    older = newer = most = 0.0
    for i in range(u.size):
        r, pull, v = 0.0, 0.0, table[V, i]
        for j in range(u.size):
            r += hessian[i, j] * table[DU, j]
            pull += hessian[i, j] * table[V, j]
        norms[0] += r * table[DU, i]
        norms[1] += pull * v
        table[RR, i] = MEMORY * table[RR, i] + r * r
        table[VV, i] = MEMORY * table[VV, i] + v * v
        table[OLDER, i] = MEMORY * table[OLDER, i] + r * v
        table[NEWER, i] = MEMORY * table[NEWER, i] - table[R, i] * v
        table[R, i] = r
        older, newer = older + table[OLDER, i], newer + table[NEWER, i]
        most += math.sqrt(table[RR, i]) * math.sqrt(table[VV, i])
    possible = ROUNDING * norms[1] < norms[0] < LOUDEST * norms[1]
    return samples >= SETTLING and possible and max(older, newer) > HEARD * most

"""Detect oscillation caused by measurement skew.

Skew means that the meters' readings and the devices' reports of their power come from different
time steps. The solver's moves of the set-points x then leak into its estimate u of the
unconstrained optimum. This leak can destabilise the loop.
"""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel

# The forgetting factor of the correlation sums. Their memory is about ten steps, so that a new
# oscillation soon outweighs the earlier data.
FORGETTING = 0.9
CORRELATION_THRESHOLD = 0.7  # at this correlation, skew explains half of the variance of Δu
# Skew is diagnosed only while ‖Δu‖² / ‖Δ²x‖² is below this ratio. Δ is the change over one step. A
# higher ratio means that u really is moving smoothly, and that x merely tracks u.
MAX_ENERGY_RATIO = 2.0
MIN_ENERGY_RATIO = 1e-18  # below this ratio, u is constant to within rounding
# The trust, from 0 to 1, says how far the solver may rely on the unfiltered u. Each step with skew
# multiplies the trust by this factor. The decay is fast because an oscillation can double in one
# step.
TRUST_DECAY = 0.25
# Each step without skew adds this much trust. The recovery is slow, so that oscillations stay short
# and rare.
TRUST_RECOVERY = 0.001
# The weight of the newest sample in the low-pass filter on u. The filter reduces the fastest
# oscillation to a third of its amplitude. A skew of one step at most doubles the oscillation, so
# the loop gain stays below 1 for any delay and lag.
SMOOTHING = 0.5
MIN_SAMPLES = 10  # with fewer samples, a high correlation may be chance

# The table has a column for each set-point. With r = ÂΔu and v = Δ²x, the rows hold u, x, Δu, Δx, v
# and r, and then the discounted sums of r_k², v_k², r_k · v_k and -r_k · v_{k+1}.
U, X, DU, DX, V, R, RR, VV, SAME_STEP, NEXT_STEP = range(10)


class SkewDetector:
    """A correlation test for set-point moves that leak into the estimated optimum.

    The inputs are the unconstrained optimum u = x - Â⁻¹∇f and the point x at which u was computed.
    Â is the solver's model of the cost's Hessian.

    If the meters were read one step before or after x, then u contains the term MΔx, where Δx is
    the move in that step. M is Â⁻¹ times the part of the Hessian that acts through the metered
    quantities, so the norm of M in the metric of Â is at most 1. Δu then correlates with Δ²x of the
    same step, or with -Δ²x of the next step. Both correlations are normalised for each set-point
    separately, so that set-points which stay at a limit do not weaken the correlations.

    `trust` falls from 1 towards 0 while either correlation is high. `smoothed` is u after a
    low-pass filter, and is a safe target for the solver when the trust is low.
    """

    def __init__(self, hessian: Array) -> None:
        self.trust = 1.0
        self.smoothed = np.zeros(len(hessian))
        self._hessian, self._table = hessian, np.zeros((10, len(hessian)))
        self._energies, self._samples, self._detected = np.zeros(2), 0, False

    def observe(self, u: Array, x: Array) -> None:
        """Update `trust` and `smoothed` with the optimum `u`, as estimated at the point `x`."""
        detected = _detect_skew(
            u, x, self._hessian, self._samples, self._table, self._energies, self.smoothed
        )
        self._samples += 1
        if detected and self._detected:  # a detection at a single step may be chance
            self.trust *= TRUST_DECAY
        elif self.trust < 1.0:
            self.trust = min(self.trust + TRUST_RECOVERY, 1.0)
        self._detected = detected


@kernel
def _detect_skew(
    u: Array, x: Array, hessian: Array, samples: int, table: Array, energies: Array, smoothed: Array
) -> bool:
    """Update the sums and `smoothed` in place, and return whether this step indicates skew.

    `energies` holds the discounted sums of ‖Δu‖² and ‖Δ²x‖² in the metric of the Hessian.
    """
    for i in range(u.size):
        if samples == 0:
            table[U, i], table[X, i], smoothed[i] = u[i], x[i], u[i]
        move = x[i] - table[X, i]
        table[DU, i], table[V, i] = u[i] - table[U, i], move - table[DX, i]
        table[U, i], table[X, i], table[DX, i] = u[i], x[i], move
        smoothed[i] += SMOOTHING * (u[i] - smoothed[i])

    energies[0] *= FORGETTING
    energies[1] *= FORGETTING
    same_step = next_step = normaliser = 0.0
    for i in range(u.size):
        r, hessian_v, v = 0.0, 0.0, table[V, i]
        for j in range(u.size):
            r += hessian[i, j] * table[DU, j]
            hessian_v += hessian[i, j] * table[V, j]
        energies[0] += r * table[DU, i]
        energies[1] += hessian_v * v
        table[RR, i] = FORGETTING * table[RR, i] + r * r
        table[VV, i] = FORGETTING * table[VV, i] + v * v
        table[SAME_STEP, i] = FORGETTING * table[SAME_STEP, i] + r * v
        table[NEXT_STEP, i] = FORGETTING * table[NEXT_STEP, i] - table[R, i] * v
        table[R, i] = r
        same_step, next_step = same_step + table[SAME_STEP, i], next_step + table[NEXT_STEP, i]
        normaliser += math.sqrt(table[RR, i]) * math.sqrt(table[VV, i])
    plausible = MIN_ENERGY_RATIO * energies[1] < energies[0] < MAX_ENERGY_RATIO * energies[1]
    return (
        samples >= MIN_SAMPLES
        and plausible
        and max(same_step, next_step) > CORRELATION_THRESHOLD * normaliser
    )

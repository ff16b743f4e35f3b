"""Penalise a cap above the expected available power.

The output limits must hold even if the unit reaches its cap. So a cap that the unit is unlikely to
reach takes up margin that other units could have used.
"""

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.solvers.adaptive.availability import Outlook

# The probability that the available power reaches a cap is modelled as a straight line. It is 1 at
# the "knee", and falls to LEAST_PROBABILITY at `most`, the upper bound on the available power. The
# knee lies below the expected power:  knee = expected - KNEE_DEPTH · (most - expected).
KNEE_DEPTH, LEAST_PROBABILITY = 0.3, 0.15


class HeadroomPenalty:
    """Discounts the benefit of a higher cap by the probability that the unit can reach the cap.

    The discount adds  ½ · stiffness · (x - knee)²  to the cost of each unit whose cap x is above
    its "knee", the highest cap that the unit is assumed to reach for certain. Those units are
    picked from the last plan (the caps that were solved for at the previous step), so a unit that
    crosses its knee gets the right cost one step later.
    """

    def __init__(self, upper: Array) -> None:
        self._knee = upper.copy()

    def add_to_cost(
        self, hessian: Array, linear: Array, force: Array, plan: Array, outlook: Outlook
    ) -> tuple[Array, Array]:
        """Return the terms of the cost  ½ xᵀ hessian x - linearᵀ x  with the penalty added.

        `force` is the marginal benefit of raising each cap of the last `plan`. If no unit is
        penalised, the given arrays themselves are returned, so the planner can reuse the inverse of
        `hessian`.
        """
        terms = hessian.copy(), linear.copy()
        penalised = _add_penalty(outlook.expected, outlook.most, plan, force, self._knee, *terms)
        return terms if penalised else (hessian, linear)


@kernel
def _add_penalty(
    expected: Array,
    most: Array,
    plan: Array,
    force: Array,
    knee: Array,
    hessian: Array,
    linear: Array,
) -> bool:
    """Update `knee`, `hessian` and `linear` in place. Return whether any unit was penalised."""
    penalised = False
    for i in range(plan.size):
        above_knee, band = plan[i] >= knee[i], most[i] - expected[i]
        knee[i] = expected[i] - KNEE_DEPTH * band
        if above_knee and force[i] > 0.0 and band > 0.0:
            stiffness = (1.0 - LEAST_PROBABILITY) * force[i] / ((1.0 + KNEE_DEPTH) * band)
            hessian[i, i] += stiffness
            linear[i] += stiffness * knee[i]
            penalised = True
    return penalised

"""What a cap above the expected sun is worth, where it takes room from other units."""

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.solvers.adaptive.weather import Outlook

# The chance that the sun reaches a cap falls along a line: from 1 at the knee, which lies this
# share of the way to the most sun below the expected one, to LEAST_CHANCE at the most.
KNEE, LEAST_CHANCE = 0.3, 0.15


class Headroom:
    """A higher cap gains only if the sun reaches it. So the force that pulls it up counts by that
    chance, which adds  ½ · stiffness · (x - knee)²  to the cost of a unit that is above its knee.
    Which those are is taken from the last plan, so a unit that crosses it is right a step later.
    """

    def __init__(self, upper: Array) -> None:
        self._knee = upper.copy()

    def added(
        self, hessian: Array, pull: Array, force: Array, plan: Array, outlook: Outlook
    ) -> tuple[Array, Array]:
        """The cost ½ xᵀ hessian x - pullᵀx with that term."""
        terms = hessian.copy(), pull.copy()
        any_above = _stiffen(outlook.expected, outlook.most, plan, force, self._knee, *terms)
        return terms if any_above else (hessian, pull)


@kernel
def _stiffen(
    expected: Array,
    most: Array,
    plan: Array,
    force: Array,
    knee: Array,
    hessian: Array,
    pull: Array,
) -> bool:
    """Move the knees, and add the term to `hessian` and `pull`."""
    added = False
    for i in range(plan.size):
        above, band = plan[i] >= knee[i], most[i] - expected[i]
        knee[i] = expected[i] - KNEE * band
        if above and force[i] > 0.0 and band > 0.0:
            stiffness = (1.0 - LEAST_CHANCE) * force[i] / ((1.0 + KNEE) * band)
            hessian[i, i] += stiffness
            pull[i] += stiffness * knee[i]
            added = True
    return added

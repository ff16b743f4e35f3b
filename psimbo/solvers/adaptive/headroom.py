"""What a cap above the expected sun is worth, where it takes room from other units."""

import numpy as np
from scipy.linalg.lapack import dposv  # a third of the time of numpy's `solve`, at this size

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

    def cost(
        self, hessian: Array, centre: Array, plan: Array, outlook: Outlook
    ) -> tuple[Array, Array]:
        """The cost with this Hessian and minimum, as it is with that term."""
        force, hessian, pull = hessian @ (centre - plan), hessian.copy(), np.zeros(plan.size)
        sun = outlook.expected, outlook.most
        if not _stiffen(*sun, plan, centre, force, self._knee, hessian, pull):
            return hessian, centre
        return hessian, centre + dposv(hessian, pull)[1]


@kernel
def _stiffen(
    expected: Array,
    most: Array,
    plan: Array,
    centre: Array,
    force: Array,
    knee: Array,
    hessian: Array,
    pull: Array,
) -> bool:
    """Move the knees, add the term to `hessian`, and write its pull at the centre."""
    added = False
    for i in range(plan.size):
        above, band = plan[i] >= knee[i], most[i] - expected[i]
        knee[i] = expected[i] - KNEE * band
        if above and force[i] > 0.0 and band > 0.0:
            stiffness = (1.0 - LEAST_CHANCE) * force[i] / ((1.0 + KNEE) * band)
            hessian[i, i] += stiffness
            pull[i], added = stiffness * (knee[i] - centre[i]), True
    return added

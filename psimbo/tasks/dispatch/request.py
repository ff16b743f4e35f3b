"""The import that a site is asked to follow, in the form in which an instance stores it."""

from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.instance import Instance

PART = "dispatch"  # the name under which an instance holds the request
# The smallest value of `Request.miss_scale`, as a fraction of the site's rating. It keeps the score
# finite when no deviation from the schedule is requested.
MIN_MISS_SCALE = 0.01


@dataclass(frozen=True)
class Request:
    """The scheduled import and its upper limit, in kW.

    The import's reference is min(schedule - capacity × signal, ceiling).
    """

    schedule: Array  # the planned import at each step
    ceiling: Array  # the import's upper limit at each step; infinite while the import is not capped
    rating: Array  # a scalar: the sum of the units' active power ratings

    def miss_scale(self, reference: Array) -> float:
        """Return the power in kW that normalises mean(|import - reference|) in a run's score.

        That power is max(mean(|reference - schedule|), MIN_MISS_SCALE × rating).
        """
        return max(
            float(np.abs(reference - self.schedule).mean()), MIN_MISS_SCALE * float(self.rating)
        )


def read_request(instance: Instance) -> Request:
    """Return the request that an instance of this task holds."""
    return Request(**instance.parts[PART])

"""What a site is asked to import, as an instance stores it."""

from dataclasses import dataclass

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.instance import Instance

PART = "dispatch"  # the name under which an instance holds the request
LEAST_ASKED = 0.01  # of the site's rating: a miss is judged against no less than this


@dataclass(frozen=True)
class Request:
    """What the PCC's reference is made of, in kW of import at each step."""

    schedule: Array
    ceiling: Array  # infinite outside an event
    rating: Array  # scalar: the active power of all units together

    def scale(self, reference: Array) -> float:
        """What a mean miss is a share of: the mean change from the schedule that is asked for."""
        return max(
            float(np.abs(reference - self.schedule).mean()), LEAST_ASKED * float(self.rating)
        )


def read_request(instance: Instance) -> Request:
    """Return the request that an instance of this task holds."""
    return Request(**instance.parts[PART])

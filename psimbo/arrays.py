"""The array type that the whole package uses, and a helper for Boolean arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def stretches(flags: ArrayLike) -> Array:
    """Return a row of indices [start, stop) for each stretch of consecutive true `flags`."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)

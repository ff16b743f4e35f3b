"""Express a branch's loading as several outputs, called facets, on which a controller sets limits.

A loading is the norm of a branch's active and reactive flow, so its limit is a circle in the P-Q
plane. No single fixed slope describes a norm: as Q rises, the loading falls until Q = 0, and then
grows. The controller's model therefore replaces the circle by a regular octagon, as is usual in
linear optimal power flow. One output describes each pair of opposite sides, so a branch has four
outputs:

    y_j = (P cos φ_j + Q sin φ_j) · k,    -limit ≤ y_j ≤ limit

Here φ_j is the direction of the normal to side j. All four outputs have the same factor k, which
lies between 1 and 1.08 and is chosen so that the largest |y_j| equals the measured loading.
Feedback thus enforces the true circle, and the octagon only tells the controller which way to move.

In this module, a complex loading is (P + jQ) / rating.
"""

import numpy as np

from psimbo.arrays import Array

# The directions φ_j of the sides' normals, in radians. A corner lies at unity power factor, where
# the branch carries the most active power.
FACET_ANGLES = np.radians([22.5, -22.5, 67.5, -67.5])


def facets(loadings: Array, angles: Array) -> Array:
    """Return the facets of complex loadings. The last axis of `loadings` indexes the branches.

    The result has all branches' facets for the first angle, then all for the second, and so on.
    """
    projections = (loadings[..., None, :] * np.exp(-1j * angles)[:, None]).real
    largest = np.abs(projections).max(axis=-2, keepdims=True)
    scaled = projections / np.where(largest > 0.0, largest, 1.0) * np.abs(loadings)[..., None, :]
    return np.asarray(scaled.reshape(*loadings.shape[:-1], angles.size * loadings.shape[-1]))


def model_slopes(derivatives: Array, angles: Array) -> Array:
    """Return the facets' rows of the controller's fixed sensitivity matrix.

    `derivatives` holds the sensitivity of the complex loadings to the set-points, with a row for
    each branch. The same rows are used at every power factor. They are exact for a change of active
    power at unity power factor.
    """
    corner = np.cos(angles).max()  # This is 1 / k at unity power factor.
    return np.vstack([(derivatives * np.exp(-1j * angle)).real for angle in angles]) / corner


def local_slopes(loadings: Array, derivatives: Array, angles: Array) -> Array:
    """Return the facets' rows of a sensitivity matrix that is valid only near `loadings`.

    The rows describe the tangent to each branch's circle at its present flow. `derivatives` holds
    the sensitivity of each loading's magnitude to the set-points.
    """
    shares = facets(np.exp(1j * np.angle(loadings)), angles)
    return np.asarray(shares[:, None] * np.tile(derivatives, (angles.size, 1)))


def combine_ends(ends: Array) -> Array:
    """Return each branch's complex loading, given those of the flows into its two ends.

    The first axis of `ends` indexes the two ends. The result has the magnitude of the more heavily
    loaded end. Its angle is that of the mean flow from the first end to the second, so the angle
    does not jump when the heavier loading passes from one end to the other.
    """
    return np.asarray(np.abs(ends).max(axis=0) * np.exp(1j * np.angle(ends[0] - ends[1])))

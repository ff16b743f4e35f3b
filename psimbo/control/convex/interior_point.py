"""Guess which limits bind in a large problem, by an interior-point method.

An active-set method such as DAQP's takes an iteration for each limit that binds. When the outputs'
limits are hard to meet, nearly every set-point ends at a bound, and that takes thousands of
iterations. Mehrotra's predictor-corrector method takes a few dozen, whatever binds. Its answer is
only a guess, which the callers make exact with an active-set method.

Moves are as in polytope.py. `box` and `ends` hold the lower and the upper limits of the move and of
`matrix @ move`. No entry of the move may be fixed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psimbo.arrays import Array

ITERATIONS = 80
GAP = 1e-13  # the duality gap at which it stops, as a share of the cost
WIDEST = 1e3  # stands in for a bound that is further off, in the unit of the move
TO_BOUNDARY = 0.995  # the share of the way to the nearest limit that a step may go
REGULARISATION = 1e-13  # keeps Newton's equations positive definite in spite of rounding
ROWS_AT_ONCE = 60  # the number of limits that it starts with, and that it may always add
SIGNS = np.array([-1.0, 1.0])  # these turn a lower and an upper limit into an upper one


class Cost(NamedTuple):
    """The cost ½ Σ curvature · move² + pullᵀmove + ‖the rows' violations‖² / (2 · softness)."""

    curvature: Array | float
    pull: Array | float
    softness: float


class Guess(NamedTuple):
    move: Array  # exactly at each bound that seems to bind
    binding: Array  # whether each row's lower and upper limit seems to bind, shaped like `ends`


def minimise(cost: Cost, matrix: Array, box: Array, ends: Array, likely: Array) -> Guess:
    """Minimise `cost` over the box. It works with the limits that are marked as `likely` to bind,
    and adds others only when an iterate breaks them, so rows with room cost little."""
    with np.errstate(all="ignore"):  # a breakdown only ends the iterations early
        method = _Iterate(cost, matrix, box, ends, likely)
        for _ in range(ITERATIONS):
            if not method.step() or (not method.add_broken_limits() and method.converged()):
                break
    return method.guess()


class _Iterate:
    """The limits in use read  normals @ move ≤ heights. `slack` and `dual` hold the distance to,
    and the multiplier of, each lower bound, then each upper bound, and then each limit in use."""

    def __init__(self, cost: Cost, matrix: Array, box: Array, ends: Array, likely: Array) -> None:
        self._cost, self._matrix, self._box, self._ends = cost, matrix, box, ends
        self._size = size = matrix.shape[1]
        self._lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix)) + np.finfo(float).tiny
        lower, upper = np.clip(box, -WIDEST, WIDEST)
        self._move, half = (lower + upper) / 2.0, (upper - lower) / 2.0
        self._used = np.zeros(0, int)  # as indices of the flattened `ends`
        self._normals, self._heights = np.zeros((0, size)), np.zeros(0)
        beyond = self._beyond()
        self._use(np.union1d(np.flatnonzero(likely), self._nearest_unused(beyond, ROWS_AT_ONCE)))

        # Start in the middle of the box, with multipliers of the size that the violations suggest.
        beyond, margin = beyond[self._used], 0.1 * np.abs(self._normals) @ half + GAP
        stiffness = np.mean(cost.curvature)
        give = max(cost.softness, beyond.size / stiffness if stiffness else 0.0)
        prices = (np.maximum(beyond, 0.0) + margin) / give
        room, slope = np.maximum(cost.softness * prices - beyond, margin), self._slope(prices)
        extra = (np.abs(slope) @ half + prices @ room) / (size + prices.size) / half
        self._slack = np.concatenate([half, half, room])
        holding = np.maximum([slope, -slope], 0.0) + extra
        self._dual = np.append(holding, prices)
        self._binding, self._all_met = np.zeros(self._slack.size, bool), False

    def step(self) -> bool:
        """Take one predictor-corrector step. Return False if rounding leaves none to take."""
        cost, size, slack, dual = self._cost, self._size, self._slack, self._dual
        prices, ratio = dual[2 * size :], dual / slack
        stiffness = cost.curvature + ratio[:size] + ratio[size : 2 * size]
        solve = _factorise(self._normals, stiffness, cost.softness + 1.0 / ratio[2 * size :])
        if solve is None:
            return False
        slope = self._slope(prices)
        miss = self._normals @ self._move - self._heights - cost.softness * prices

        def towards(products: Array) -> tuple[Array, Array, float]:
            """Return Newton's step to slack · dual = products, and the longest share of it."""
            aim = products / slack
            move, price = solve(
                aim[:size] - aim[size : 2 * size] - slope, miss + products[2 * size :] / prices
            )
            room = (aim[2 * size :] - prices - price) / ratio[2 * size :]
            slack_step = np.concatenate([move, -move, room])
            dual_step = aim - dual - ratio * slack_step
            dual_step[2 * size :] = price
            shrinking = np.maximum(-slack_step / slack, -dual_step / dual).max(initial=TO_BOUNDARY)
            return slack_step, dual_step, TO_BOUNDARY / shrinking

        slack_step, dual_step, share = towards(np.zeros(slack.size))
        binding = slack_step / slack < dual_step / dual  # Tapia's indicator, which needs no scale
        gap, predicted = slack @ dual, (slack + share * slack_step) @ (dual + share * dual_step)
        centred = (predicted / gap) ** 3 * gap / slack.size
        slack_step, dual_step, share = towards(centred - share * slack_step * dual_step)
        if not np.isfinite(share * (slack_step @ dual_step)):
            return False
        self._slack, self._dual = slack + share * slack_step, dual + share * dual_step
        self._move, self._binding = self._move + share * slack_step[:size], binding
        return True

    def add_broken_limits(self) -> bool:
        """Put the worst of the broken limits to use. Return whether there were any."""
        beyond = self._beyond()
        self._all_met = not (beyond > 0.0).any()
        broken = int(np.count_nonzero(np.delete(beyond, self._used) > 0.0))
        if not broken:
            return False
        new = self._nearest_unused(beyond, min(2 * broken, max(ROWS_AT_ONCE, self._used.size // 2)))
        self._use(new)
        product = self._slack @ self._dual / self._slack.size
        room = np.maximum(np.abs(beyond[new]), np.sqrt(product * self._cost.softness))
        self._slack = np.append(self._slack, room)
        self._dual = np.append(self._dual, product / room)
        self._binding = np.append(self._binding, np.zeros(new.size, bool))
        return True

    def converged(self) -> bool:
        cost, move, prices = self._cost, self._move, self._dual[2 * self._size :]
        if self._all_met and not np.any(cost.curvature):  # only violations count, and none is left
            self._binding[:] = False
            return True
        own = np.sum(cost.curvature * move**2 + np.abs(cost.pull * move))
        return bool(self._slack @ self._dual < GAP * (own + cost.softness * prices @ prices))

    def guess(self) -> Guess:
        held, binding = self._binding[: 2 * self._size].reshape(2, -1), np.zeros(self._ends.size)
        held = held & (np.abs(self._box) <= WIDEST)
        binding[self._used] = self._binding[2 * self._size :]
        move = np.select(list(held), list(self._box), np.clip(self._move, *self._box))
        return Guess(move, binding.reshape(2, -1) > 0.0)

    def _slope(self, prices: Array) -> Array:
        return self._cost.curvature * self._move + self._cost.pull + prices @ self._normals

    def _beyond(self) -> Array:
        """Return by how much the move breaks each limit of the flattened `ends`."""
        return np.ravel(SIGNS[:, None] * (self._matrix @ self._move - self._ends))

    def _nearest_unused(self, beyond: Array, count: int) -> Array:
        """Return the unused limits that are broken the most, or are nearest to it."""
        distance = -beyond / np.tile(self._lengths, 2)
        distance[self._used] = np.inf
        nearest = np.argsort(distance)[:count]
        return np.asarray(nearest[distance[nearest] < WIDEST * self._size])

    def _use(self, limits: Array) -> None:
        side, row = np.divmod(limits, len(self._matrix))
        self._used = np.append(self._used, limits)
        self._normals = np.vstack([self._normals, SIGNS[side, None] * self._matrix[row]])
        self._heights = np.append(self._heights, SIGNS[side] * self._ends[side, row])


def _factorise(
    normals: Array, stiffness: Array, give: Array
) -> Callable[[Array, Array], tuple[Array, Array]] | None:
    """Return a function that solves these equations for x and y, or None if they are singular:

        stiffness · x + normalsᵀ y = force,    give · y - normals @ x = miss

    The longer of x and y is eliminated, and the rest is solved by Cholesky's method.
    """
    from scipy.linalg.lapack import dpotrf, dpotrs

    few_rows = 0 < give.size <= stiffness.size
    scaled = normals * stiffness**-0.5 if few_rows else normals.T * give**-0.5
    system = scaled @ scaled.T
    diagonal = (1.0 + REGULARISATION) * system.diagonal() + (give if few_rows else stiffness)
    np.fill_diagonal(system, diagonal)
    factor, failed = dpotrf(system.T, lower=True, overwrite_a=True, clean=False)

    def solve(force: Array, miss: Array) -> tuple[Array, Array]:
        if few_rows:
            y = dpotrs(factor, miss + normals @ (force / stiffness), lower=True)[0]
            return (force - y @ normals) / stiffness, y
        x = dpotrs(factor, force - (miss / give) @ normals, lower=True)[0]
        return x, (miss + normals @ x) / give

    return None if failed else solve

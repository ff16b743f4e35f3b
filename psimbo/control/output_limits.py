"""Limits on measured outputs, such as voltages, as a convex set of set-points."""

from functools import cached_property
from typing import Any

import daqp
import numpy as np
from numpy.typing import ArrayLike
from tvopt import sets

from psimbo.arrays import Array
from psimbo.control import conic, vectors
from psimbo.jit import kernel

# Distances below are relative to the size of the set-points.
ACCURACY = 1e-11  # to which DAQP meets the limits
SLACK = 1e-9  # a point that is no further outside counts as inside
PROXIMAL = 1e-8  # the weight that makes the problem of the least violation strictly convex
ROUNDS = 20  # of that problem, each from the last one's answer
FAR = 1e30  # DAQP's infinity


class OutputLimits(sets.Set):
    """lower ≤ x ≤ upper and low ≤ measured + sensitivity @ (x - at) ≤ high.

    `measured` holds m outputs as they were with the n set-points `at`, and `sensitivity` is their
    (m, n) derivative. Each bound is a number or a vector, and may be infinite.

    If no point meets it all, `empty` is true. A projection then keeps the box, makes the sum of
    the outputs' squared violations as small as it can be, and is the nearest point that does so.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        sensitivity: ArrayLike,
        measured: ArrayLike,
        at: ArrayLike,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
    ) -> None:
        self.sensitivity = _numbers("sensitivity", sensitivity, 2)
        if self.sensitivity.ndim != 2 or not self.sensitivity.shape[1]:
            raise ValueError("sensitivity must be a matrix, with a row for each output")
        if not vectors.finite(self.sensitivity.ravel()):
            raise ValueError("sensitivity is not finite")
        outputs, size = self.sensitivity.shape
        self.shape, self.ndim, self.size = (size, 1), 2, size
        self.lower, self.upper = _bounds(("lower", "upper"), lower, upper, size)
        self.low, self.high = _bounds(("low", "high"), low, high, outputs)
        self.measured, self.at = _vector("measured", measured, outputs), _vector("at", at, size)
        self.offset = self.measured - self.sensitivity @ self.at  # the outputs at x = 0

        # Rows of length 1 measure every limit by its distance in x.
        self.lengths = np.sqrt(np.einsum("ij,ij->i", self.sensitivity, self.sensitivity))
        self._rows = self.sensitivity / np.where(self.lengths > 0.0, self.lengths, 1.0)[:, None]

    def changed(self, **changes: Array) -> "OutputLimits":
        """The set with other bounds or another measurement. These flat arrays are not checked."""
        other = object.__new__(OutputLimits)
        other.__dict__ = self.__dict__ | changes
        other.__dict__.pop("_attainable", None)
        if "measured" in changes or "at" in changes:
            other.offset = other.measured - other.sensitivity @ other.at
        return other

    def outputs(self, x: ArrayLike) -> Array:
        """What the outputs would be with the set-points `x`, by the linear model."""
        return np.asarray(self.offset + self.sensitivity @ np.reshape(x, self.size))

    def contains(self, x: ArrayLike) -> bool:
        point = np.array(x, float).reshape(self.size)
        slack = SLACK * max(np.abs(point).max(), np.abs(self.at).max())
        in_box = (self.lower - slack <= point).all() and (point <= self.upper + slack).all()
        outputs, room = self.outputs(point), slack * self.lengths + 1e-14 * np.abs(self.measured)
        return bool(
            in_box and (self.low - room <= outputs).all() and (outputs <= self.high + room).all()
        )

    @property
    def empty(self) -> bool:
        """Whether no set-point in the box meets the limits on the outputs."""
        start = np.minimum(np.maximum(self.at, self.lower), self.upper)
        found = self._solve(start, start, None, self.low, self.high)
        if found is None:
            return not self.contains(self._attainable[0])
        beyond = (self.offset < self.low) | (self.offset > self.high)
        return bool((beyond & (self.lengths == 0.0)).any())  # `_solve` passes over those

    def projection(self, x: ArrayLike, hessian: ArrayLike | None = None) -> Array:
        """The nearest point as an (n, 1) column, in the metric of `hessian` if that is given."""
        centre = np.array(x, float).reshape(self.size)
        metric = None if hessian is None else _metric(hessian, self.size)
        return self.nearest(centre, metric).reshape(self.shape)

    def nearest(self, centre: Array, hessian: Array | None = None) -> Array:
        """`projection`, for and as a flat array of floats, and with no checks."""
        start = np.minimum(np.maximum(centre, self.lower), self.upper)
        if not vectors.finite(centre):
            return np.asarray(start)
        found = self._solve(centre, start, hessian, self.low, self.high)
        if found is None:
            best, low, high = self._attainable
            found = self._solve(centre, best, hessian, low, high)
            return best.copy() if found is None else found
        return found

    def constraints(self, x: Any, unit: float) -> list[Any]:
        """For cvxpy: that `unit` · x is in the set."""
        _, low, high = self._attainable
        scale = unit * np.where(self.lengths > 0.0, self.lengths, 1.0)
        bounds = ((low - self.offset) / scale, (high - self.offset) / scale)
        box = conic.between(x, self.lower / unit, self.upper / unit)
        return box + conic.between(self._rows @ x, *bounds)

    def _solve(
        self, centre: Array, start: Array, hessian: Array | None, low: Array, high: Array
    ) -> Array | None:
        """By DAQP, for the move from `start`, which is in the box. None if it finds no point."""
        room = np.empty((2, self.size + low.size))
        broken, unit = _room(
            self._rows, self.lengths, self.offset, self.lower, self.upper, low, high, start, room
        )
        if not broken and hessian is None and low is self.low:
            return start
        metric = np.eye(self.size) if hessian is None else hessian / hessian.diagonal().max()
        pull = metric @ (start - centre) / unit
        move, _, status, _ = daqp.solve(
            metric, pull, self._rows, room[1], room[0], primal_tol=ACCURACY
        )
        if status != 1:
            return None
        x = np.empty(self.size)
        _moved(start, move, unit, self.lower, self.upper, x)
        return x

    @cached_property
    def _attainable(self) -> tuple[Array, Array, Array]:
        """A point of the least violation, and the output limits widened just enough to hold it."""
        x = np.clip(self.at, self.lower, self.upper)
        for _ in range(ROUNDS):
            x, before = self._less_violating(x), x
            if np.abs(x - before).max() <= SLACK * np.abs(x).max():
                break
        outputs, slack = self.outputs(x), 0.1 * SLACK * np.abs(x).max() * self.lengths
        return x, np.minimum(self.low, outputs - slack), np.maximum(self.high, outputs + slack)

    def _less_violating(self, start: Array) -> Array:
        """Minimise Σ violation² + PROXIMAL · ‖move‖², with a variable for each violation."""
        room = np.empty((2, self.size + self.low.size))
        bounds = (self.lower, self.upper, self.low, self.high)
        broken, unit = _room(self._rows, self.lengths, self.offset, *bounds, start, room)
        if not broken:
            return start
        box, limits = room[:, : self.size], room[:, self.size :]
        # Only the rows that some point of the box breaks need one.
        reach = np.abs(self._rows) @ np.abs(box).max(axis=0)
        rows = np.flatnonzero(np.minimum(-limits[0], limits[1]) < np.minimum(reach, FAR))
        weights = self.lengths[rows] / self.lengths[rows].max()
        # In variables that make the metric the identity.
        shrink = np.sqrt(PROXIMAL)
        matrix = np.hstack([weights[:, None] * self._rows[rows], -shrink * np.eye(rows.size)])
        lengths = np.linalg.norm(matrix, axis=1)
        free = np.outer([-FAR, FAR], np.ones(rows.size))  # DAQP fails on some bounds without all
        lower, upper = np.hstack([box, free, limits[:, rows] * weights / lengths])
        count = matrix.shape[1]
        move, _, status, _ = daqp.solve(
            np.eye(count),
            np.zeros(count),
            matrix / lengths[:, None],
            upper,
            lower,
            primal_tol=ACCURACY,
        )
        x = start.copy()
        if status == 1:
            _moved(start, move, unit, self.lower, self.upper, x)
        return x


def _numbers(name: str, value: ArrayLike, ndmin: int = 0) -> Array:
    try:
        return np.array(value, float, ndmin=ndmin, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def _vector(name: str, value: ArrayLike, size: int, bound: bool = False) -> Array:
    vector = _numbers(name, value)
    if bound and vector.size == 1:
        return np.full(size, vector.item())
    if vector.size != size or (vector.ndim > 1 and size not in vector.shape):
        raise ValueError(f"{name} has shape {vector.shape}, where sensitivity needs ({size},)")
    vector = vector.ravel()
    if not (bound or vectors.finite(vector)):
        raise ValueError(f"{name} is not finite")
    return vector


def _bounds(
    names: tuple[str, str], low: ArrayLike, high: ArrayLike, size: int
) -> tuple[Array, Array]:
    below, above = _vector(names[0], low, size, True), _vector(names[1], high, size, True)
    if not _ordered(below, above):
        raise ValueError(f"{names[0]} must not exceed {names[1]}, and neither may be NaN")
    return below, above


def _metric(hessian: ArrayLike, size: int) -> Array:
    matrix = _numbers("hessian", hessian, 2)
    if matrix.shape == (size, size) and np.isfinite(matrix).all():
        matrix = (matrix + matrix.T) / 2.0
        if np.linalg.eigvalsh(matrix)[0] > 0.0:
            return matrix
    raise ValueError(f"hessian must be a positive definite matrix of shape ({size}, {size})")


@kernel
def _ordered(low: Array, high: Array) -> bool:
    for i in range(low.size):  # noqa: SIM110 (numba compiles no generator expressions)
        if not (low[i] <= high[i] and low[i] < np.inf and high[i] > -np.inf):
            return False
    return True


@kernel
def _room(
    rows: Array,
    lengths: Array,
    offset: Array,
    lower: Array,
    upper: Array,
    low: Array,
    high: Array,
    start: Array,
    room: Array,
) -> tuple[bool, float]:
    """How far `start` may move down and up, first in the box and then along each row, in a unit of
    its own size. Return whether it breaks an output's limit, and that unit."""
    size, unit, broken = start.size, 0.0, False
    for j in range(size):
        room[0, j], room[1, j] = lower[j] - start[j], upper[j] - start[j]
        unit = max(unit, abs(start[j]))
    for i in range(low.size):
        below, above = -np.inf, np.inf  # nothing can be done for an output that nothing moves
        if lengths[i] > 0.0:
            along = 0.0
            for j in range(size):
                along += rows[i, j] * start[j]
            below = (low[i] - offset[i]) / lengths[i] - along
            above = (high[i] - offset[i]) / lengths[i] - along
        room[0, size + i], room[1, size + i] = below, above
        broken = broken or below > 0.0 or above < 0.0
    width = 0.0
    for j in range(size):
        width = max(width, upper[j] - lower[j])
    for i in range(size, size + low.size):
        unit = max(unit, min(max(room[0, i], -room[1, i]), width))
    unit = unit or 1.0
    for i in range(size + low.size):
        room[0, i], room[1, i] = max(room[0, i] / unit, -FAR), min(room[1, i] / unit, FAR)
    return broken, unit


@kernel
def _moved(start: Array, move: Array, unit: float, lower: Array, upper: Array, x: Array) -> None:
    """A set-point within rounding of a limit gets that very limit, which means "not curtailed"."""
    near = 10.0 * ACCURACY * unit
    for j in range(x.size):
        value = start[j] + unit * move[j]
        x[j] = (
            upper[j]
            if value >= upper[j] - near
            else lower[j]
            if value <= lower[j] + near
            else value
        )

"""Limits on measured outputs, such as voltages, as a convex set of set-points."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tvopt import sets

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import conic, polytope, violation
from psimbo.control.convex.polytope import ACCURACY, FAR, NOISE, SLACK
from psimbo.jit import kernel, summing_kernel

ROUNDING = 1e-11  # a row that moves its output by no more than this share of it counts as zero
UNBOUNDED = 1e4  # in that test, a set-point x with no bound spans this many times max(|x|, 1)
LEAST = 1e-6  # a violation must be proved to be within this share of the least
THICKER = (1e-7, 1e-6, 1e-8)  # margins on the limits, as shares of the set-points' size
SATURATED = 0.75  # the share of the set-points that counts as most of them
CLEAR = 1e-6  # a proved violation, over the set-points' size, that no rounding explains
SMALLEST = 1e-4  # an answer below this share of its start's size has lost too many digits
STRONGEST = 1e100  # a point is brought this near, in the set-points' sizes, so nothing overflows
UNSOLVED = (
    "no solver's answer for these output limits passed its check. Leave out outputs that nearly "
    "repeat others, or give all set-points one unit"
)


class Attainable(NamedTuple):
    """The limits that hold just the points of the least violation, and one such point."""

    lower: Array
    upper: Array
    low: Array
    high: Array
    point: Array
    empty: bool


class OutputLimits(sets.Set):
    """lower ≤ x ≤ upper and low ≤ measured + sensitivity @ (x - at) ≤ high.

    `measured` holds m outputs as they were with the n set-points `at`, and `sensitivity` is their
    (m, n) derivative. Each bound is a number or a vector, and may be infinite.

    If no point meets it all, `empty` is true. A projection then keeps the box, makes the sum of
    the outputs' squared violations as small as it can be, and is the nearest point that does so.

    A row of `sensitivity` that moves its output only by rounding counts as zero, and has a 0 in
    `lengths`.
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
        self._norms = np.sqrt(np.einsum("ij,ij->i", self.sensitivity, self.sensitivity))
        self._rows = self.sensitivity / np.where(self._norms > 0.0, self._norms, 1.0)[:, None]
        self._weigh()

    def changed(self, **changes: Array) -> "OutputLimits":
        """The set with other bounds or another measurement. These flat arrays are not checked."""
        other = object.__new__(OutputLimits)
        other.__dict__ = self.__dict__ | changes
        other.__dict__.pop("_attainable", None)
        if "measured" in changes or "at" in changes:
            other.offset = other.measured - other.sensitivity @ other.at
        other._weigh()
        return other

    def outputs(self, x: ArrayLike) -> Array:
        """What the outputs would be with the set-points `x`, by the linear model."""
        return np.asarray(self.offset + self.sensitivity @ np.reshape(x, self.size))

    def contains(self, x: ArrayLike) -> bool:
        point = np.array(x, float).reshape(self.size)
        return vectors.finite(point) and not self._stuck and self._holds(point)

    @property
    def empty(self) -> bool:
        """Whether no set-point in the box meets the limits on the outputs."""
        if self._stuck:
            return True
        found = self._solve(self.at, self.at, None, self, polytope.quick_answers)
        return found is None and self._attainable.empty

    @conic.described
    def projection(self, x: ArrayLike, hessian: ArrayLike | None = None) -> Array:
        """The nearest point as an (n, 1) column, in the metric of `hessian` if that is given."""
        centre = _numbers("the point to project", x).reshape(self.size)
        if not vectors.finite(centre):
            raise ValueError("the point to project is not finite")
        metric = None if hessian is None else _metric(hessian, self.size)
        return self.nearest(centre, metric).reshape(self.shape)

    def nearest(self, centre: Array, hessian: Array | None = None) -> Array:
        """`projection`, for and as a flat array of floats. Its arguments are not checked, but its
        answer is. A `centre` that is not finite gives NaN, by which a solver shows it diverged."""
        if not vectors.finite(centre):
            return np.full(self.size, np.nan)
        if not self._saturated(centre):
            found = self._solve(centre, centre, hessian, self, polytope.quick_answers)
            if found is not None:
                return found
        wider = self._attainable
        if wider.empty and vectors.equal(wider.lower, wider.upper):
            return wider.point.copy()  # no other point has the least violation
        if wider.empty and self.size >= polytope.MANY_SET_POINTS:
            found = self._nearest_of_many(centre, hessian)
            if found is not None:
                return found
        for limits in (wider,) if wider.empty else (self, wider):
            for near in (centre, wider.point):
                found = self._solve(centre, near, hessian, limits, polytope.answers)
                if found is not None:
                    return found
        raise ValueError(UNSOLVED)

    def constraints(self, x: Any, unit: float) -> list[Any]:
        """For cvxpy: that `unit` · x is in the set."""
        wider, moved = self._attainable, self.lengths > 0.0
        scale = unit * np.where(moved, self.lengths, 1.0)
        low = np.where(moved, (wider.low - self.offset) / scale, -np.inf)
        high = np.where(moved, (wider.high - self.offset) / scale, np.inf)
        box = conic.between(x, self.lower / unit, self.upper / unit)
        return box + conic.between(self._rows @ x, low, high)

    def _saturated(self, centre: Array) -> bool:
        """Return whether most of many set-points are at a bound that `centre` is not at, and still
        break a limit. The answer then lies near them, where DAQP's first try would not get."""
        if self.size < polytope.MANY_SET_POINTS:
            return False
        held = (self.at <= self.lower) & (centre > self.lower)
        held |= (self.at >= self.upper) & (centre < self.upper)
        within = (self.low <= self.measured) & (self.measured <= self.high)
        return bool(held.mean() > SATURATED and not within.all())

    def _nearest_of_many(self, centre: Array, hessian: Array | None) -> Array | None:
        """Project on the points of least violation, for many set-points. Hundreds of nearly
        parallel limits can leave that set too thin to solve on. It is then thickened a little, and
        the answer counts if its violation is still within LEAST of the least."""
        least = self._attainable
        outputs, allowed = self.outputs(least.point), (1.0 + LEAST) * self._violation(least.point)
        for share in (0.0, *THICKER):
            slack = share * np.abs(least.point).max() * self.lengths
            low, high = (
                np.minimum(least.low, outputs - slack),
                np.maximum(least.high, outputs + slack),
            )
            limits = least._replace(low=low, high=high)
            found = self._solve(centre, centre, hessian, limits, polytope.large_answers)
            if found is not None and (not share or self._violation(found) <= allowed):
                return found
        return None

    def _violation(self, x: Array) -> float:
        """Return the length of the violations of the outputs that the set-points can move."""
        outputs = self.outputs(x)
        excess = outputs - np.clip(outputs, self.low, self.high)
        return float(np.linalg.norm(excess[self.lengths > 0.0]))

    def _weigh(self) -> None:
        self.lengths = self._norms.copy()
        bounds = (self.lower, self.upper, self.low, self.high)
        self._stuck = _drop_rounding(
            self.sensitivity, self.measured, self.at, *bounds, self.lengths
        )

    def _holds(self, point: Array) -> bool:
        """Whether `point` meets the box, and the limits of the outputs that it can move."""
        slack = SLACK * max(np.abs(point).max(), np.abs(self.at).max())
        in_box = (self.lower - slack <= point).all() and (point <= self.upper + slack).all()
        outputs, room = self.outputs(point), slack * self.lengths + NOISE * np.abs(self.measured)
        met = (self.low - room <= outputs) & (outputs <= self.high + room)
        return bool(in_box and (met | (self.lengths == 0.0)).all())

    def _around(
        self, near: Array, limits: "OutputLimits | Attainable"
    ) -> tuple[Array, Array, bool, float]:
        """The box's point next to `near`, and what `_room` says of it."""
        start, room = np.empty(self.size), np.empty((2, self.size + self.lengths.size))
        bounds = (limits.lower, limits.upper, limits.low, limits.high)
        model = (self._rows, self.lengths, self.offset, self.at)
        broken, unit = _room(*model, *bounds, near, start, room)
        return start, room, broken, unit

    def _solve(
        self,
        centre: Array,
        near: Array,
        hessian: Array | None,
        limits: "OutputLimits | Attainable",
        method: Callable[..., polytope.Answers],
    ) -> Array | None:
        """The nearest point, as a move from `near`. None if no answer passes the checks."""
        start, room, broken, unit = self._around(near, limits)
        if not broken and hessian is None and near is centre:
            return start
        metric = _identity(self.size) if hessian is None else hessian / hessian.diagonal().max()
        pull, x = np.empty(self.size), np.empty(self.size)
        _pull(metric, start, centre, unit, pull)
        problem = (metric, pull, self._rows, room)
        for found in method(*problem):
            bounds = (limits.lower, limits.upper, self.at)
            if polytope.optimal(*problem, *found) and _moved(
                start, found[0], unit, *bounds, self._rows, room, x
            ):
                return x
        return None

    @cached_property
    def _attainable(self) -> Attainable:
        """It is called empty only with a proof, and not empty only with a point that is inside."""
        start, room, broken, unit = self._around(self.at, self)
        if not broken:
            return self._widened(start)
        tried = []
        # Whether it is empty does not depend on the weights, and equal ones hide no weak row.
        for weights in (self.lengths, np.ones(self.lengths.size)):
            tried.append(violation.least(self._rows, room, weights))
            if tried[-1].bound > CLEAR:
                break
            if self._holds(x := self._reached(start, unit, tried[-1].move)):
                return self._widened(x)
        least, proof = tried[0], tried[-1]
        if proof.bound > 0.0 and least.violation <= (1 + LEAST) * max(least.bound, 0.0) + SLACK:
            return self._widened(self._reached(start, unit, least.move), least.pinned, empty=True)
        raise ValueError(UNSOLVED)

    def _reached(self, start: Array, unit: float, move: Array) -> Array:
        """A move to an end of the box reaches that very end."""
        x = np.clip(start + unit * move, self.lower, self.upper)
        x = np.where(move == (self.lower - start) / unit, self.lower, x)
        return np.where(move == (self.upper - start) / unit, self.upper, x)

    def _widened(self, x: Array, pinned: Array | bool = False, empty: bool = False) -> Attainable:
        outputs = self.outputs(x)
        slack = 0.1 * SLACK * np.abs(x).max() * self.lengths + 0.1 * NOISE * np.abs(self.offset)
        low, high = np.minimum(self.low, outputs - slack), np.maximum(self.high, outputs + slack)
        lower, upper = np.where(pinned, x, self.lower), np.where(pinned, x, self.upper)
        return Attainable(lower, upper, low, high, x, empty)


@lru_cache(maxsize=4)
def _identity(size: int) -> Array:
    return np.eye(size)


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
def _drop_rounding(
    sensitivity: Array,
    measured: Array,
    at: Array,
    lower: Array,
    upper: Array,
    low: Array,
    high: Array,
    lengths: Array,
) -> bool:
    """Zero the length of each row by which set-points of the box's size move the output only by
    rounding. That holds in any units. Return whether such an output is beyond its limits."""
    stuck = False
    for i in range(lengths.size):
        allowed = min(max(measured[i], low[i]), high[i])
        reach, rounding = 0.0, ROUNDING * max(abs(measured[i]), abs(allowed))
        for j in range(at.size):
            span = max(abs(lower[j]), abs(upper[j]), abs(at[j]))
            if span >= FAR:
                span = UNBOUNDED * max(abs(at[j]), 1.0)
            reach += abs(sensitivity[i, j]) * span
            if reach > rounding:
                break
        if reach <= rounding or lengths[i] == 0.0:
            lengths[i] = 0.0
            stuck = stuck or abs(measured[i] - allowed) > NOISE * abs(measured[i])
    return stuck


@kernel
def _room(
    rows: Array,
    lengths: Array,
    offset: Array,
    at: Array,
    lower: Array,
    upper: Array,
    low: Array,
    high: Array,
    near: Array,
    start: Array,
    room: Array,
) -> tuple[bool, float]:
    """Clip `near` to the box, as `start`. Find how far that may move down and up, first in the box
    and then along each row, in a unit of its own size. Return whether it breaks an output's limit,
    and that unit."""
    size, unit, broken = start.size, 0.0, False
    for j in range(size):
        start[j] = min(max(near[j], lower[j]), upper[j])
        room[0, j], room[1, j] = lower[j] - start[j], upper[j] - start[j]
        unit = max(unit, abs(start[j]), abs(at[j]))
    for i in range(low.size):
        below, above = -np.inf, np.inf  # nothing can be done for an output that nothing moves
        if lengths[i] > 0.0 and (low[i] > -np.inf or high[i] < np.inf):
            along = vectors.dot(rows[i], start)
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
def _pull(metric: Array, start: Array, centre: Array, unit: float, pull: Array) -> None:
    """metric @ (start - centre) / unit."""
    for j in range(start.size):
        unit = max(unit, abs(start[j] - centre[j]) / STRONGEST)
    for i in range(start.size):
        pull[i] = 0.0
    for j in range(start.size):
        away = (start[j] - centre[j]) / unit
        for i in range(start.size if away != 0.0 else 0):
            pull[i] += metric[j, i] * away


@summing_kernel
def _along(row: Array, x: Array, start: Array) -> float:
    total = 0.0
    for j in range(x.size):
        total += row[j] * (x[j] - start[j])
    return total


@kernel
def _moved(
    start: Array,
    move: Array,
    unit: float,
    lower: Array,
    upper: Array,
    at: Array,
    rows: Array,
    room: Array,
    x: Array,
) -> bool:
    """Make the move, and return whether `x` is feasible. If the outputs allow it, a set-point
    within rounding of a limit gets that very limit, which means "not curtailed"."""
    size = x.size
    for near in (10.0 * ACCURACY * unit, 0.0):
        largest, applied, worst = 0.0, 0.0, 0.0
        for j in range(size):
            value = start[j] + unit * move[j]
            x[j] = (
                upper[j]
                if value >= upper[j] - near
                else lower[j]
                if value <= lower[j] + near
                else value
            )
            if not abs(x[j] - value) <= SLACK * unit:
                return False
            largest, applied = max(largest, abs(x[j])), max(applied, abs(at[j]))
        distance = vectors.distance(x, start)
        for i in range(rows.shape[0]):
            if unit * min(-room[0, size + i], room[1, size + i]) > distance:
                continue  # a row of length 1 changes by no more than the distance moved
            along = _along(rows[i], x, start)
            worst = max(worst, unit * room[0, size + i] - along, along - unit * room[1, size + i])
        scale = max(largest, applied or SMALLEST * unit)
        if scale >= SMALLEST * unit and worst <= 0.5 * SLACK * scale:
            return True
    return False

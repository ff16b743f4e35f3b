"""Express limits on measured outputs, such as voltages, as a convex region for the set-points."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tvopt import sets

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex import conic, moves, polytope, violation
from psimbo.control.convex.polytope import FEASIBILITY, INFINITY, SUM_ROUNDING
from psimbo.jit import kernel

# A row of the sensitivity counts as zero if the set-points can change the row's output by no more
# than this fraction of the output's value.
NEGLIGIBLE_EFFECT = 1e-11
# To decide whether a row counts as zero, an unbounded set-point x is assumed to reach a magnitude
# of UNBOUNDED_SPAN · max(|x|, 1).
UNBOUNDED_SPAN = 1e4
VIOLATION_TOLERANCE = 1e-6  # the fraction by which a violation may exceed the least possible one
# A feasible set that is too thin for the solver is widened by each of these margins in turn. They
# are fractions of the set-points' magnitude.
WIDENING_MARGINS = (1e-7, 1e-6, 1e-8)
# If the least possible violation provably exceeds this fraction of the set-points' magnitude, the
# violation cannot be due to rounding.
CLEAR_VIOLATION = 1e-6
SATURATED_SHARE = 0.75  # a problem is saturated if over this fraction of set-points is at a bound
UNSOLVED = (
    "no solver's answer for these output limits passed its check. Leave out outputs that nearly "
    "repeat others, or give all set-points one unit"
)


class Attainable(NamedTuple):
    """Limits that are relaxed just enough to contain the points of least violation.

    `lower` and `upper` bound the set-points, and `low` and `high` bound the outputs. `point` is one
    point of least violation, and `empty` says whether the original limits cannot be met.
    """

    lower: Array
    upper: Array
    low: Array
    high: Array
    point: Array
    empty: bool


class OutputLimits(sets.Set):
    """The set-points that keep measured outputs, such as bus voltages, within their limits.

    The outputs are linearised around the latest measurement. The set holds every vector x of n
    set-points that satisfies::

        lower <= x <= upper
        low <= measured + sensitivity @ (x - at) <= high

    This class is a tvopt set, and works in any consistent units. Make a new set at each time step,
    and pass it to the solver's ``step`` as the limits.

    Parameters
    ----------
    lower, upper : float or array_like of shape (n,)
        The bounds on the set-points, for example in kW. A bound may be infinite.
    sensitivity : array_like of shape (m, n)
        The derivative of the m outputs with respect to the set-points, for example in p.u. per kW.
    measured : array_like of shape (m,)
        The measured outputs, for example voltages in p.u.
    at : array_like of shape (n,)
        The set-points that were applied when the outputs were measured.
    low : float or array_like of shape (m,), default -inf
        The lower limits of the outputs, in the units of ``measured``.
    high : float or array_like of shape (m,), default inf
        The upper limits of the outputs, in the units of ``measured``.

    Attributes
    ----------
    lower, upper, sensitivity, measured, at, low, high : numpy.ndarray
        The arguments as arrays of floats. Treat these arrays as read-only.
    offset : numpy.ndarray of shape (m,)
        The outputs that the linear model predicts when all set-points are zero.
    lengths : numpy.ndarray of shape (m,)
        The Euclidean norm of each row of ``sensitivity``, or 0 for a row that counts as zero.

    Raises
    ------
    ValueError
        If the shapes do not match, a lower bound exceeds its upper bound, a value is NaN, or a
        value other than a bound is infinite.

    Notes
    -----
    If no set-points meet all limits, ``empty`` is true. A projection then still respects ``lower``
    and ``upper``, and minimises the sum of the outputs' squared violations. If several points do
    so, the nearest one is returned. Reducing the violation takes priority over any cost. If the
    set-points can hardly influence a violated output, the result may therefore be much curtailment
    for little benefit.

    A row of ``sensitivity`` counts as zero if the set-points, even at their largest allowed
    magnitudes, contribute at most 1e-11 of the value of that row's output.

    Every projection is checked for feasibility and optimality. If the solution of the DAQP solver
    [1]_ fails the check, slower solvers take over. Where many rows are nearly parallel, the nearest
    point is ill-conditioned, and a dense problem with 1,000 set-points can take minutes.

    References
    ----------
    .. [1] D. Arnström, A. Bemporad and D. Axehill, "A dual active-set solver for embedded
       quadratic programming using recursive LDLᵀ updates", IEEE Transactions on Automatic
       Control, 2022.

    Examples
    --------
    Two solar inverters deliver 50 kW each, and a bus is at 1.04 p.u. Full power of 100 kW each
    would exceed the limit of 1.05 p.u., so the projection curtails both inverters:

    >>> limits = OutputLimits(
    ...     0, 100, sensitivity=[[2e-4, 2e-4]], measured=[1.04], at=[50, 50], high=1.05
    ... )
    >>> limits.outputs([100, 100]).round(3).tolist()
    [1.06]
    >>> limits.contains([100, 100])
    False
    >>> limits.projection([100, 100]).round(3).tolist()
    [[75.0], [75.0]]
    >>> limits.empty
    False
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
        self.sensitivity = _real_array("sensitivity", sensitivity, 2)
        if self.sensitivity.ndim != 2 or not self.sensitivity.shape[1]:
            raise ValueError("sensitivity must be a matrix, with a row for each output")
        if not vectors.finite(self.sensitivity.ravel()):
            raise ValueError("sensitivity is not finite")
        outputs, size = self.sensitivity.shape
        self.shape, self.ndim, self.size = (size, 1), 2, size
        self.lower, self.upper = _checked_bounds(("lower", "upper"), lower, upper, size)
        self.low, self.high = _checked_bounds(("low", "high"), low, high, outputs)
        self.measured, self.at = (
            _checked_vector("measured", measured, outputs),
            _checked_vector("at", at, size),
        )
        self.offset = self.measured - self.sensitivity @ self.at  # the outputs at x = 0

        # With rows of length 1, every violation is a distance in the space of the set-points.
        self._norms = np.sqrt(np.einsum("ij,ij->i", self.sensitivity, self.sensitivity))
        self._rows = self.sensitivity / np.where(self._norms > 0.0, self._norms, 1.0)[:, None]
        self._find_controllable_outputs()

    def changed(self, **changes: Array) -> "OutputLimits":
        """Return a copy of the set with other bounds or another measurement.

        Parameters
        ----------
        **changes : numpy.ndarray
            New values for ``lower``, ``upper``, ``low``, ``high``, ``measured``, ``at`` or
            ``offset``. Each must be a flat array of floats of the full length, and is not checked.

        Returns
        -------
        OutputLimits
            The new set, which shares the unchanged arrays with this one.
        """
        other = object.__new__(OutputLimits)
        other.__dict__ = self.__dict__ | changes
        other.__dict__.pop("_attainable", None)
        if "measured" in changes or "at" in changes:
            other.offset = other.measured - other.sensitivity @ other.at
        other._find_controllable_outputs()
        return other

    def outputs(self, x: ArrayLike) -> Array:
        """Return the outputs that the linear model predicts for the given set-points.

        Parameters
        ----------
        x : array_like of shape (n,) or (n, 1)
            The set-points.

        Returns
        -------
        numpy.ndarray of shape (m,)
            The predicted outputs, in the units of ``measured``.
        """
        return np.asarray(self.offset + self.sensitivity @ np.reshape(x, self.size))

    def contains(self, x: ArrayLike) -> bool:
        """Return whether the given set-points meet all limits.

        Parameters
        ----------
        x : array_like of shape (n,) or (n, 1)
            The set-points.

        Returns
        -------
        bool
            True if ``x`` is in the set, to within about 1e-9 of the set-points' magnitude.
        """
        point = np.array(x, float).reshape(self.size)
        return (
            vectors.finite(point) and not self._uncontrollable_violation and self._satisfies(point)
        )

    @property
    def empty(self) -> bool:
        """Whether it is proved that no set-points within their bounds meet the output limits."""
        if self._uncontrollable_violation:
            return True
        solution = self._solve(self.at, self.at, None, self, polytope.quick_candidates)
        return solution is None and self._attainable.empty

    @conic.with_constraints
    def projection(self, x: ArrayLike, hessian: ArrayLike | None = None) -> Array:
        """Return the point of the set that is nearest to the given set-points.

        Parameters
        ----------
        x : array_like of shape (n,) or (n, 1)
            The set-points to project.
        hessian : array_like of shape (n, n), optional
            A positive definite matrix H that defines the distance. The squared length of a
            displacement d is ``d @ H @ d``. By default the distance is Euclidean.

        Returns
        -------
        numpy.ndarray of shape (n, 1)
            The nearest point, as a column. If the set is empty, the result is the nearest of the
            points with the least violation.

        Raises
        ------
        ValueError
            If ``x`` is not finite, ``hessian`` is not positive definite, or no solver's solution
            passes the checks.
        """
        centre = _real_array("the point to project", x).reshape(self.size)
        if not vectors.finite(centre):
            raise ValueError("the point to project is not finite")
        metric = None if hessian is None else _checked_hessian(hessian, self.size)
        return self.nearest(centre, metric).reshape(self.shape)

    def nearest(self, centre: Array, hessian: Array | None = None) -> Array:
        """Project a flat array on the set, like ``projection`` but without checking the arguments.

        Parameters
        ----------
        centre : numpy.ndarray of shape (n,)
            The set-points to project, as floats.
        hessian : numpy.ndarray of shape (n, n), optional
            The symmetric positive definite matrix of the metric. By default the distance is
            Euclidean.

        Returns
        -------
        numpy.ndarray of shape (n,)
            The nearest point. If ``centre`` is not finite the result is all NaN, which shows the
            caller that a solver has diverged.

        Raises
        ------
        ValueError
            If no solver's solution passes the checks.
        """
        if not vectors.finite(centre):
            return np.full(self.size, np.nan)
        if not self._is_saturated(centre):
            solution = self._solve(centre, centre, hessian, self, polytope.quick_candidates)
            if solution is not None:
                return solution
        relaxed = self._attainable
        if relaxed.empty and vectors.equal(relaxed.lower, relaxed.upper):
            return relaxed.point.copy()  # no other point has the least violation
        if relaxed.empty and self.size >= polytope.MANY_SET_POINTS:
            solution = self._nearest_on_thin_set(centre, hessian)
            if solution is not None:
                return solution
        for limits in (relaxed,) if relaxed.empty else (self, relaxed):
            for origin in (centre, relaxed.point):
                solution = self._solve(
                    centre, origin, hessian, limits, polytope.fallback_candidates
                )
                if solution is not None:
                    return solution
        raise ValueError(UNSOLVED)

    def constraints(self, x: Any, scale: float) -> list[Any]:
        """Return the set as cvxpy constraints, relaxed to the least violation if it is empty.

        Parameters
        ----------
        x : cvxpy.Expression of shape (n,)
            The set-points divided by ``scale``.
        scale : float
            The magnitude of the set-points, which keeps the solver's variables near 1.

        Returns
        -------
        list of cvxpy.Constraint
            Constraints which say that ``scale * x`` lies in the set.
        """
        relaxed, controllable = self._attainable, self.lengths > 0.0
        row_scale = scale * np.where(controllable, self.lengths, 1.0)
        low = np.where(controllable, (relaxed.low - self.offset) / row_scale, -np.inf)
        high = np.where(controllable, (relaxed.high - self.offset) / row_scale, np.inf)
        box = conic.between(x, self.lower / scale, self.upper / scale)
        return box + conic.between(self._rows @ x, low, high)

    def _is_saturated(self, centre: Array) -> bool:
        """Return whether the problem is large, violates a limit and has most set-points at a bound.

        A set-point at a bound is counted only if ``centre``, the point to project, would pull it
        off that bound. In a saturated problem the projection lies near the present set-points, and
        DAQP's quick attempt from ``centre`` would not get there.
        """
        if self.size < polytope.MANY_SET_POINTS:
            return False
        held = (self.at <= self.lower) & (centre > self.lower)
        held |= (self.at >= self.upper) & (centre < self.upper)
        within = (self.low <= self.measured) & (self.measured <= self.high)
        return bool(held.mean() > SATURATED_SHARE and not within.all())

    def _nearest_on_thin_set(self, centre: Array, hessian: Array | None) -> Array | None:
        """Return the nearest point of least violation in a large problem, or None on failure.

        Hundreds of nearly parallel limits can make the set of least-violation points too thin for
        the solver. The set is then widened a little, and a solution is accepted if its violation is
        still within VIOLATION_TOLERANCE of the least.
        """
        relaxed = self._attainable
        outputs = self.outputs(relaxed.point)
        allowed = (1.0 + VIOLATION_TOLERANCE) * self._violation(relaxed.point)
        for share in (0.0, *WIDENING_MARGINS):
            slack = share * np.abs(relaxed.point).max() * self.lengths
            low = np.minimum(relaxed.low, outputs - slack)
            high = np.maximum(relaxed.high, outputs + slack)
            limits = relaxed._replace(low=low, high=high)
            solution = self._solve(centre, centre, hessian, limits, polytope.working_set_candidates)
            if solution is not None and (not share or self._violation(solution) <= allowed):
                return solution
        return None

    def _violation(self, x: Array) -> float:
        """Return the Euclidean norm of the violations of the controllable outputs."""
        outputs = self.outputs(x)
        excess = outputs - np.clip(outputs, self.low, self.high)
        return float(np.linalg.norm(excess[self.lengths > 0.0]))

    def _find_controllable_outputs(self) -> None:
        """Compute `lengths`, and record whether any uncontrollable output violates a limit."""
        self.lengths = self._norms.copy()
        bounds = (self.lower, self.upper, self.low, self.high)
        self._uncontrollable_violation = _drop_negligible_rows(
            self.sensitivity, self.measured, self.at, *bounds, self.lengths
        )

    def _satisfies(self, point: Array) -> bool:
        """Return whether `point` meets its bounds and the limits of the controllable outputs."""
        slack = FEASIBILITY * max(np.abs(point).max(), np.abs(self.at).max())
        in_box = (self.lower - slack <= point).all() and (point <= self.upper + slack).all()
        outputs = self.outputs(point)
        tolerance = slack * self.lengths + SUM_ROUNDING * np.abs(self.measured)
        met = (self.low - tolerance <= outputs) & (outputs <= self.high + tolerance)
        return bool(in_box and (met | (self.lengths == 0.0)).all())

    def _bounds_around(
        self, origin: Array, limits: "OutputLimits | Attainable"
    ) -> tuple[Array, Array, bool, float]:
        """Clip `origin` to the box, and express the `limits` as bounds on a move from there.

        A move is a change of the set-points, divided by a scale. Return the clipped point, the
        scaled bounds, whether the clipped point violates an output limit, and the scale.
        """
        start, bounds = np.empty(self.size), np.empty((2, self.size + self.lengths.size))
        limit_arrays = (limits.lower, limits.upper, limits.low, limits.high)
        model = (self._rows, self.lengths, self.offset, self.at)
        violated, scale = moves.scaled_bounds(*model, *limit_arrays, origin, start, bounds)
        return start, bounds, violated, scale

    def _solve(
        self,
        centre: Array,
        origin: Array,
        hessian: Array | None,
        limits: "OutputLimits | Attainable",
        candidates: Callable[..., polytope.Candidates],
    ) -> Array | None:
        """Project `centre` on `limits`, by solving for a move from `origin`.

        The function `candidates` yields unchecked solutions. Return the set-points of the first one
        that is feasible and meets the optimality conditions, or None if no solution does.
        """
        start, bounds, violated, scale = self._bounds_around(origin, limits)
        if not violated and hessian is None and origin is centre:
            return start
        metric = _identity(self.size) if hessian is None else hessian / hessian.diagonal().max()
        linear, x = np.empty(self.size), np.empty(self.size)
        moves.linear_term(metric, start, centre, scale, linear)
        problem = (metric, linear, self._rows, bounds)
        for candidate in candidates(*problem):
            box_and_applied = (limits.lower, limits.upper, self.at)
            if polytope.is_stationary(*problem, *candidate) and moves.apply_if_feasible(
                start, candidate[0], scale, *box_and_applied, self._rows, bounds, x
            ):
                return x
        return None

    @cached_property
    def _attainable(self) -> Attainable:
        """The limits, relaxed to the least violation if they cannot be met.

        The set is declared empty only if duality proves it, and is declared non-empty only if a
        feasible point is found. If there is neither a proof nor a point, ValueError is raised.
        """
        start, bounds, violated, scale = self._bounds_around(self.at, self)
        if not violated:
            return self._widened_to_include(start)
        attempts = []
        # Whether the set is empty does not depend on how the violations are weighted. The second
        # attempt uses equal weights, so that the violation of a row with a small sensitivity cannot
        # go unnoticed.
        for weights in (self.lengths, np.ones(self.lengths.size)):
            attempts.append(violation.minimise(self._rows, bounds, weights))
            if attempts[-1].lower_bound > CLEAR_VIOLATION:
                break
            if self._satisfies(x := self._set_points_after(start, scale, attempts[-1].move)):
                return self._widened_to_include(x)
        least, proof = attempts[0], attempts[-1]
        allowed = (1 + VIOLATION_TOLERANCE) * max(least.lower_bound, 0.0) + FEASIBILITY
        if proof.lower_bound > 0.0 and least.violation <= allowed:
            x = self._set_points_after(start, scale, least.move)
            return self._widened_to_include(x, least.pinned, empty=True)
        raise ValueError(UNSOLVED)

    def _set_points_after(self, start: Array, scale: float, move: Array) -> Array:
        """Return the set-points after `move`. A move to a bound gives exactly that bound."""
        x = np.clip(start + scale * move, self.lower, self.upper)
        x = np.where(move == (self.lower - start) / scale, self.lower, x)
        return np.where(move == (self.upper - start) / scale, self.upper, x)

    def _widened_to_include(
        self, x: Array, pinned: Array | bool = False, empty: bool = False
    ) -> Attainable:
        """Return the limits widened to contain `x`, with the `pinned` set-points fixed at `x`."""
        outputs = self.outputs(x)
        slack = 0.1 * FEASIBILITY * np.abs(x).max() * self.lengths + 0.1 * SUM_ROUNDING * np.abs(
            self.offset
        )
        low, high = np.minimum(self.low, outputs - slack), np.maximum(self.high, outputs + slack)
        lower, upper = np.where(pinned, x, self.lower), np.where(pinned, x, self.upper)
        return Attainable(lower, upper, low, high, x, empty)


@lru_cache(maxsize=4)
def _identity(size: int) -> Array:
    return np.eye(size)


def _real_array(name: str, value: ArrayLike, ndmin: int = 0) -> Array:
    """Convert the argument `name` to a C-ordered array of floats, or raise ValueError."""
    try:
        return np.array(value, float, ndmin=ndmin, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def _checked_vector(name: str, value: ArrayLike, size: int, is_bound: bool = False) -> Array:
    """Return the argument `name` as a flat array of `size` floats, or raise ValueError.

    Only a bound may be infinite, or be given as a single number.
    """
    vector = _real_array(name, value)
    if is_bound and vector.size == 1:
        return np.full(size, vector.item())
    if vector.size != size or (vector.ndim > 1 and size not in vector.shape):
        raise ValueError(f"{name} has shape {vector.shape}, where sensitivity needs ({size},)")
    vector = vector.ravel()
    if not (is_bound or vectors.finite(vector)):
        raise ValueError(f"{name} is not finite")
    return vector


def _checked_bounds(
    names: tuple[str, str], low: ArrayLike, high: ArrayLike, size: int
) -> tuple[Array, Array]:
    """Return a pair of bounds as flat arrays, or raise ValueError if they admit no value."""
    below = _checked_vector(names[0], low, size, True)
    above = _checked_vector(names[1], high, size, True)
    if not _ordered(below, above):
        raise ValueError(f"{names[0]} must not exceed {names[1]}, and neither may be NaN")
    return below, above


def _checked_hessian(hessian: ArrayLike, size: int) -> Array:
    """Return the symmetric part of `hessian`, or raise ValueError unless positive definite."""
    matrix = _real_array("hessian", hessian, 2)
    if matrix.shape == (size, size) and np.isfinite(matrix).all():
        matrix = (matrix + matrix.T) / 2.0
        if np.linalg.eigvalsh(matrix)[0] > 0.0:
            return matrix
    raise ValueError(f"hessian must be a positive definite matrix of shape ({size}, {size})")


@kernel
def _ordered(low: Array, high: Array) -> bool:
    """Return whether every interval from `low` to `high` contains a finite number."""
    for i in range(low.size):  # noqa: SIM110 (numba compiles no generator expressions)
        if not (low[i] <= high[i] and low[i] < np.inf and high[i] > -np.inf):
            return False
    return True


@kernel
def _drop_negligible_rows(
    sensitivity: Array,
    measured: Array,
    at: Array,
    lower: Array,
    upper: Array,
    low: Array,
    high: Array,
    lengths: Array,
) -> bool:
    """Set `lengths` to zero for each output that the set-points change only by rounding error.

    The test compares the effect of set-points as large as their bounds with the output's value, so
    it works in any units. Return whether any output with a length of zero violates its limits.
    """
    violated = False
    for i in range(lengths.size):
        nearest_allowed = min(max(measured[i], low[i]), high[i])
        effect, negligible = 0.0, NEGLIGIBLE_EFFECT * max(abs(measured[i]), abs(nearest_allowed))
        for j in range(at.size):
            span = max(abs(lower[j]), abs(upper[j]), abs(at[j]))
            if span >= INFINITY:
                span = UNBOUNDED_SPAN * max(abs(at[j]), 1.0)
            effect += abs(sensitivity[i, j]) * span
            if effect > negligible:
                break
        if effect <= negligible or lengths[i] == 0.0:
            lengths[i] = 0.0
            violated = violated or abs(measured[i] - nearest_allowed) > SUM_ROUNDING * abs(
                measured[i]
            )
    return violated

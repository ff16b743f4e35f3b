"""The model of the plant, which holds all that a controller may know in advance."""

import copy
import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.sizes import MAX_DELAY
from psimbo.solvers.interface.checks import (
    checked_array,
    checked_flag,
    checked_integer,
    checked_number,
)


class Model:
    """What a controller knows in advance: the cost, the ratings and a linear model of the grid.

    The controller is to choose the set-point x that solves::

        minimise    (β/2) ‖pcc - reference‖² + ½ (x - preferred)ᵀ W (x - preferred)
        subject to  lower ≤ x ≤ upper,   low ≤ outputs ≤ high

    Here ``pcc`` is the power at the points of common coupling (PCCs), and the outputs are voltages
    and branch loadings. ``preferred`` is the set-point that the units' owners prefer, and ``lower``
    and ``upper`` are the units' limits. The quantities that change at each step come in a
    :class:`~psimbo.Measurement`. With reactive power, x holds every unit's active power P followed
    by every unit's reactive power Q.

    Any consistent units of measure will do; the benchmark's feeders use kW, kvar and per unit. Each
    parameter is also an attribute, and the arrays are read-only.

    Parameters
    ----------
    weights : array_like, shape (n,) or (n, n)
        The symmetric matrix W that weights the deviation from ``preferred``, or its diagonal.
    ratings : float or array_like, shape (n,)
        The largest set-point of each entry of x. A set-point at the rating means "not curtailed".
    pcc_sensitivity : array_like, shape (PCCs, n), optional
        The Jacobian J of the PCC powers with respect to x. By default the cost has no PCC term.
    beta : float, default 1.0
        The weight β of the tracking error at the PCCs.
    sensitivity : array_like, shape (outputs, n), optional
        The Jacobian S of the outputs with respect to x. If ``low`` or ``high`` is given without S,
        the controller has no model of the grid. Only a local controller such as ``droop``, or one
        that learns S such as ``adaptive``, can then hold the limits.
    low : float or array_like, optional
        The lower limit of each output. By default there is none.
    high : float or array_like, optional
        The upper limit of each output. By default there is none.
    delay : int, default 0
        The number of steps by which each measurement is late, from 0 to 100. A step is one call of
        ``act``. This is the delay that the controller is told, which may differ from the true one.
    seconds : float, default 1.0
        The time between two calls of ``act``, in seconds.
    voltages : array_like of int, optional
        For each unit, the index of the output that is the voltage at the unit's bus.
    spectrum : tuple of float, optional
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian. If W may change, give
        bounds that hold for every W. The default is the smallest and the largest eigenvalue of
        :attr:`hessian`.
    foresight : bool, default False
        Whether a measurement's ``lower`` and ``upper`` are already those of the next step.
    exact_devices : bool, default False
        Whether the units apply each set-point exactly and at once.
    batteries : array_like of int, optional
        The indices of the entries of x that are the active powers of batteries.
    phases : array_like, optional
        For each output, a number that labels its bus or branch. The outputs that share a label are
        the phases of that bus or branch.
    terminals : array_like of int, shape (units, phases), optional
        For each unit, the indices of the outputs that are the voltages of its phases. If a unit has
        too few phases to fill its row, repeat its indices. This parameter requires ``voltages``.

    Attributes
    ----------
    size : int
        The number n of entries of x.

    Raises
    ------
    ValueError
        If the sizes disagree, a value is out of range, or the cost is not strongly convex.

    Examples
    --------
    Two units, each of which lowers the import at one PCC by 1 kW for each kW that it delivers:

    >>> import psimbo
    >>> model = psimbo.Model(weights=[1, 1], ratings=[100, 50], pcc_sensitivity=[[-1, -1]], beta=2)
    >>> model.hessian.tolist()
    [[3.0, 2.0], [2.0, 3.0]]
    >>> [round(bound, 6) for bound in model.spectrum]
    [1.0, 5.0]
    """

    def __init__(
        self,
        *,
        weights: ArrayLike,
        ratings: ArrayLike,
        pcc_sensitivity: ArrayLike | None = None,
        beta: float = 1.0,
        sensitivity: ArrayLike | None = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        delay: int = 0,
        seconds: float = 1.0,
        voltages: ArrayLike | None = None,
        spectrum: tuple[float, float] | None = None,
        foresight: bool = False,
        exact_devices: bool = False,
        batteries: ArrayLike | None = None,
        phases: ArrayLike | None = None,
        terminals: ArrayLike | None = None,
    ) -> None:
        self.weights = checked_weights(weights)
        self.size = size = len(self.weights)
        self.ratings = _read_only(checked_array("ratings", ratings, size, bound=True))
        self.pcc_sensitivity = _checked_jacobian("pcc_sensitivity", pcc_sensitivity, size)
        self.beta = checked_number("beta", beta, closed=True)
        self.sensitivity = _checked_jacobian("sensitivity", sensitivity, size)
        self.low: Array | None
        self.high: Array | None
        self.low, self.high = _checked_output_limits(low, high, self.sensitivity)
        self.delay = checked_integer("delay", delay, 0, MAX_DELAY)
        self.seconds = checked_number("seconds", seconds)
        self.voltages = None if voltages is None else _output_indices("voltages", voltages)
        self.terminals = None if terminals is None else _checked_terminals(terminals, self.voltages)
        self.batteries = (
            None if batteries is None else _checked_indices("batteries", batteries, size)
        )
        self.phases = None if phases is None else _checked_phases(phases, self.sensitivity)
        self.foresight = checked_flag("foresight", foresight)
        self.exact_devices = checked_flag("exact_devices", exact_devices)
        bounds = self._extreme_eigenvalues() if spectrum is None else spectrum
        least, greatest = checked_array("spectrum", bounds, 2).tolist()
        self.spectrum = (least, greatest)
        if not 0.0 < least <= greatest:
            raise ValueError(
                f"the cost must be strongly convex, but its spectrum is {self.spectrum}. Give "
                "every entry of x a positive weight."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a copied or unpickled model.

        NumPy's copies of the arrays are writable, so they are made read-only again.
        """
        for name, value in state.items():
            setattr(self, name, _read_only(value) if isinstance(value, np.ndarray) else value)

    @property
    def hessian(self) -> Array:
        """The Hessian of the cost, βJᵀJ + W, with the shape (n, n)."""
        J, W = self.pcc_sensitivity, as_matrix(self.weights)
        return W if J is None else np.asarray(self.beta * J.T @ J + W)

    def with_delay(self, delay: int) -> "Model":
        """Return a copy of this model with another `delay`, counted in steps."""
        other = copy.copy(self)
        other.delay = checked_integer("delay", delay, 0, MAX_DELAY)
        return other

    def _replace(self, **changes: Any) -> "Model":
        """Return a model that is built from this one's arguments, with `changes` applied.

        This model's `spectrum` (the bounds on the Hessian's eigenvalues) may be wider than the
        actual eigenvalues, to allow for changes of W. The new model's bounds are then widened from
        its own eigenvalues by the same two factors.
        """
        arguments = {name: getattr(self, name) for name in inspect.signature(Model).parameters}
        other = Model(**arguments | {"spectrum": None} | changes)
        least, greatest = other.spectrum * (self.spectrum / self._extreme_eigenvalues())
        other.spectrum = (min(least, other.spectrum[0]), max(greatest, other.spectrum[1]))
        return other

    def _extreme_eigenvalues(self) -> Array:
        """Return the smallest and the largest eigenvalue of the Hessian."""
        return np.linalg.eigvalsh(self.hessian)[[0, -1]]


def checked_model(model: object) -> Model:
    """Return `model`, or raise ValueError if it is not a Model."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a psimbo.Model; got {type(model).__name__}")
    return model


def checked_weights(weights: ArrayLike) -> Array:
    """Return a read-only copy of W, given as its diagonal or as a symmetric matrix.

    Raise ValueError for any other shape, and for a negative entry on the diagonal.
    """
    array = np.atleast_1d(checked_array("weights", weights))
    if not array.size or array.ndim > 2 or len(set(array.shape)) > 1:
        raise ValueError(f"weights must be a vector or a square matrix; got {array.shape}")
    if array.ndim == 2 and np.abs(array - array.T).max() > 1e-9 * np.abs(array).max():
        raise ValueError("weights must be a symmetric matrix")
    if (np.diagonal(as_matrix(array)) < 0.0).any():
        raise ValueError("weights must not be negative")
    return _read_only(array)


def as_matrix(weights: Array) -> Array:
    """Return W as a new square matrix, whether `weights` is that matrix or its diagonal."""
    return np.diag(weights) if weights.ndim == 1 else weights.copy()


def _checked_indices(name: str, entries: ArrayLike, size: int) -> Array:
    """Return `entries` as distinct indices into a set-point of length `size`."""
    indices = checked_array(name, entries).ravel()
    if not np.isin(indices, np.arange(size)).all() or np.unique(indices).size < indices.size:
        raise ValueError(f"{name} must name distinct entries of x, from 0 to {size - 1}")
    return _read_only(indices.astype(int))


def _checked_terminals(terminals: ArrayLike, voltages: Array | None) -> Array:
    """Return `terminals` as a matrix of output indices, with one row for each unit."""
    indices = _output_indices("terminals", terminals)
    if voltages is None or indices.ndim != 2 or len(indices) != voltages.size or not indices.size:
        raise ValueError("terminals needs `voltages`, and a row of outputs for each of its units")
    return indices


def _output_indices(name: str, values: ArrayLike) -> Array:
    """Return `values` as read-only indices of outputs, which must be whole numbers."""
    indices = checked_array(name, values)
    if (indices != np.round(indices)).any():
        raise ValueError(f"{name} must hold whole numbers, which are indices of outputs")
    return _read_only(indices.astype(int))


def _checked_phases(phases: ArrayLike, sensitivity: Array | None) -> Array:
    """Return `phases` as a vector with one label for each output."""
    count = np.size(phases) if sensitivity is None else len(sensitivity)
    return _read_only(checked_array("phases", phases, count))


def _checked_jacobian(name: str, matrix: ArrayLike | None, size: int) -> Array | None:
    """Return `matrix` as a Jacobian with `size` columns, or None if none is given."""
    if matrix is None:
        return None
    jacobian = np.atleast_2d(checked_array(name, matrix))
    if jacobian.ndim > 2 or jacobian.shape[1] != size or not jacobian.size:
        raise ValueError(
            f"{name} needs a column for each of the {size} weights; got {jacobian.shape}"
        )
    return _read_only(jacobian)


def _checked_output_limits(
    low: ArrayLike | None, high: ArrayLike | None, sensitivity: Array | None
) -> tuple[Array, Array] | tuple[None, None]:
    """Return the outputs' lower and upper limits as vectors, or (None, None) without outputs.

    A missing limit is infinite. Without a sensitivity the number of outputs is unknown, so scalar
    limits become vectors of length one.
    """
    if low is None and high is None and sensitivity is None:
        return None, None
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    count = max(np.size(low), np.size(high)) if sensitivity is None else len(sensitivity)
    lows, highs = (
        checked_array("low", low, count, bound=True),
        checked_array("high", high, count, bound=True),
    )
    if (lows > highs).any():
        raise ValueError("low must not exceed high")
    return _read_only(lows), _read_only(highs)


def _read_only(array: Array) -> Array:
    """Make `array` read-only, and return it."""
    array.flags.writeable = False
    return array

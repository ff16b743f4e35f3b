"""All that a controller may know beforehand."""

import copy
import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.sizes import MAX_DELAY
from psimbo.solvers.interface.checks import flag, number, numbers, whole


class Model:
    """The cost is (β/2)‖pcc - reference‖² + ½(x - preferred)ᵀW(x - preferred), in any units. With
    reactive power, x is each unit's P and then each one's Q. The arguments are also its attributes,
    as read-only arrays.

    Args:
        weights: W, as a matrix or as the vector of its diagonal.
        ratings: the largest set-point of each entry of x. It means "not curtailed".
        pcc_sensitivity: J, the derivative of the PCC powers by x, with a row for each PCC.
        beta: β.
        sensitivity: S, the derivative of the outputs by x, with a row for each.
        low, high: the outputs' limits, each a number or a vector. With no S, there is no model
            of how x moves the outputs.
        delay: the age of a measurement, in calls of `act`. It is as told, so perhaps wrong.
        seconds: from one call of `act` to the next.
        voltages: for each unit, which output is its own voltage.
        spectrum: bounds on the Hessian's eigenvalues, if W may change. The default is its own.
        foresight: a measurement's `lower` and `upper` are those of the next step.
        exact_devices: the devices apply each set-point as it is.
        batteries: which entries of x are batteries' active powers.
        phases: for each output, a number that it shares with the other phases of its bus or branch.
        terminals: for each unit, a row of the outputs that are the voltages of its phases. A unit
            with fewer phases than the row is long repeats them.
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
        self.ratings = _fixed(numbers("ratings", ratings, size, bound=True))
        self.pcc_sensitivity = _rows("pcc_sensitivity", pcc_sensitivity, size)
        self.beta = number("beta", beta, closed=True)
        self.sensitivity = _rows("sensitivity", sensitivity, size)
        self.low: Array | None
        self.high: Array | None
        self.low, self.high = _limits(low, high, self.sensitivity)
        self.delay = whole("delay", delay, 0, MAX_DELAY)
        self.seconds = number("seconds", seconds)
        self.voltages = None if voltages is None else _fixed(np.array(voltages, int))
        self.terminals = None if terminals is None else _terminals(terminals, self.voltages)
        self.batteries = None if batteries is None else _entries("batteries", batteries, size)
        self.phases = None if phases is None else _labels(phases, self.sensitivity)
        self.foresight = flag("foresight", foresight)
        self.exact_devices = flag("exact_devices", exact_devices)
        values = self._extremes() if spectrum is None else spectrum
        least, greatest = numbers("spectrum", values, 2).tolist()
        self.spectrum = (least, greatest)
        if not 0.0 < least <= greatest:
            raise ValueError(
                f"the cost must be strongly convex, but its spectrum is {self.spectrum}. Give "
                "every entry of x a positive weight."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Keep the arrays of a copy read-only, which numpy itself does not."""
        for name, value in state.items():
            setattr(self, name, _fixed(value) if isinstance(value, np.ndarray) else value)

    @property
    def hessian(self) -> Array:
        """βJᵀJ + W."""
        J, W = self.pcc_sensitivity, as_matrix(self.weights)
        return W if J is None else np.asarray(self.beta * J.T @ J + W)

    def told(self, delay: int) -> "Model":
        """The same with another delay."""
        other = copy.copy(self)
        other.delay = whole("delay", delay, 0, MAX_DELAY)
        return other

    def _with(self, **changes: Any) -> "Model":
        """The same with other arguments. Its spectrum leaves W as much room to change."""
        given = {name: getattr(self, name) for name in inspect.signature(Model).parameters}
        other = Model(**given | {"spectrum": None} | changes)
        least, greatest = other.spectrum * (self.spectrum / self._extremes())
        other.spectrum = (min(least, other.spectrum[0]), max(greatest, other.spectrum[1]))
        return other

    def _extremes(self) -> Array:
        return np.linalg.eigvalsh(self.hessian)[[0, -1]]


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ValueError(f"model must be a psimbo.Model; got {type(model).__name__}")
    return model


def checked_weights(weights: ArrayLike) -> Array:
    found = np.atleast_1d(numbers("weights", weights))
    if not found.size or found.ndim > 2 or len(set(found.shape)) > 1:
        raise ValueError(f"weights must be a vector or a square matrix; got {found.shape}")
    if found.ndim == 2 and np.abs(found - found.T).max() > 1e-9 * np.abs(found).max():
        raise ValueError("weights must be a symmetric matrix")
    if (np.diagonal(as_matrix(found)) < 0.0).any():
        raise ValueError("weights must not be negative")
    return _fixed(found)


def as_matrix(weights: Array) -> Array:
    return np.diag(weights) if weights.ndim == 1 else weights.copy()


def _entries(name: str, entries: ArrayLike, size: int) -> Array:
    found = numbers(name, entries).ravel()
    if not np.isin(found, np.arange(size)).all() or np.unique(found).size < found.size:
        raise ValueError(f"{name} must name distinct entries of x, from 0 to {size - 1}")
    return _fixed(found.astype(int))


def _terminals(terminals: ArrayLike, voltages: Array | None) -> Array:
    found = numbers("terminals", terminals)
    if voltages is None or found.ndim != 2 or len(found) != voltages.size or not found.size:
        raise ValueError("terminals needs `voltages`, and a row of outputs for each of its units")
    return _fixed(found.astype(int))


def _labels(phases: ArrayLike, sensitivity: Array | None) -> Array:
    count = np.size(phases) if sensitivity is None else len(sensitivity)
    return _fixed(numbers("phases", phases, count))


def _rows(name: str, matrix: ArrayLike | None, size: int) -> Array | None:
    if matrix is None:
        return None
    found = np.atleast_2d(numbers(name, matrix))
    if found.ndim > 2 or found.shape[1] != size or not found.size:
        raise ValueError(f"{name} needs a column for each of the {size} weights; got {found.shape}")
    return _fixed(found)


def _limits(
    low: ArrayLike | None, high: ArrayLike | None, sensitivity: Array | None
) -> tuple[Array, Array] | tuple[None, None]:
    """With no sensitivity to tell how many outputs there are, a number stays one."""
    if low is None and high is None and sensitivity is None:
        return None, None
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    count = max(np.size(low), np.size(high)) if sensitivity is None else len(sensitivity)
    below, above = numbers("low", low, count, bound=True), numbers("high", high, count, bound=True)
    if (below > above).any():
        raise ValueError("low must not exceed high")
    return _fixed(below), _fixed(above)


def _fixed(array: Array) -> Array:
    array.flags.writeable = False
    return array

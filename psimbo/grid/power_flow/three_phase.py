"""The outputs of an unbalanced feeder and their derivative, from any three-phase power flow."""

from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow import loadings
from psimbo.grid.power_flow.protocol import arranged
from psimbo.grid.power_flow.sensitivity import of_magnitude

# The tolerance of a power flow in p.u., and its most iterations. A feeder stays with the first
# that works, since rounding keeps very short lines from the tightest.
ATTEMPTS = ((1e-8, 100), (1e-7, 500))
NUDGE = 0.01  # of its unit's rating, by which a set-point moves for the central differences
LINEAR = 2e-3  # p.u.: a move that changes a voltage by more is tried again at a tenth of its size
TRIES = 8


class PhaseFlow:
    """A `Flow` with each node's voltage and each rated terminal's loading."""

    analytic = False

    def __init__(self, data: dict[str, Array], imports: bool) -> None:
        self._data, self._imports, self._attempt = data, imports, 0
        self.buses = data["node_names"].size

    def __reduce__(self) -> tuple[Any, ...]:
        """Have a copy start its own engine, since the libraries' engines cannot be pickled."""
        return type(self), (self._data, self._imports), {"_attempt": self._attempt}

    @property
    def tolerance(self) -> float:
        return ATTEMPTS[self._attempt][0]

    def outputs(self, x: Array, w: Array) -> Array:
        power, voltages, currents = self.read(x, w)
        facets = loadings.facets(currents.conj(), self._data["facet_angles"])
        outputs = arranged(self._data, np.append(voltages, facets))
        return np.append(power, outputs) if self._imports else outputs

    def all_outputs(self, x: Array, w: Array) -> Array:
        return np.array([self.outputs(*point) for point in zip(x, w, strict=True)])

    def sensitivity(self, x: Array, w: Array, for_model: bool = False) -> Array:
        currents, angles = self.read(x, w)[2], self._data["facet_angles"]
        columns = zip(*(self._slopes(x, w, index) for index in range(x.size)), strict=True)
        of_voltages, of_currents = (np.array(own).T for own in columns)
        if for_model:
            rows = loadings.model_slopes(of_currents.conj(), angles)
        else:
            slopes = of_magnitude(currents, of_currents)
            rows = loadings.local_slopes(currents.conj(), slopes, angles)
        return arranged(self._data, np.vstack([of_voltages, rows]))

    def read(self, x: Array, w: Array) -> tuple[float, Array, Array]:
        """The import in kW, the nodes' voltages in p.u., and the currents into the terminals over
        their ratings. Those are complex, and real where they are in phase with their voltage."""
        if not (np.isfinite(x).all() and np.isfinite(w).all()):
            raise PowerFlowError("the set-points are not finite")
        self._set(x, w)
        for attempt in range(self._attempt, len(ATTEMPTS)):
            if found := self._solved(*ATTEMPTS[attempt]):
                self._attempt = attempt
                return found
        raise PowerFlowError("the three-phase power flow did not converge")

    def _set(self, x: Array, w: Array) -> None:
        raise NotImplementedError

    def _solved(self, tolerance: float, iterations: int) -> tuple[float, Array, Array] | None:
        """What `read` returns, or None without convergence."""
        raise NotImplementedError

    def _slopes(self, x: Array, w: Array, index: int) -> tuple[Array, Array]:
        """Of the voltages and the currents, by one set-point."""
        ratings, move = self._data["unit_ratings"], np.zeros(x.size)
        move[index] = NUDGE * (ratings[index % ratings.size] or 1.0)
        for _ in range(TRIES):
            try:
                (_, *above), (_, *below) = self.read(x + move, w), self.read(x - move, w)
                if np.abs(above[0] - below[0]).max() <= 2.0 * LINEAR:
                    step = 2.0 * move[index]
                    return (above[0] - below[0]) / step, (above[1] - below[1]) / step
            except PowerFlowError:
                pass
            move /= 10.0
        raise PowerFlowError("the voltages have no derivative there")

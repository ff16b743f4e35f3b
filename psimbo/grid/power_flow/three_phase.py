"""The base class of the three-phase power flows. It computes outputs and sensitivities."""

from typing import Any, Generic, TypeVar

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow import loadings
from psimbo.grid.power_flow.protocol import in_run_order
from psimbo.grid.power_flow.sensitivity import magnitude_derivative
from psimbo.problems.network import UnbalancedNetwork

# The solver settings that are tried in turn, each as (tolerance in p.u., iteration limit). Later
# calls start from the entry that last converged. The looser tolerance is for networks with very
# short lines, where rounding errors make 1e-8 unreachable.
ATTEMPTS = ((1e-8, 100), (1e-7, 500))
PERTURBATION = 0.01  # The step of the central differences, as a fraction of the unit's rating.
# A perturbation that moves a voltage by more than this many p.u. leaves the linear range. The
# perturbation is then divided by ten, and at most MAX_PERTURBATIONS sizes are tried.
LINEAR_RANGE_PU = 2e-3
MAX_PERTURBATIONS = 8

NetworkT = TypeVar("NetworkT", bound=UnbalancedNetwork)


class PhaseFlow(Generic[NetworkT]):
    """A `Flow` whose outputs are the voltage of each node and the loading of each rated terminal.

    A node is one phase of a bus, and a terminal is one phase of a branch's end. A subclass
    implements `_set_operating_point` and `_try_solve` with a power flow library. The sensitivities
    come from central differences of that power flow.
    """

    analytic = False

    def __init__(self, network: NetworkT, imports: bool) -> None:
        self._network, self._imports, self._attempt = network, imports, 0
        self.buses = network.node_names.size

    def __reduce__(self) -> tuple[Any, ...]:
        """Start a new engine in each copy, since the libraries' engines cannot be pickled."""
        return type(self), (self._network, self._imports), {"_attempt": self._attempt}

    @property
    def tolerance(self) -> float:
        return ATTEMPTS[self._attempt][0]

    def outputs(self, x: Array, w: Array) -> Array:
        power, voltages, currents = self.solve(x, w)
        facets = loadings.facets(currents.conj(), self._network.facet_angles)
        outputs = in_run_order(self._network, np.append(voltages, facets))
        return np.append(power, outputs) if self._imports else outputs

    def all_outputs(self, x: Array, w: Array) -> Array:
        return np.array([self.outputs(*point) for point in zip(x, w, strict=True)])

    def sensitivity(self, x: Array, w: Array, for_model: bool = False) -> Array:
        currents, angles = self.solve(x, w)[2], self._network.facet_angles
        columns = [self._central_difference(x, w, index) for index in range(x.size)]
        voltage_slopes, current_slopes = (np.array(part).T for part in zip(*columns, strict=True))
        if for_model:
            rows = loadings.model_slopes(current_slopes.conj(), angles)
        else:
            slopes = magnitude_derivative(currents, current_slopes)
            rows = loadings.local_slopes(currents.conj(), slopes, angles)
        return in_run_order(self._network, np.vstack([voltage_slopes, rows]))

    def solve(self, x: Array, w: Array) -> tuple[float, Array, Array]:
        """Return the import in kW, the voltage magnitudes in p.u., and the terminals' currents.

        Each current flows into its terminal and is divided by the terminal's rating. The current is
        complex, with its angle measured from the terminal's voltage.
        """
        if not (np.isfinite(x).all() and np.isfinite(w).all()):
            raise PowerFlowError("the set-points are not finite")
        self._set_operating_point(x, w)
        for attempt in range(self._attempt, len(ATTEMPTS)):
            if solution := self._try_solve(*ATTEMPTS[attempt]):
                self._attempt = attempt
                return solution
        raise PowerFlowError("the three-phase power flow did not converge")

    def _set_operating_point(self, x: Array, w: Array) -> None:
        """Set the powers of the units and the loads for the following calls of `_try_solve`."""
        raise NotImplementedError

    def _try_solve(self, tolerance: float, iterations: int) -> tuple[float, Array, Array] | None:
        """Return the result that `solve` describes, or None if the power flow does not converge."""
        raise NotImplementedError

    def _central_difference(self, x: Array, w: Array, index: int) -> tuple[Array, Array]:
        """Return the derivatives of the voltages and of the currents with respect to x[index]."""
        ratings, dx = self._network.unit_ratings, np.zeros(x.size)
        dx[index] = PERTURBATION * (ratings[index % ratings.size] or 1.0)
        for _ in range(MAX_PERTURBATIONS):
            try:
                (_, *above), (_, *below) = self.solve(x + dx, w), self.solve(x - dx, w)
                if np.abs(above[0] - below[0]).max() <= 2.0 * LINEAR_RANGE_PU:
                    step = 2.0 * dx[index]
                    return (above[0] - below[0]) / step, (above[1] - below[1]) / step
            except PowerFlowError:
                pass
            dx /= 10.0
        raise PowerFlowError("the voltages have no derivative there")

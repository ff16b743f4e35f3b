"""The grid in the loop, behind one protocol: set-points in, PCC powers and outputs out."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.jit import kernel
from psimbo.problems.instance import Instance

if TYPE_CHECKING:
    from psimbo.grid.power_flow import Network


class Backend(Protocol):
    def flows(self, x: Array, k: int) -> Array:
        """The PCC powers and then the outputs, when the units give `x` under the loads of step `k`.
        The next call may overwrite the array."""

    def facts(self) -> dict[str, float]:
        """What else it has seen in those calls, by metric."""


def of(instance: Instance) -> Backend:
    return AlternatingCurrent(instance) if instance.network else Linear(instance)


def uncontrolled(instance: Instance) -> Array:
    """A feeder's import and then its outputs, at each step, if no unit were controlled."""
    from psimbo.grid.power_flow import Network

    assert instance.outputs
    x, w = np.clip(instance.outputs.wanted, *instance.limits()), instance.demand
    networks = ((steps, Network(data, imports=True)) for steps, data in instance.networks())
    return np.concatenate([own.all_outputs(x[steps], w[steps]) for steps, own in networks])


class Linear:
    """y = Jx + Hw."""

    def __init__(self, instance: Instance) -> None:
        assert instance.pcc
        self._J = np.array(instance.pcc.J, float, order="C")
        self._uncontrolled, self._power = instance.uncontrolled(), np.empty(len(self._J))

    def flows(self, x: Array, k: int) -> Array:
        _power(self._J, x, self._uncontrolled, k, self._power)
        return self._power

    def facts(self) -> dict[str, float]:
        return {}


class AlternatingCurrent:
    """A balanced power flow at every call."""

    def __init__(self, instance: Instance) -> None:
        from psimbo.grid.power_flow import Network  # which needs the extra `grid`

        imports = instance.dispatch is not None
        self._networks = [(s.stop, Network(data, imports)) for s, data in instance.networks()]
        self._demand = instance.demand
        self._has_outputs = instance.outputs is not None
        self._voltages: dict[str, float] = {}

    def network(self, k: int) -> "Network":
        """As its switches stand at step `k`."""
        return next(network for end, network in self._networks if k < end)

    def flows(self, x: Array, k: int) -> Array:
        try:
            if self._has_outputs:
                return self.network(k).outputs(x, self._demand[k])
            power, voltages = self.network(k).solve(x, self._demand[k])
        except PowerFlowError as error:
            raise PowerFlowError(f"no convergence at step {k}: {error}") from None
        seen = self._voltages
        seen["voltage_min"] = min(seen.get("voltage_min", np.inf), voltages.min())
        seen["voltage_max"] = max(seen.get("voltage_max", -np.inf), voltages.max())
        return power

    def facts(self) -> dict[str, float]:
        return dict(self._voltages)


@kernel
def _power(J: Array, x: Array, uncontrolled: Array, k: int, out: Array) -> None:
    for pcc in range(out.size):
        total = uncontrolled[k, pcc]
        for i in range(x.size):
            total += J[pcc, i] * x[i]
        out[pcc] = total

"""The grid in the loop, behind one protocol: set-points in, PCC powers and outputs out."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow import flows
from psimbo.jit import kernel
from psimbo.problems.instance import Instance
from psimbo.problems.outputs import SWITCHINGS


class Backend(Protocol):
    def flows(self, x: Array, k: int) -> Array:
        """The PCC powers and then the outputs, when the units give `x` under the loads of step `k`.
        The next call may overwrite the array."""

    def facts(self) -> dict[str, float]:
        """What else it has seen in those calls, by metric."""


def build_backend(instance: Instance) -> Backend:
    if "commands" in instance.network:
        return CircuitBackend(instance)
    if instance.outputs:
        return FeederBackend(instance)
    return PccFlowBackend(instance) if instance.network else LinearBackend(instance)


def uncontrolled(instance: Instance) -> Array:
    """A feeder's import and then its outputs, at each step, if no unit were controlled and no tap
    moved."""
    assert instance.outputs
    x, w = np.clip(instance.outputs.wanted, *instance.limits()), instance.demand
    networks = (
        (steps, flows.build_flow(data, imports=True)) for steps, data in instance.networks()
    )
    return np.concatenate([own.all_outputs(x[steps], w[steps]) for steps, own in networks])


class LinearBackend:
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


class PccFlowBackend:
    """The PCC powers, by a balanced power flow at every call."""

    def __init__(self, instance: Instance) -> None:
        from psimbo.grid.power_flow.balanced import BalancedFlow  # which needs the extra `grid`

        self.network, self._demand = BalancedFlow(instance.network), instance.demand
        self._least, self._most = np.inf, -np.inf

    def flows(self, x: Array, k: int) -> Array:
        try:
            power, voltages = self.network.solve(x, self._demand[k])
        except PowerFlowError as error:
            raise _at_step(k, error) from None
        self._least, self._most = min(self._least, voltages.min()), max(self._most, voltages.max())
        return power

    def facts(self) -> dict[str, float]:
        return {"voltage_min": self._least, "voltage_max": self._most}


class FeederBackend:
    """The outputs of any feeder, behind its import if that is metered."""

    def __init__(self, instance: Instance) -> None:
        imports, self._demand = instance.meters_import, instance.demand
        self._networks = [
            (s.stop, flows.build_flow(data, imports)) for s, data in instance.networks()
        ]

    def flows(self, x: Array, k: int) -> Array:
        network = next(network for end, network in self._networks if k < end)
        try:
            return network.outputs(x, self._demand[k])
        except PowerFlowError as error:
            raise _at_step(k, error) from None

    def facts(self) -> dict[str, float]:
        return {}


class TimedCircuitBackend:
    """The same for an OpenDSS circuit whose regulators and capacitors follow their timers."""

    def __init__(self, instance: Instance) -> None:
        from psimbo.grid.power_flow.circuit_flow import TimedFlow  # which needs the extra `opendss`

        self._flow = TimedFlow(instance.network, instance.meters_import)
        self._demand, self._seconds = instance.demand, instance.seconds
        self._switching = instance.switched

    def flows(self, x: Array, k: int) -> Array:
        if self._switching and k >= self._switching.step:
            self._flow.switch(self._switching.network)
            self._switching = None
        try:
            return self._flow.until(k * self._seconds, x, self._demand[k])
        except PowerFlowError as error:
            raise _at_step(k, error) from None

    def facts(self) -> dict[str, float]:
        return dict(zip(SWITCHINGS, self._flow.steps.tolist(), strict=True))


class CircuitBackend:
    """An OpenDSS circuit that can be copied and pickled in the middle of a run.

    The engine remembers its last solution, its taps and its timers, and cannot be pickled. So a
    copy starts a new engine and repeats every call that this one has had.
    """

    def __init__(self, instance: Instance, calls: Iterable[tuple[Array, int]] = ()) -> None:
        self._instance, self._calls = instance, list[tuple[Array, int]]()
        self._circuit = (
            TimedCircuitBackend(instance) if instance.network["timed"] else FeederBackend(instance)
        )
        for x, k in calls:
            with suppress(PowerFlowError):  # which the original has raised already
                self.flows(x, k)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._instance, self._calls)

    def flows(self, x: Array, k: int) -> Array:
        self._calls.append((x.copy(), k))
        return self._circuit.flows(x, k)

    def facts(self) -> dict[str, float]:
        return self._circuit.facts()


def _at_step(k: int, error: PowerFlowError) -> PowerFlowError:
    return PowerFlowError(f"no convergence at step {k}: {error}")


@kernel
def _power(J: Array, x: Array, uncontrolled: Array, k: int, out: Array) -> None:
    for pcc in range(out.size):
        total = uncontrolled[k, pcc]
        for i in range(x.size):
            total += J[pcc, i] * x[i]
        out[pcc] = total

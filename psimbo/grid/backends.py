"""The grid models in the control loop, which map set-points to PCC powers and to outputs.

A PCC is a point of common coupling. An output is a voltage or a branch's loading that has limits.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow import flows
from psimbo.jit import kernel
from psimbo.problems.instance import Instance
from psimbo.problems.network import BalancedNetwork, CircuitNetwork
from psimbo.problems.outputs import SWITCHING_METRICS


class Backend(Protocol):
    """The grid model of one run, which the simulated plant calls at each step."""

    def flows(self, x: Array, k: int) -> Array:
        """Return the PCC powers (kW) followed by the outputs (p.u.), for the loads of step `k`.

        `x` holds the powers that the units deliver. The next call may overwrite the returned array.
        """

    def facts(self) -> dict[str, float]:
        """Return the metrics that were gathered during the calls of `flows`, by name."""


def build_backend(instance: Instance) -> Backend:
    """Return a new backend that suits the network and objective of a problem instance."""
    if isinstance(instance.network, CircuitNetwork):
        return CircuitBackend(instance)
    if instance.outputs:
        return FeederBackend(instance)
    return PccFlowBackend(instance) if instance.network else LinearBackend(instance)


def flows_without_control(instance: Instance) -> Array:
    """Return an uncontrolled feeder's import in kW followed by its outputs, with a row per step.

    Every unit delivers its preferred power as far as its limits allow, and no tap changer moves.
    """
    assert instance.outputs
    x, w = np.clip(instance.outputs.wanted, *instance.limits()), instance.demand
    periods = (
        (steps, flows.build_flow(network, imports=True)) for steps, network in instance.networks()
    )
    return np.concatenate([flow.all_outputs(x[steps], w[steps]) for steps, flow in periods])


class LinearBackend:
    """The paper's linear grid, whose PCC powers are y = Jx + Hw for set-points x and loads w."""

    def __init__(self, instance: Instance) -> None:
        assert instance.pcc
        self._J = np.array(instance.pcc.J, float, order="C")
        self._uncontrolled, self._power = instance.uncontrolled(), np.empty(len(self._J))

    def flows(self, x: Array, k: int) -> Array:
        _linear_pcc_power(self._J, x, self._uncontrolled, k, self._power)
        return self._power

    def facts(self) -> dict[str, float]:
        return {}


class PccFlowBackend:
    """A balanced feeder without output limits, whose PCC powers come from an AC power flow."""

    def __init__(self, instance: Instance) -> None:
        from psimbo.grid.power_flow.balanced import BalancedFlow  # This needs psimbo[grid].

        assert isinstance(instance.network, BalancedNetwork)
        self.power_flow, self._demand = BalancedFlow(instance.network), instance.demand
        self._voltage_min, self._voltage_max = np.inf, -np.inf

    def flows(self, x: Array, k: int) -> Array:
        try:
            power, voltages = self.power_flow.solve(x, self._demand[k])
        except PowerFlowError as error:
            raise _error_at_step(k, error) from None
        self._voltage_min = min(self._voltage_min, voltages.min())
        self._voltage_max = max(self._voltage_max, voltages.max())
        return power

    def facts(self) -> dict[str, float]:
        return {"voltage_min": self._voltage_min, "voltage_max": self._voltage_max}


class FeederBackend:
    """A feeder of any kind with limits on its outputs.

    If the feeder's import is metered, `flows` returns the import ahead of the outputs.
    """

    def __init__(self, instance: Instance) -> None:
        imports, self._demand = instance.meters_import, instance.demand
        # There is one entry for each period in which no switch changes. The entry holds the step at
        # which the period ends, and the power flow that applies during the period.
        self._periods = [
            (steps.stop, flows.build_flow(network, imports))
            for steps, network in instance.networks()
        ]

    def flows(self, x: Array, k: int) -> Array:
        flow = next(flow for end, flow in self._periods if k < end)
        try:
            return flow.outputs(x, self._demand[k])
        except PowerFlowError as error:
            raise _error_at_step(k, error) from None

    def facts(self) -> dict[str, float]:
        return {}


class TimedCircuitBackend:
    """An OpenDSS circuit whose regulators and capacitors act after their time delays."""

    def __init__(self, instance: Instance) -> None:
        from psimbo.grid.power_flow.circuit_flow import TimedFlow  # This needs psimbo[opendss].

        assert isinstance(instance.network, CircuitNetwork)
        self._flow = TimedFlow(instance.network, instance.meters_import)
        self._demand, self._seconds = instance.demand, instance.seconds
        self._pending_event = instance.switched

    def flows(self, x: Array, k: int) -> Array:
        if (event := self._pending_event) and k >= event.step:
            assert isinstance(event.network, CircuitNetwork)
            self._flow.switch(event.network)
            self._pending_event = None
        try:
            return self._flow.advance_to(k * self._seconds, x, self._demand[k])
        except PowerFlowError as error:
            raise _error_at_step(k, error) from None

    def facts(self) -> dict[str, float]:
        return dict(zip(SWITCHING_METRICS, self._flow.operations.tolist(), strict=True))


class CircuitBackend:
    """An OpenDSS circuit that can be copied and pickled in the middle of a run.

    The OpenDSS engine has a state: its last solution, its taps and its timers. The engine cannot be
    pickled. A copy therefore starts a new engine, and replays every call that the original has
    received.
    """

    def __init__(self, instance: Instance, calls: Iterable[tuple[Array, int]] = ()) -> None:
        assert isinstance(instance.network, CircuitNetwork)
        self._instance, self._calls = instance, list[tuple[Array, int]]()
        self._circuit = (
            TimedCircuitBackend(instance) if instance.network.timed else FeederBackend(instance)
        )
        for x, k in calls:
            with suppress(PowerFlowError):  # The original has raised this error already.
                self.flows(x, k)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._instance, self._calls)

    def flows(self, x: Array, k: int) -> Array:
        self._calls.append((x.copy(), k))
        return self._circuit.flows(x, k)

    def facts(self) -> dict[str, float]:
        return self._circuit.facts()


def _error_at_step(k: int, error: PowerFlowError) -> PowerFlowError:
    return PowerFlowError(f"no convergence at step {k}: {error}")


@kernel
def _linear_pcc_power(J: Array, x: Array, uncontrolled: Array, k: int, out: Array) -> None:
    """Write the PCC powers Jx + uncontrolled[k] into `out`."""
    for pcc in range(out.size):
        total = uncontrolled[k, pcc]
        for i in range(x.size):
            total += J[pcc, i] * x[i]
        out[pcc] = total

"""Choose the power flow that suits a network's class.

Each power flow needs an optional library, so its module is imported only when it is chosen. The
imports must be plain `import` statements, because psimbo's job planner scans the source for import
statements to find the code that a job uses.
"""

from collections.abc import Callable
from typing import Any

from psimbo.grid.power_flow.protocol import Flow
from psimbo.problems.network import AsymmetricNetwork, BalancedNetwork, CircuitNetwork, Network


def _balanced_flow(network: BalancedNetwork, imports: bool) -> Flow:
    from psimbo.grid.power_flow.balanced import BalancedFlow

    return BalancedFlow(network, imports)


def _asymmetric_flow(network: AsymmetricNetwork, imports: bool) -> Flow:
    from psimbo.grid.power_flow.asymmetric_flow import AsymmetricFlow

    return AsymmetricFlow(network, imports)


def _circuit_flow(network: CircuitNetwork, imports: bool) -> Flow:
    from psimbo.grid.power_flow.circuit_flow import CircuitFlow

    return CircuitFlow(network, imports)


FLOW_BUILDERS: dict[type[Network], Callable[[Any, bool], Flow]] = {
    BalancedNetwork: _balanced_flow,
    AsymmetricNetwork: _asymmetric_flow,
    CircuitNetwork: _circuit_flow,
}


def build_flow(network: Network, imports: bool = False) -> Flow:
    """Return a new power flow. With `imports`, the total import in kW precedes its outputs."""
    return FLOW_BUILDERS[type(network)](network, imports)

"""Choose the power flow that suits a network."""

from psimbo.arrays import Array
from psimbo.grid.power_flow.protocol import Flow


def build_flow(data: dict[str, Array], imports: bool = False) -> Flow:
    """Each kind needs an extra, so it is imported only here."""
    if "commands" in data:
        from psimbo.grid.power_flow.circuit_flow import CircuitFlow

        return CircuitFlow(data, imports)
    if "node_names" in data:
        from psimbo.grid.power_flow.asymmetric_flow import AsymmetricFlow

        return AsymmetricFlow(data, imports)
    from psimbo.grid.power_flow.balanced import BalancedFlow

    return BalancedFlow(data, imports)

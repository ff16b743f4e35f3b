"""Load a scenario's network into the subclass of `Site` that can simulate it."""

from psimbo.errors import InputError
from psimbo.grid.importers import additions, catalogue
from psimbo.grid.importers.pandapower import networks
from psimbo.grid.importers.pandapower.feeder import Feeder
from psimbo.grid.importers.site import Site
from psimbo.problems.scenario import Grid, Voltage


def open_site(grid: Grid, voltage: Voltage | None) -> Site:
    """Load the network that `grid` names, add the scenario's units, and return the site."""
    if master := catalogue.master_file(grid.network):
        from psimbo.grid.importers.opendss.circuit import Circuit

        return Circuit(master, grid, _require_voltage(voltage, grid))
    net = networks.load(grid.network)
    additions.add_units(net, grid)
    if grid.source_voltage:
        net.ext_grid["vm_pu"] = grid.source_voltage
    if networks.is_unbalanced(net):
        from psimbo.grid.importers.pandapower.asymmetric import AsymmetricFeeder

        return AsymmetricFeeder(net, grid.network, _require_voltage(voltage, grid))
    return Feeder(net, grid.network, voltage)


def _require_voltage(voltage: Voltage | None, grid: Grid) -> Voltage:
    """Return the voltage settings, which an unbalanced feeder needs, or raise InputError."""
    if not voltage:
        raise InputError(
            f"{grid.network} is unbalanced, and such a feeder runs only with limits on its "
            "voltages. Add `voltage: {}` to the scenario."
        )
    return voltage

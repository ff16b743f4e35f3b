"""From a scenario's `grid` to the kind of site that its network is."""

from psimbo.errors import InputError
from psimbo.grid.importers import additions, catalogue
from psimbo.grid.importers.pandapower import networks
from psimbo.grid.importers.pandapower.feeder import Feeder
from psimbo.grid.importers.site import Site
from psimbo.problems.scenario import Grid, Voltage


def open_site(grid: Grid, voltage: Voltage | None) -> Site:
    if master := catalogue.master(grid.network):
        from psimbo.grid.importers.opendss.circuit import Circuit

        return Circuit(master, grid, _needed(voltage, grid))
    net = networks.load(grid.network)
    additions.add_units(net, grid)
    if grid.source_voltage:
        net.ext_grid["vm_pu"] = grid.source_voltage
    if networks.is_unbalanced(net):
        from psimbo.grid.importers.pandapower.asymmetric import Asymmetric

        return Asymmetric(net, grid.network, _needed(voltage, grid))
    return Feeder(net, grid.network, voltage)


def _needed(voltage: Voltage | None, grid: Grid) -> Voltage:
    if not voltage:
        raise InputError(
            f"{grid.network} is unbalanced, and such a feeder runs only with limits on its "
            "voltages. Add `voltage: {}` to the scenario."
        )
    return voltage

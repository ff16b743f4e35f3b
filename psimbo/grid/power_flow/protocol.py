"""The protocol that every power flow follows."""

from typing import Protocol

from psimbo.arrays import Array
from psimbo.problems.network import Network

ABSENT = -1  # In `Network.shown`, this marks an output that the network lacks. Its value is 0.


class Flow(Protocol):
    """A power flow that maps the set-points `x` and the loads `w` to a network's outputs.

    The outputs are the voltage magnitudes, and then the loadings of the rated branches in the order
    of `loadings.facets`, all in p.u. If the flow was built with `imports`, they are preceded by the
    total power of all sources in kW.
    """

    buses: int  # the number of voltages among the outputs
    analytic: bool  # False if `sensitivity` needs two power flows for each set-point

    @property
    def tolerance(self) -> float:
        """The loosest convergence tolerance that any solution so far has needed, in p.u."""

    def outputs(self, x: Array, w: Array) -> Array:
        """Return the outputs at one operating point, or raise PowerFlowError on divergence."""

    def all_outputs(self, x: Array, w: Array) -> Array:
        """Return a row of outputs for each row of `x` and `w`."""

    def sensitivity(self, x: Array, w: Array, for_model: bool = False) -> Array:
        """Return the derivative of the outputs with respect to x, in p.u. per kW or kvar.

        The loadings' rows are `loadings.local_slopes`, which hold near this point only. With
        `for_model` they are `loadings.model_slopes`, which a controller can keep fixed.
        """


def in_run_order(network: Network, rows: Array) -> Array:
    """Return a row for each of the run's outputs, given a row for each of the network's outputs.

    The two orders differ only in a run with a switching event. An absent output gets zeros.
    """
    if network.shown is None:
        return rows
    rows = rows[network.shown]
    rows[network.shown == ABSENT] = 0.0
    return rows

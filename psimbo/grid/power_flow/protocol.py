"""The protocol that every power flow implements."""

from typing import Protocol

from psimbo.arrays import Array
from psimbo.problems.network import Network

# In the index map `Network.shown`, this entry marks an output that exists only on the other side of
# a switching event. The missing output is reported as 0.
ABSENT = -1


class Flow(Protocol):
    """A power flow that maps the set-points `x` and the loads `w` to a network's outputs.

    The outputs are the voltage magnitudes, followed by the loadings of the rated branches, all in
    p.u. Each loading takes up several outputs, in the order that the function `loadings.facets`
    defines. If the flow was built with `imports=True`, the outputs are preceded by the total power
    of all sources in kW.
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

        By default, the rows for the loadings come from `loadings.local_slopes`, and are valid only
        near this operating point. If `for_model` is true, those rows come from
        `loadings.model_slopes`, and suit a controller that keeps one matrix for the whole run.
        """


def in_run_order(network: Network, rows: Array) -> Array:
    """Reorder `rows`, one per output, from the network's order to the order that the run uses.

    The two orders differ only in a run with a switching event, which renumbers the network. An
    output of the run that this network lacks gets a row of zeros.
    """
    if network.shown is None:
        return rows
    rows = rows[network.shown]
    rows[network.shown == ABSENT] = 0.0
    return rows

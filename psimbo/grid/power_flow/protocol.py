"""The protocol that every power flow follows."""

from typing import Protocol

from psimbo.arrays import Array

ABSENT = -1  # in place of an output that a network does not have, and that reads 0


class Flow(Protocol):
    """A power flow whose outputs are `buses` voltages, and then the rated branches' loadings as
    `loadings.facets` arranges them. With `imports`, the kW that all its sources give together stand
    before them."""

    buses: int
    analytic: bool  # whether `sensitivity` is quick, or takes two power flows for each set-point

    @property
    def tolerance(self) -> float:
        """That of its power flows so far, in p.u."""

    def outputs(self, x: Array, w: Array) -> Array:
        """With the set-points `x` and the loads `w`. Raises PowerFlowError."""

    def all_outputs(self, x: Array, w: Array) -> Array:
        """The same for each row of `x` and `w`."""

    def sensitivity(self, x: Array, w: Array, for_model: bool = False) -> Array:
        """Return the derivative of the outputs by x.

        The loadings' rows are `loadings.local_slopes`, which hold near this point only. With
        `for_model` they are `loadings.model_slopes`, which a controller can keep fixed.
        """


def arranged(data: dict[str, Array], rows: Array) -> Array:
    """From a row for each of the network's own outputs, one for each of the run's."""
    if "shown" not in data:
        return rows
    rows = rows[data["shown"]]
    rows[data["shown"] == ABSENT] = 0.0
    return rows

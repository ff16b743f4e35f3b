"""The objective of tracking a reference power at the points of common coupling (PCCs)."""

from dataclasses import dataclass

from psimbo.arrays import Array


@dataclass(frozen=True)
class Pcc:
    """The tracking term (β/2)‖y - y_ref,k‖² of the cost, where y holds the PCC powers in kW.

    On a linear grid, y = Jx + Hw_k for the set-points x and the loads w_k of step k.
    """

    J: Array  # (PCCs, set-points): the sensitivity of the PCC powers to the set-points
    H: Array  # (PCCs, loads): the sensitivity of the PCC powers to the loads
    beta: Array  # scalar: the weight β of the tracking term
    reference: Array  # (steps, PCCs): the reference y_ref, in kW
    model: Array | None = None  # the controller's estimate Ĵ, or None if it knows the true J

    @property
    def believed(self) -> Array:
        """The matrix J that the controller assumes."""
        return self.J if self.model is None else self.model

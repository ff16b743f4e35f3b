"""The part of a problem that asks for a power at the points of common coupling."""

from dataclasses import dataclass

from psimbo.arrays import Array


@dataclass(frozen=True)
class Pcc:
    """It adds (β/2)‖y - y_ref,k‖² to the cost. On a linear grid y = Jx + Hw_k."""

    J: Array  # (pccs, set-points)
    H: Array  # (pccs, loads)
    beta: Array  # scalar
    reference: Array  # y_ref, (T, pccs)
    model: Array | None = None  # Ĵ, if the controller believes in another J than the true one

    @property
    def believed(self) -> Array:
        return self.J if self.model is None else self.model

"""The control-based update, kept as a difference equation on past set-points and inputs.

With z the set-point before projection and u the controller's input,

    z_{k+1} = Σ_j c_{m-j} u_{k+1-j} - Σ_j d_{m-j} z_{k+1-j},   j = 1..m.

This is the paper's state-space form w⁺ = (F ⊗ I)w + (G ⊗ I)u, z = (K ⊗ I)w with the state
eliminated. Histories mean the same under any controller, so changing it causes no bump.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.control.design.gains import TransferFunction
from psimbo.jit import kernel


class ControllerState:
    """The last `depth` values of z and u, newest first. It starts at rest in `x0`."""

    def __init__(self, x0: Array, depth: int) -> None:
        self._size = x0.size
        self._outputs = np.tile(x0, (depth, 1))
        self._inputs = np.zeros_like(self._outputs)

    def record(self, unprojected: Array, x: Array, gradient: Array, rho: float) -> None:
        """Store z_k and u_k = ∇f_k(x_k) + ρ(z_k - x_k)."""
        _record(self._outputs, self._inputs, unprojected, x, gradient, rho)

    def output(self, controller: TransferFunction) -> Array:
        """Return z_{k+1}."""
        result = np.empty(self._size)
        _output(self._outputs, self._inputs, controller.model, controller.gains, result)
        return result


@kernel
def _record(
    outputs: Array, inputs: Array, unprojected: Array, x: Array, gradient: Array, rho: float
) -> None:
    for i in range(x.size):
        for j in range(outputs.shape[0] - 1, 0, -1):
            outputs[j, i] = outputs[j - 1, i]
            inputs[j, i] = inputs[j - 1, i]
        outputs[0, i] = unprojected[i]
        inputs[0, i] = gradient[i] + rho * (unprojected[i] - x[i])


@kernel
def _output(outputs: Array, inputs: Array, model: Array, gains: Array, result: Array) -> None:
    for i in range(result.size):
        result[i] = 0.0
    for j in range(gains.size):
        for i in range(result.size):
            result[i] += gains[j] * inputs[j, i] - model[j + 1] * outputs[j, i]

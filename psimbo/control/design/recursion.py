"""Run an internal-model controller as a difference equation on its past outputs and inputs.

Let z be the set-point before projection, u the controller's input and m the model's order. Then

    z_{k+1} = Σ_j c_{m-j} u_{k+1-j} - Σ_j d_{m-j} z_{k+1-j},   j = 1..m.

This is the paper's equation (9), w⁺ = (F ⊗ I)w + (G ⊗ I)u and z = (K ⊗ I)w, with the state w
eliminated. Unlike w, the past values of z and u do not depend on a controller's coefficients, so
one controller can take over from another without a jump in the set-point (bumpless transfer).
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.control.design.gains import TransferFunction
from psimbo.jit import kernel


class ControllerState:
    """The last `depth` outputs z and inputs u of a controller, which starts at rest at `x0`."""

    def __init__(self, x0: Array, depth: int) -> None:
        self._size = x0.size
        self._outputs = np.tile(x0, (depth, 1))
        self._inputs = np.zeros_like(self._outputs)

    def record(self, unprojected: Array, x: Array, gradient: Array, rho: float) -> None:
        """Store the output z_k and the input u_k = ∇f_k(x_k) + ρ(z_k - x_k).

        `unprojected` is z_k, `x` is the projected set-point x_k, and `rho` is the anti-windup gain.
        """
        _record(self._outputs, self._inputs, unprojected, x, gradient, rho)

    def output(self, controller: TransferFunction) -> Array:
        """Return the next set-point before projection, z_{k+1}."""
        result = np.empty(self._size)
        _output(self._outputs, self._inputs, controller.model, controller.gains, result)
        return result


@kernel
def _record(
    outputs: Array, inputs: Array, unprojected: Array, x: Array, gradient: Array, rho: float
) -> None:
    """Shift both histories back by one step, and store the newest output and input in row 0."""
    for i in range(x.size):
        for j in range(outputs.shape[0] - 1, 0, -1):
            outputs[j, i] = outputs[j - 1, i]
            inputs[j, i] = inputs[j - 1, i]
        outputs[0, i] = unprojected[i]
        inputs[0, i] = gradient[i] + rho * (unprojected[i] - x[i])


@kernel
def _output(outputs: Array, inputs: Array, model: Array, gains: Array, result: Array) -> None:
    """Evaluate the difference equation into `result`."""
    for i in range(result.size):
        result[i] = 0.0
    for j in range(gains.size):
        for i in range(result.size):
            result[i] += gains[j] * inputs[j, i] - model[j + 1] * outputs[j, i]

"""One microgrid problem, as plain arrays."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.outputs import Outputs


@dataclass(frozen=True)
class Instance:
    """f_k(x) = (β/2)‖Jx + Hw_k - y_ref,k‖² + xᵀU₁x + xᵀu₂ + u₃ on a box, for T steps.

    U₁, u₂ and u₃ hold one entry per set of preferences, and `regime` says which is in force.
    """

    J: Array  # (pccs, ders)
    H: Array  # (pccs, loads)
    beta: Array  # scalar
    load: Array  # w, (T, loads)
    reference: Array  # (T, pccs)
    noise: Array  # added to the measured PCC power, (T, pccs)
    U1: Array  # (regimes, ders, ders)
    u2: Array  # (regimes, ders)
    u3: Array  # (regimes,)
    regime: Array  # (T,)
    lower: Array  # (T, ders), or (1, ders) when constant
    upper: Array
    spectrum: Array  # the true bounds on the eigenvalues of A
    switches: Array  # the first step after each switch of preferences or signals
    network: dict[str, Array] = field(default_factory=dict)  # for an AC power flow in the loop
    model: Array | None = None  # Ĵ, if the controller believes in another J than the true one
    outputs: Outputs | None = None  # if voltages and loadings are limited too

    @property
    def steps(self) -> int:
        return len(self.regime)

    @property
    def hessians(self) -> Array:
        """A = βJᵀJ + 2U₁, for each regime."""
        return np.asarray(self.beta * self.J.T @ self.J + 2.0 * self.U1)

    def believed(self) -> "Instance":
        """The problem as the controller sees it: with its own J, and the spectrum that follows."""
        if self.model is None:
            return self
        spectrum = true_spectrum(self.model, float(self.beta), self.U1)
        return replace(self, J=self.model, spectrum=spectrum, model=None)

    def uncontrolled(self) -> Array:
        """Hw_k, (T, pccs)."""
        return np.asarray(self.load @ self.H.T)

    def linear_terms(self, uncontrolled: Array) -> Array:
        """b_k = βJᵀ(uncontrolled_k - y_ref,k) + u₂,k, (T, ders)."""
        return np.asarray(
            self.beta * (uncontrolled - self.reference) @ self.J + self.u2[self.regime]
        )

    def limits(self) -> tuple[Array, Array]:
        """The limits as two read-only (T, ders) views."""
        shape = (self.steps, self.J.shape[1])
        return np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape)

    @property
    def limits_move(self) -> bool:
        return len(self.lower) > 1 or len(self.upper) > 1

    def cost(self, x: Array, pcc: Array) -> Array:
        """f_k at every step, for set-points `x` that gave the PCC power `pcc`."""
        values = self.beta / 2.0 * np.sum((pcc - self.reference) ** 2, axis=1)
        for index, (U1, u2, u3) in enumerate(zip(self.U1, self.u2, self.u3, strict=True)):
            now = self.regime == index
            own = x if now.all() else x[now]
            values[now] += np.sum((own @ U1 + u2) * own, axis=1) + u3
        return np.asarray(values)

    def contented_cost(self) -> Array:
        """f_k at every step if the PCCs were on target and every owner had their wish. It is the
        zero from which a cost is measured, since u₃ is arbitrary."""
        wishes = np.linalg.solve(2.0 * self.U1, -self.u2[:, :, None])[:, :, 0]
        return np.asarray((np.sum(wishes * self.u2, axis=1) / 2.0 + self.u3)[self.regime])

    def to_arrays(self) -> dict[str, Array]:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        outputs = values.pop("outputs")
        groups = {"network": values.pop("network"), "outputs": vars(outputs) if outputs else {}}
        arrays = {name: value for name, value in values.items() if value is not None}
        return arrays | {
            f"{g}.{name}": a for g, group in groups.items() for name, a in group.items()
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Instance":
        groups: dict[str, dict[str, Any]] = {"": {}, "network": {}, "outputs": {}}
        for key, array in arrays.items():
            group, _, name = key.rpartition(".")
            groups[group][name] = array
        outputs = Outputs(**groups["outputs"]) if groups["outputs"] else None
        return cls(**groups[""], network=groups["network"], outputs=outputs)


def true_spectrum(J: Array, beta: float, U1: Array) -> Array:
    """The least and the greatest eigenvalue of A over all regimes; A must be positive definite."""
    values = np.linalg.eigvalsh(beta * J.T @ J + 2.0 * U1)
    if not values.min() > 0.0:
        raise ValueError(f"the cost is not strongly convex: A has the eigenvalue {values.min():g}")
    return np.array([values.min(), values.max()])

"""One microgrid problem for one seed, held as plain arrays that can be stored."""

from collections import defaultdict
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.network import BalancedNetwork, Network
from psimbo.problems.outputs import Outputs, Switched
from psimbo.problems.pcc import Pcc


@dataclass(frozen=True)
class Instance:
    """The problem of choosing n set-points x, each within its limits, at each of T steps.

    The owners of the units have the cost xᵀU₁x + xᵀu₂ + u₃. Their preferences may change abruptly
    during a run, which is called a switch. Each set of preferences is a regime, with its own U₁, u₂
    and u₃. A problem may also have a tracking objective at the points of common coupling (`pcc`).
    It may also limit its outputs, which are the voltages and branch loadings (`outputs`).
    On a linear grid, the gradient of the whole cost f_k at step k is Ax + b_k. Powers are in kW and
    kvar.
    """

    load: Array  # (T, loads): the uncontrolled loads w
    U1: Array  # (regimes, n, n)
    u2: Array  # (regimes, n)
    u3: Array  # (regimes,)
    regime: Array  # (T,): the index of the regime that is in force at each step
    lower: Array  # (T, n), or (1, n) if constant: the lower limits of the set-points
    # (T, n), or (1, n) if constant: the upper limits. For a unit that depends on the weather, the
    # upper limit is the available power.
    upper: Array
    ratings: Array  # (n,): the upper limits in the best weather
    spectrum: Array  # (2,): the smallest and the largest eigenvalue of the Hessian A
    switches: Array  # the first step after each abrupt change of the preferences or input signals
    seconds: float = 1.0  # the length of a step, in seconds
    network: Network | None = None  # the network, if the loop runs an AC power flow
    pcc: Pcc | None = None
    outputs: Outputs | None = None
    switched: Switched | None = None
    # The arrays that a task or a kind of device adds, under the name of that task or device.
    parts: dict[str, dict[str, Array]] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        """The number of steps T."""
        return len(self.regime)

    @property
    def size(self) -> int:
        """The number of set-points n."""
        return self.ratings.size

    @property
    def meters_import(self) -> bool:
        """Whether the problem has both a reference for the feeder's import and output limits."""
        return self.pcc is not None and self.outputs is not None

    @property
    def hessians(self) -> Array:
        """The Hessian A of the cost in each regime, with the shape (regimes, n, n)."""
        return _hessians(self.U1, self.pcc)

    @property
    def preferred(self) -> Array:
        """The set-points that minimize the owners' cost, with the shape (regimes, n)."""
        if self.outputs:
            return self.outputs.wanted[None]
        return np.asarray(np.linalg.solve(2.0 * self.U1, -self.u2[:, :, None])[:, :, 0])

    @property
    def demand(self) -> Array:
        """A row for each step: each load's active power, followed by each load's reactive power.

        On a balanced feeder, `load` may end in a column of ones, which carries the offset of the
        linear model. That column is left out here.
        """
        if isinstance(self.network, BalancedNetwork):
            return self.load[:, : self.network.load_rows.size]
        return self.load

    def networks(self) -> list[tuple[slice, Network]]:
        """Return (range of steps, network) for each topology of the feeder, in time order."""
        assert self.network
        if not self.switched:
            return [(slice(0, self.steps), self.network)]
        step = int(self.switched.step)
        return [(slice(0, step), self.network), (slice(step, self.steps), self.switched.network)]

    def believed(self) -> "Instance":
        """Return the problem that the controller assumes, with its estimate Ĵ in place of J.

        The eigenvalues in `spectrum` are recomputed for Ĵ.
        """
        if self.pcc is None or self.pcc.model is None:
            return self
        pcc = replace(self.pcc, J=self.pcc.model, model=None)
        return replace(self, pcc=pcc, spectrum=true_spectrum(self.U1, pcc))

    def uncontrolled(self) -> Array:
        """Return the loads' contribution Hw_k to the PCC powers, with the shape (T, PCCs)."""
        assert self.pcc
        return np.asarray(self.load @ self.pcc.H.T)

    def linear_terms(self, uncontrolled: Array) -> Array:
        """Return b_k = βJᵀ(uncontrolled_k - y_ref,k) + u₂,k for all steps, in the shape (T, n)."""
        assert self.pcc
        deviation = uncontrolled - self.pcc.reference
        return np.asarray(self.pcc.beta * deviation @ self.pcc.J + self.u2[self.regime])

    def limits(self) -> tuple[Array, Array]:
        """Return the lower and upper limits of the set-points as read-only (T, n) views."""
        shape = (self.steps, self.size)
        return np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape)

    @property
    def limits_move(self) -> bool:
        """Whether the limits of the set-points vary with time."""
        return len(self.lower) > 1 or len(self.upper) > 1

    def cost(self, x: Array, power: Array, steps: slice = slice(None)) -> Array:
        """Return the cost f_k at each of the `steps`.

        The set-points `x` and the PCC powers `power` have one row for each of those steps.
        """
        values, regime = np.zeros(len(x)), self.regime[steps]
        if self.pcc:
            values += self.pcc.beta / 2.0 * np.sum((power - self.pcc.reference[steps]) ** 2, axis=1)
        for index, (U1, u2, u3) in enumerate(zip(self.U1, self.u2, self.u3, strict=True)):
            in_regime = regime == index
            set_points = x if in_regime.all() else x[in_regime]
            values[in_regime] += np.sum((set_points @ U1 + u2) * set_points, axis=1) + u3
        return values

    def excess_cost(
        self, x: Array, power: Array, steps: slice = slice(None), preferred: Array | None = None
    ) -> Array:
        """Return the cost f_k minus `baseline_cost()`. The difference is never negative.

        On a feeder, a device's preferred power may depend on its state. `preferred` then holds the
        preferred powers that the units reported at these steps.
        """
        if self.outputs and preferred is not None:
            # `cost` measures from `self.preferred`. Shift x so that it measures from `preferred`.
            x = x - (preferred - self.preferred)
        return np.asarray(self.cost(x, power, steps) - self.baseline_cost()[self.regime[steps]])

    def baseline_cost(self) -> Array:
        """Return each regime's baseline cost, which is the owners' cost at their preferred powers.

        Costs are measured from this baseline, since the constant u₃ is arbitrary.
        """
        return np.asarray(np.sum(self.preferred * self.u2, axis=1) / 2.0 + self.u3)

    def to_arrays(self) -> dict[str, Array]:
        """Return the arrays to store, keyed by names such as "load" and "outputs.low".

        The keys of the PCC objective have no prefix, because the earliest stored files had none.
        """
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        outputs, pcc, switched = (
            dict(vars(part)) if (part := values.pop(name)) else {}
            for name in ("outputs", "pcc", "switched")
        )
        network, switched_network = values.pop("network"), switched.pop("network", None)
        groups = {
            "network.": network.to_arrays() if network else {},
            "outputs.": outputs,
            **{f"{name}.": arrays for name, arrays in values.pop("parts").items()},
            "switched.network.": switched_network.to_arrays() if switched_network else {},
            "switched.": switched,
            "": values | pcc,
        }
        return {
            prefix + name: array
            for prefix, group in groups.items()
            for name, array in group.items()
            if array is not None
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Instance":
        """Return the instance stored as `arrays`, by this release or by any earlier one."""
        groups: dict[str, dict[str, Any]] = defaultdict(dict)
        for key, array in arrays.items():
            group, _, name = key.rpartition(".")
            groups[group][name] = array
        values, network, outputs, switched, switched_network = (
            groups.pop(name, {})
            for name in ("", "network", "outputs", "switched", "switched.network")
        )
        pcc = {f.name: values.pop(f.name) for f in fields(Pcc) if f.name in values}
        # Earlier releases stored the noise. They also stored β = 0 to mean no PCC objective. They
        # stored the length of a step only with the outputs, and did not store the ratings.
        values.pop("noise", None)
        values["seconds"] = float(values.get("seconds", outputs.pop("seconds", 1.0)))
        if "ratings" not in values:
            values["ratings"] = values["upper"].max(axis=0)
        if switched:
            switched["network"] = Network.from_arrays(switched_network)
        return cls(
            **values,
            network=Network.from_arrays(network) if network else None,
            pcc=Pcc(**pcc) if pcc.get("beta") else None,
            outputs=Outputs(**outputs) if outputs else None,
            switched=Switched(**switched) if switched else None,
            parts=dict(groups),
        )


def true_spectrum(U1: Array, pcc: Pcc | None = None) -> Array:
    """Return the smallest and the largest eigenvalue of the Hessian A over all regimes.

    ValueError is raised unless A is positive definite.
    """
    values = np.linalg.eigvalsh(_hessians(U1, pcc))
    if not values.min() > 0.0:
        raise ValueError(f"the cost is not strongly convex: A has the eigenvalue {values.min():g}")
    return np.array([values.min(), values.max()])


def _hessians(U1: Array, pcc: Pcc | None) -> Array:
    """Return the Hessian A = βJᵀJ + 2U₁ of each regime."""
    return np.asarray(pcc.beta * pcc.J.T @ pcc.J + 2.0 * U1 if pcc else 2.0 * U1)

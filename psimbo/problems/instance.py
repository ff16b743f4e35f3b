"""One microgrid problem, as plain arrays."""

from collections import defaultdict
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.outputs import Outputs, Switched
from psimbo.problems.pcc import Pcc


@dataclass(frozen=True)
class Instance:
    """Units on a box for T steps, whose owners' cost is xᵀU₁x + xᵀu₂ + u₃, and the parts that the
    problem has: an objective at the `pcc`, limits on `outputs`, and the `parts` of its task and
    its devices.

    U₁, u₂ and u₃ hold one entry per set of preferences, and `regime` says which is in force.
    """

    load: Array  # w, (T, loads)
    U1: Array  # (regimes, n, n), for n set-points
    u2: Array  # (regimes, n)
    u3: Array  # (regimes,)
    regime: Array  # (T,)
    lower: Array  # (T, n), or (1, n) when constant
    upper: Array  # likewise; for a unit that follows the weather, what is available
    ratings: Array  # (n,): the upper limits in the best weather
    spectrum: Array  # the true bounds on the eigenvalues of A
    switches: Array  # the first step after each switch of preferences or signals
    seconds: float = 1.0  # the length of a step
    network: dict[str, Array] = field(default_factory=dict)  # for an AC power flow in the loop
    pcc: Pcc | None = None
    outputs: Outputs | None = None
    switched: Switched | None = None
    # The arrays that a task or a kind of device adds, under its name.
    parts: dict[str, dict[str, Array]] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(self.regime)

    @property
    def size(self) -> int:
        return self.ratings.size

    @property
    def meters_import(self) -> bool:
        """Whether a feeder with limits also has an objective at its PCC, which is its import."""
        return self.pcc is not None and self.outputs is not None

    @property
    def hessians(self) -> Array:
        """A, for each regime."""
        return _hessians(self.U1, self.pcc)

    @property
    def preferred(self) -> Array:
        """The set-points that the owners would choose, for each regime."""
        if self.outputs:
            return self.outputs.wanted[None]
        return np.asarray(np.linalg.solve(2.0 * self.U1, -self.u2[:, :, None])[:, :, 0])

    @property
    def demand(self) -> Array:
        """The network's loads, P and then Q. `load` may end in a constant, for H's offset."""
        rows = self.network.get("load_rows")  # an unbalanced feeder has neither
        return self.load if rows is None else self.load[:, : rows.size]

    def networks(self) -> list[tuple[slice, dict[str, Array]]]:
        """Each state of the feeder's switches, with the steps at which it holds."""
        if not self.switched:
            return [(slice(0, self.steps), self.network)]
        step = int(self.switched.step)
        return [(slice(0, step), self.network), (slice(step, self.steps), self.switched.network)]

    def believed(self) -> "Instance":
        """The problem as the controller sees it: with its own J, and the spectrum that follows."""
        if self.pcc is None or self.pcc.model is None:
            return self
        pcc = replace(self.pcc, J=self.pcc.model, model=None)
        return replace(self, pcc=pcc, spectrum=true_spectrum(self.U1, pcc))

    def uncontrolled(self) -> Array:
        """Hw_k, (T, pccs)."""
        assert self.pcc
        return np.asarray(self.load @ self.pcc.H.T)

    def linear_terms(self, uncontrolled: Array) -> Array:
        """b_k = βJᵀ(uncontrolled_k - y_ref,k) + u₂,k, (T, n)."""
        assert self.pcc
        miss = uncontrolled - self.pcc.reference
        return np.asarray(self.pcc.beta * miss @ self.pcc.J + self.u2[self.regime])

    def limits(self) -> tuple[Array, Array]:
        """The limits as two read-only (T, n) views."""
        shape = (self.steps, self.size)
        return np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape)

    @property
    def limits_move(self) -> bool:
        return len(self.lower) > 1 or len(self.upper) > 1

    def cost(self, x: Array, power: Array, steps: slice = slice(None)) -> Array:
        """f_k at these steps, for set-points `x` that gave this `power` at the PCCs."""
        values, regime = np.zeros(len(x)), self.regime[steps]
        if self.pcc:
            values += self.pcc.beta / 2.0 * np.sum((power - self.pcc.reference[steps]) ** 2, axis=1)
        for index, (U1, u2, u3) in enumerate(zip(self.U1, self.u2, self.u3, strict=True)):
            now = regime == index
            own = x if now.all() else x[now]
            values[now] += np.sum((own @ U1 + u2) * own, axis=1) + u3
        return values

    def excess_cost(
        self, x: Array, power: Array, steps: slice = slice(None), preferred: Array | None = None
    ) -> Array:
        """Return the same cost, counted from `contented_cost`, so that it is never negative.

        On a feeder, a device's preferred power may follow its state. `preferred` has those powers,
        as the units reported them at these steps.
        """
        if self.outputs and preferred is not None:
            x = x - (preferred - self.preferred)  # the same distance from the fixed preference
        return np.asarray(self.cost(x, power, steps) - self.contented_cost()[self.regime[steps]])

    def contented_cost(self) -> Array:
        """For each regime, f if the PCCs were on target and every owner had their wish. It is the
        zero from which a cost is measured, since u₃ is arbitrary."""
        return np.asarray(np.sum(self.preferred * self.u2, axis=1) / 2.0 + self.u3)

    def to_arrays(self) -> dict[str, Array]:
        """The PCC's have no prefix, as in the first files of this format."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        outputs, pcc, switched = (
            dict(vars(part)) if (part := values.pop(name)) else {}
            for name in ("outputs", "pcc", "switched")
        )
        groups = {
            "network.": values.pop("network"),
            "outputs.": outputs,
            **{f"{name}.": arrays for name, arrays in values.pop("parts").items()},
            "switched.network.": switched.pop("network", {}),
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
        groups: dict[str, dict[str, Any]] = defaultdict(dict)
        for key, array in arrays.items():
            group, _, name = key.rpartition(".")
            groups[group][name] = array
        own, network, outputs, switched, later_network = (
            groups.pop(name, {})
            for name in ("", "network", "outputs", "switched", "switched.network")
        )
        pcc = {f.name: own.pop(f.name) for f in fields(Pcc) if f.name in own}
        # Earlier releases stored the noise, a β of 0 for no PCC objective, the length of a step
        # only with the outputs, and no ratings.
        own.pop("noise", None)
        own["seconds"] = float(own.get("seconds", outputs.pop("seconds", 1.0)))
        if "ratings" not in own:
            own["ratings"] = own["upper"].max(axis=0)
        _upgrade_loadings(network)
        _upgrade_loadings(later_network)
        return cls(
            **own,
            network=network,
            pcc=Pcc(**pcc) if pcc.get("beta") else None,
            outputs=Outputs(**outputs) if outputs else None,
            switched=Switched(**switched, network=later_network) if switched else None,
            parts=dict(groups),
        )


def _upgrade_loadings(network: dict[str, Array]) -> None:
    """Restate a stored network that lists each rated branch twice, for its two directions.

    Its outputs, the signed loading twice, are those of two facets with the angle 0.
    """
    if "rated" in network and "facet_angles" not in network:
        network["rated"], network["facet_angles"] = np.split(network["rated"], 2)[0], np.zeros(2)
        network["ampacity"] = network["ampacity"][..., : network["rated"].size]


def true_spectrum(U1: Array, pcc: Pcc | None = None) -> Array:
    """The least and the greatest eigenvalue of A over all regimes; A must be positive definite."""
    values = np.linalg.eigvalsh(_hessians(U1, pcc))
    if not values.min() > 0.0:
        raise ValueError(f"the cost is not strongly convex: A has the eigenvalue {values.min():g}")
    return np.array([values.min(), values.max()])


def _hessians(U1: Array, pcc: Pcc | None) -> Array:
    """A = βJᵀJ + 2U₁."""
    return np.asarray(pcc.beta * pcc.J.T @ pcc.J + 2.0 * U1 if pcc else 2.0 * U1)

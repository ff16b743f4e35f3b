"""A controller that sees the measurement itself, run on a shipped scenario beside POGD."""

import numpy as np
from numpy.typing import ArrayLike

import psimbo


class Filtered(psimbo.Controller):
    """Filter the PCC power that the set-points do not explain, and step on the model's gradient."""

    def __init__(self, model: psimbo.Model, x0: ArrayLike, gain: float = 0.5) -> None:
        super().__init__(model, x0)  # sets self.model and self.x0
        self.gain, self.x = gain, self.x0
        self.rest: np.ndarray | None = None

    def act(self, measurement: psimbo.Measurement) -> np.ndarray:
        model, m = self.model, measurement
        J, weights = model.pcc_sensitivity, model.weights
        assert J is not None, "this controller needs a scenario with an objective at the PCC"
        rest = m.pcc - J @ m.applied
        self.rest = rest if self.rest is None else self.rest + self.gain * (rest - self.rest)
        miss = J @ self.x + self.rest - m.reference
        gradient = model.beta * miss @ J + weights @ (self.x - m.preferred)
        self.x = np.clip(self.x - 2.0 / sum(model.spectrum) * gradient, m.lower, m.upper)
        return np.where(self.x < m.upper, self.x, model.ratings)  # all there is means no cap


if __name__ == "__main__":
    for algorithm in ("pogd", Filtered):
        found = psimbo.simulate("field", algorithm, seed=0, steps=2000).metrics
        print(f"{found['algorithm']}: {found['settled_error']:.3f} kW from where the loop rests")

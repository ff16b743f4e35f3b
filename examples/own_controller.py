"""Write your own controller, and compare it with projected online gradient descent (POGD).

A controller gets the whole measurement, whereas a solver gets only a gradient. This one filters the
noisy meter at the point of common coupling (PCC). Run it with:

    python examples/own_controller.py
"""

import numpy as np
from numpy.typing import ArrayLike

import psimbo


class Filtered(psimbo.Controller):
    """Gradient descent on the model, with a disturbance observer for the PCC power.

    The disturbance is the part of the PCC power that the units do not cause, such as the loads.
    `gain` is the weight of the newest reading in the observer's low-pass filter. A gain of 1
    means no filtering.
    """

    def __init__(self, model: psimbo.Model, x0: ArrayLike, gain: float = 0.5) -> None:
        super().__init__(model, x0)  # sets self.model and self.x0
        self.gain = gain
        self.x = self.x0  # the current set-point, in kW
        self.disturbance: np.ndarray | None = None  # the filtered estimate, in kW

    def act(self, measurement: psimbo.Measurement) -> np.ndarray:
        """Return the next set-point, in kW."""
        model = self.model
        J = model.pcc_sensitivity  # the change in the PCC power for each kW of a unit
        assert J is not None, "this controller needs a scenario with an objective at the PCC"

        # Estimate the disturbance from the meter's reading and the units' reported powers.
        observed = measurement.pcc - J @ measurement.applied
        if self.disturbance is None:
            self.disturbance = observed
        else:
            self.disturbance = self.disturbance + self.gain * (observed - self.disturbance)

        # The cost penalises the error at the PCC, and each unit's distance from its preferred
        # power.
        pcc_error = J @ self.x + self.disturbance - measurement.reference
        gradient = model.beta * pcc_error @ J + model.weights @ (self.x - measurement.preferred)
        step_size = 2.0 / sum(model.spectrum)  # the fastest fixed step for these eigenvalues
        self.x = np.clip(self.x - step_size * gradient, measurement.lower, measurement.upper)

        # A set-point is an upper limit on a unit's power. To ask for all the available power, send
        # the unit's rating, so that the unit can follow the sun upwards.
        return np.where(self.x < measurement.upper, self.x, model.ratings)


if __name__ == "__main__":
    # The scenario "field" has passing clouds, delay, packet loss, noise and a wrong model.
    for algorithm in ("pogd", Filtered):
        metrics = psimbo.simulate("field", algorithm, seed=0, steps=2000).metrics
        print(f"{metrics['algorithm']}: {metrics['settled_error']:.3f} kW of mean tracking error")

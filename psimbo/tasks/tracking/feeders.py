"""Build the instances of the tracking task on a real feeder."""

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid.importers.pandapower.feeder import Feeder, Linearisation
from psimbo.grid.instances import CHECK_PERTURBATION, SLOPE_TOLERANCE, FeederInstances
from psimbo.problems.draws import draw_inexact_model, random_stream
from psimbo.problems.generation import regimes
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.pcc import Pcc
from psimbo.problems.signals import Canvas


class PccInstances(FeederInstances):
    """Generates instances in which the units smooth the power at the feeder's PCCs.

    A PCC is a point of common coupling. The reference for its power is the sum of two terms: a
    moving average of the power without control, and the scenario's signal `reference`.
    """

    def generate(self, seed: int) -> Instance:
        """Return an instance. The seed picks the weeks of the year and the cost's weights."""
        scenario, feeder, steps = self._scenario, self.feeder, self._steps
        assert isinstance(feeder, Feeder)
        w, availability = self._drivers.series(seed)
        lower, upper = feeder.ders.limits(availability)
        preferred = feeder.ders.preferred(self._drivers.weather_dependent)
        n = preferred.size
        uncontrolled = np.clip(preferred, lower, upper)
        mean_x, mean_w = uncontrolled.mean(axis=0), w.mean(axis=0)
        try:
            model = feeder.linearise(mean_x, mean_w)
            self._check_linearisation(feeder, model, mean_x, mean_w, seed)
        except PowerFlowError:
            raise feeder.diagnose_nonconvergence(mean_x, mean_w) from None

        # The model's offset becomes a last column of H, which multiplies a constant load of 1.
        H = np.column_stack([model.H, model.offset])
        load = np.column_stack([w, np.ones(steps)])
        schedule = pd.DataFrame(uncontrolled @ model.J.T + load @ H.T)
        schedule = schedule.rolling(self._grid.schedule, center=True, min_periods=1).mean()
        pccs = len(H)
        weights = random_stream(seed, "weights").uniform(1.0, 2.0, (2, n))  # a row for each regime
        weights[1] = weights[1 if scenario.curvature_switches else 0]
        U1 = weights[:, :, None] * np.eye(n) / 2.0
        regime, switches = regimes(scenario, steps)
        offset = scenario.reference.render(Canvas(steps, pccs, seed, "reference"))
        believed = draw_inexact_model(seed, scenario.loop.drawn(seed).model_error, model.J)
        pcc = Pcc(model.J, H, np.array(scenario.beta), schedule.to_numpy() + offset, believed)
        return Instance(
            load=load,
            U1=U1,
            u2=-weights * preferred,
            u3=weights @ preferred**2 / 2.0,
            regime=regime,
            lower=lower,
            upper=upper,
            ratings=feeder.ders.limits(self._drivers.peaks[None])[1][0],
            spectrum=true_spectrum(U1, pcc),
            switches=switches,
            seconds=scenario.step_seconds(),
            pcc=pcc,
            network=model.network if self._grid.ac else None,
        )

    def _check_linearisation(
        self, feeder: Feeder, model: Linearisation, x: Array, w: Array, seed: int
    ) -> None:
        """Raise InputError if J or H differs from central differences at the point (x, w).

        The differences are those of the PCC power from the power flow. If the simulation uses
        psimbo's own AC power flow, that power flow is also compared with pandapower's.
        """
        rng = random_stream(seed, "check")
        for perturb_units in (True, False):
            # Each perturbation is proportional to the unit's or the load's size, so that the
            # element's cable can carry it.
            dx = (
                CHECK_PERTURBATION * feeder.ders.ratings * rng.standard_normal(x.size)
            ) * perturb_units
            dw = CHECK_PERTURBATION * np.abs(w) * rng.standard_normal(w.size) * (not perturb_units)
            below, noise_kw = feeder.power_flow(x - dx, w - dw), feeder.accuracy
            above = feeder.power_flow(x + dx, w + dw)
            # The power flow's tolerance applies at each bus, and these errors add in quadrature.
            noise_kw = max(noise_kw, feeder.accuracy) * np.sqrt(len(feeder.voltages()))
            mismatch_kw = np.abs((above - below) / 2.0 - model.J @ dx - model.H @ dw).max()
            error = max(mismatch_kw - noise_kw, 0.0) / (np.abs(np.append(dx, dw)).max() or 1.0)
            if not error <= SLOPE_TOLERANCE:
                raise InputError(
                    f"{feeder.name}: the linearisation differs from finite differences by "
                    f"{error:.1e}. The network holds an element that is not supported."
                )
        if self._grid.ac:
            feeder.check(model.network, x + dx, w + dw)

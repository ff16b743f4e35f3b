"""Tracking instances on a feeder. A seed picks the weeks of the year and the owners' weights."""

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid.importers.pandapower.feeder import Feeder, Linearisation
from psimbo.grid.instances import NUDGE, SLOPE_ERROR, FeederInstances
from psimbo.problems.draws import stream, wrong_model
from psimbo.problems.generation import regimes
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.pcc import Pcc
from psimbo.problems.signals import Canvas


class PccInstances(FeederInstances):
    """The units are to smooth the power at the feeder's PCCs."""

    def generate(self, seed: int) -> Instance:
        scenario, feeder, steps = self._scenario, self.feeder, self._steps
        assert isinstance(feeder, Feeder)
        w, availability = self._drivers.series(seed)
        lower, upper = feeder.ders.limits(availability)
        preferred = feeder.ders.preferred(self._drivers.weather_dependent)
        n = preferred.size
        idle = np.clip(preferred, lower, upper)
        try:
            model = feeder.linearise(idle.mean(axis=0), w.mean(axis=0))
            self._check(feeder, model, idle.mean(axis=0), w.mean(axis=0), seed)
        except PowerFlowError:
            raise feeder.diagnose_nonconvergence(idle.mean(axis=0), w.mean(axis=0)) from None

        H = np.column_stack([model.H, model.offset])
        load = np.column_stack([w, np.ones(steps)])
        schedule = pd.DataFrame(idle @ model.J.T + load @ H.T)
        schedule = schedule.rolling(self._grid.schedule, center=True, min_periods=1).mean()
        pccs = len(H)
        weights = stream(seed, "weights").uniform(1.0, 2.0, (2, n))
        weights[1] = weights[1 if scenario.curvature_switches else 0]
        U1 = weights[:, :, None] * np.eye(n) / 2.0
        regime, switches = regimes(scenario, steps)
        offset = scenario.reference.render(Canvas(steps, pccs, seed, "reference"))
        believed = wrong_model(seed, scenario.loop.drawn(seed).model_error, model.J)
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
            network=model.network if self._grid.ac else {},
        )

    def _check(self, feeder: Feeder, model: Linearisation, x: Array, w: Array, seed: int) -> None:
        """Compare J and H with central differences, and the two power flows with each other."""
        rng = stream(seed, "check")
        for moves_ders in (True, False):
            # Each moves by a share of its own size, since its cable is sized to it.
            dx = NUDGE * feeder.ders.ratings * rng.standard_normal(x.size) * moves_ders
            dw = NUDGE * np.abs(w) * rng.standard_normal(w.size) * (not moves_ders)
            below, rounding = feeder.power_flow(x - dx, w - dw), feeder.accuracy
            above = feeder.power_flow(x + dx, w + dw)
            rounding = max(rounding, feeder.accuracy) * np.sqrt(len(feeder.voltages()))
            miss = np.abs((above - below) / 2.0 - model.J @ dx - model.H @ dw).max()
            error = max(miss - rounding, 0.0) / (np.abs(np.append(dx, dw)).max() or 1.0)
            if not error <= SLOPE_ERROR:
                raise InputError(
                    f"{feeder.name}: the linearisation differs from finite differences by "
                    f"{error:.1e}. The network holds an element that is not supported."
                )
        if self._grid.ac:
            feeder.check(model.network, x + dx, w + dw)

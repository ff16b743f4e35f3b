"""Instances on a real feeder. A seed picks the weeks of the year and the owners' weights."""

from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError, NoUnits, PowerFlowError
from psimbo.grid import description, drivers
from psimbo.grid.importers import ders, sites
from psimbo.grid.importers.elements import labels, listed
from psimbo.grid.importers.pandapower.feeder import Feeder, Linearisation
from psimbo.problems import notes
from psimbo.problems.draws import stream, wrong_model
from psimbo.problems.generation import horizon, regimes
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.pcc import Pcc
from psimbo.problems.scenario import MAX_VALUES, Scenario
from psimbo.problems.signals import Canvas

NUDGE = 1e-3  # of its size, by which each power moves for the central differences
SLOPE_ERROR = 1e-3  # between the derivative and central differences, per kW moved


class FeederInstances:
    """Loads the network and its profiles once, for a batch of seeds."""

    def __init__(self, scenario: Scenario) -> None:
        scenario = scenario.aligned()
        assert scenario.grid
        self._scenario, self._grid, self._steps = scenario, scenario.grid, horizon(scenario)
        self.feeder = sites.open_site(self._grid, scenario.voltage)
        size = max(2 * len(self.feeder.loads), self.feeder.ders.lower.size)
        if self._steps * size > MAX_VALUES:
            raise InputError(
                f"steps × the feeder's size is limited to {MAX_VALUES:,}, and {self.feeder.name} "
                f"has a size of {size:,}. Lower `steps` to {MAX_VALUES // size:,} or less."
            )
        self._drivers = drivers.choose_drivers(scenario, self.feeder)
        storage = labels("storage", self.feeder.net.storage["name"])
        if storage and not scenario.dispatch:
            self.feeder.notes.append(
                "without `dispatch`, a storage unit has limits on its power only, and never runs "
                f"full or empty: {listed(storage)}"
            )
        self._charges: list[str] = []  # each battery's, in words
        if not self.feeder.ders.lower.size:
            raise NoUnits(ders.miscounted(self.feeder.name, 0), self.describe())

    def describe(self) -> dict[str, Any]:
        """How the network was understood, once the signals have been found to fit it."""
        self._drivers.series(0)
        return description.describe_elements(self.feeder, self._drivers, self._charges)

    def notes(self) -> list[str]:
        """Return what was assumed, ignored or changed so far, with each note once."""
        return list(dict.fromkeys([*notes.on_signals(self._scenario), *self.feeder.notes]))

    def generate(self, seed: int) -> Instance:
        scenario, feeder, steps = self._scenario, self.feeder, self._steps
        assert isinstance(feeder, Feeder)
        w, availability = self._drivers.series(seed)
        lower, upper = feeder.ders.limits(availability)
        preferred = feeder.ders.preferred(self._drivers.weather_bound)
        n = preferred.size
        idle = np.clip(preferred, lower, upper)
        try:
            model = feeder.linearise(idle.mean(axis=0), w.mean(axis=0))
            self._check(feeder, model, idle.mean(axis=0), w.mean(axis=0), seed)
        except PowerFlowError:
            raise feeder.overtaxed(idle.mean(axis=0), w.mean(axis=0)) from None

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

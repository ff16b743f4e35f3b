"""Instances with limits on voltages and loadings, in which the DERs set P and Q."""

from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid import topology
from psimbo.grid.instances import NUDGE, SLOPE_ERROR, FeederInstances
from psimbo.grid.power_flow import Network
from psimbo.problems.draws import stream, wrong_model
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.outputs import LOADING_PER_VOLT, Outputs
from psimbo.problems.scenario import MAX_VALUES, Voltage

SUNNY = 0.7  # of what the owners want: the operating point of the sensitivities
KINK = 0.02  # a loading below this is too near its change of sign for central differences


class VoltageInstances(FeederInstances):
    """f(x) = ½‖p - wanted‖² + (reactive_cost / 2)‖q‖², with no term for the PCC."""

    def generate(self, seed: int) -> Instance:
        settings, feeder, steps = self._scenario.voltage, self.feeder, self._steps
        assert settings
        w, availability, weather_bound = self._series(seed)
        ders = feeder.ders
        if not self._year:  # a signal's 1 is the most that a unit can give beside its Q
            ders = replace(ders, nominal=np.minimum(ders.nominal, ders.upper))
        wanted = np.append(ders.preferred(weather_bound), np.zeros(ders.lower.size))
        try:
            network = feeder.linearise(SUNNY * wanted, w[0]).network
            self._check_agreement(network, SUNNY * wanted, w[0])
            network |= feeder.ratings(settings.loading is not None)
            sensitivity = self._sensitivity(Network(network), SUNNY * wanted, w[0], seed)
        except PowerFlowError as error:
            raise InputError(
                f"{error} on a sunny day, so it cannot be linearised. Lower the loads or the sun."
            ) from None
        if steps * len(sensitivity) > MAX_VALUES:
            raise InputError(f"steps × the outputs is limited to {MAX_VALUES:,}. Lower `steps`.")

        if not (self._year or self._scenario.files()):  # the clouds drift along the feeder
            units = np.flatnonzero(weather_bound)
            order = np.argsort(topology.ranks(network)[network["der_rows"][units]], kind="stable")
            availability[:, units[order]] = availability[:, units].copy()
        lower, upper = ders.limits(availability)
        lower, upper = (
            np.hstack([active, np.tile(reactive, (len(active), 1))])
            for active, reactive in zip((lower, upper), ders.reactive, strict=True)
        )
        weights = np.repeat([1.0, settings.reactive_cost], ders.lower.size)
        U1, J = np.diag(weights / 2.0)[None], np.zeros((1, wanted.size))
        return Instance(
            J=J,
            H=np.zeros((1, w.shape[1] + 1)),
            beta=np.array(0.0),
            load=np.column_stack([w, np.ones(steps)]),
            reference=np.zeros((steps, 1)),
            noise=np.zeros((steps, 1)),
            U1=U1,
            u2=-(weights * wanted)[None],
            u3=np.array([weights @ wanted**2 / 2.0]),
            regime=np.zeros(steps, int),
            lower=lower,
            upper=upper,
            spectrum=true_spectrum(J, 0.0, U1),
            switches=np.zeros(0, int),
            network=network,
            outputs=self._outputs(settings, network, sensitivity, wanted, seed),
        )

    def _outputs(
        self,
        settings: Voltage,
        network: dict[str, Array],
        sensitivity: Array,
        wanted: Array,
        seed: int,
    ) -> Outputs:
        ders, watched = self.feeder.ders, network["watched"]
        loading = np.full(network["rated"].size, settings.loading or np.inf)
        model = wrong_model(seed, self._scenario.loop.model_error, sensitivity)
        return Outputs(
            sensitivity=sensitivity,
            model=sensitivity if model is None else model,
            low=np.append(np.where(watched, settings.low, -np.inf), -loading),
            high=np.append(np.where(watched, settings.high, np.inf), loading),
            margin=settings.margin
            * np.repeat([1.0, LOADING_PER_VOLT], [watched.size, loading.size]),
            buses=np.array(watched.size),
            own=network["der_rows"][: ders.lower.size],
            ratings=ders.ratings,
            wanted=wanted,
            curtailable=~ders.is_storage,
            seconds=np.array(self._scenario.step_seconds()),
        )

    def _sensitivity(self, network: Network, x: Array, w: Array, seed: int) -> Array:
        """Checked against central differences of the power flow, along a random move."""
        found = network.sensitivity(x, w)
        move = 0.1 * NUDGE * np.tile(self.feeder.ders.ratings, 2)
        move *= stream(seed, "check").standard_normal(x.size)
        below, above = network.outputs(x - move, w), network.outputs(x + move, w)
        miss = np.abs((above - below) / 2.0 - found @ move)
        allowed = 10.0 * SLOPE_ERROR * np.abs(found) @ np.abs(move) + 1e3 * network.tolerance
        if (wrong := (miss > allowed) & (below * above > KINK**2)).any():
            raise InputError(
                f"{self.feeder.name}: the sensitivity of output {np.argmax(wrong)} differs from "
                "finite differences. The network holds an element that is not supported."
            )
        return found

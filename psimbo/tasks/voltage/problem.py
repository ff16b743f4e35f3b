"""Build the instances of the voltage task, where the units keep voltages and loadings in limits.

An instance is the problem that a scenario and a seed produce. Its outputs are the voltages and the
loadings that have limits.
"""

from dataclasses import replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid import topology
from psimbo.grid.importers import switching
from psimbo.grid.instances import FeederInstances
from psimbo.grid.power_flow import flows
from psimbo.grid.power_flow.loadings import FACET_ANGLES
from psimbo.problems.draws import draw_inexact_model
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.network import UnbalancedNetwork
from psimbo.problems.outputs import LOADING_PER_VOLT, Outputs, Switched
from psimbo.problems.scenario import MAX_VALUES, Scenario
from psimbo.simulation.devices.registry import DEVICES
from psimbo.tasks.voltage import reach, states


def build_instances(scenario: Scenario) -> "VoltageInstances":
    """Return the object that generates a voltage scenario's instances."""
    return VoltageInstances(scenario)


class VoltageInstances(FeederInstances):
    """Generates instances in which each unit sets its active power p and its reactive power q.

    The cost is f(x) = ½‖p - preferred‖² + (reactive_cost / 2)‖q‖², with no term for the power
    exchanged with the wider grid.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.voltage
        self._settings, feeder = scenario.voltage, self.feeder
        units = feeder.ders.lower.size
        self._preferred = np.append(feeder.ders.preferred(uncurtailed=True), np.zeros(units))
        self._weights = np.repeat([1.0, self._settings.reactive_cost], units)
        self._states, self._switched = self._build_states()
        first = self._states[0]
        self._network, self._sensitivity = first.network, first.design.sensitivity
        self._local_voltages = states.local_voltages(first)
        self._buses = self._network.watched.size
        self._loading_outputs = len(self._sensitivity) - self._buses
        branches = self._loading_outputs // FACET_ANGLES.size
        if self._steps * (outputs := self._buses + branches) > MAX_VALUES:
            raise InputError(
                f"{feeder.name} has {outputs:,} voltages and loadings, and steps × those is "
                f"limited to {MAX_VALUES:,}. Lower `steps` to {MAX_VALUES // outputs:,}."
            )
        self._low, self._high = self._limits_within_reach()
        self._device_parts: dict[str, dict[str, Array]] = {}
        for kind in DEVICES:
            if (keys := scenario.device_keys(kind.name)) and (setup := kind.read(feeder, keys)):
                self._device_parts[kind.name] = setup.arrays
                self._weights[setup.units] = setup.weight
                self._storage_texts += setup.descriptions

    def generate(self, seed: int) -> Instance:
        """Return the instance with this seed's loads, weather and model error."""
        weights, preferred, ders = self._weights, self._preferred, self.feeder.ders
        ranks = topology.depth_first_ranks(self._network)[self._local_voltages[~ders.is_storage]]
        w, availability = self._drivers.series(seed, ranks)
        lower, upper = ders.limits(availability)
        lower, upper = (
            np.hstack([active, np.tile(reactive, (len(active), 1))])
            for active, reactive in zip((lower, upper), ders.reactive, strict=True)
        )
        U1 = np.diag(weights / 2.0)[None]
        peak_power = ders.limits(self._drivers.peaks[None])[1][0]
        if switched := self._switched:
            switched = replace(
                switched, network=self.feeder.with_initial_state(switched.network, w[0])
            )
        instance = Instance(
            load=w,
            U1=U1,
            u2=-(weights * preferred)[None],
            u3=np.array([weights @ preferred**2 / 2.0]),
            regime=np.zeros(self._steps, int),
            lower=lower,
            upper=upper,
            ratings=np.append(peak_power, ders.reactive[1]),
            spectrum=true_spectrum(U1),
            switches=np.zeros(0, int),
            seconds=self._scenario.step_seconds(),
            network=self.feeder.with_initial_state(self._network, w[0]),
            outputs=self._build_outputs(seed),
            switched=switched,
            parts=self._device_parts,
        )
        self._check_convergence(instance)
        return instance

    def _build_states(self) -> tuple[list[states.FeederState], Switched | None]:
        """Return the feeder in each state of its switchgear, and the switching event if any."""
        before = states.build_state(self.feeder, self._settings, self._preferred)
        if not (event := self._grid.switching):
            return [before], None
        step = switching.first_step(event, self._steps)
        switched_feeder = switching.apply_switching(self.feeder, event)
        after = states.build_state(switched_feeder, self._settings, self._preferred)
        before, after = states.align_outputs(before, after)
        return [before, after], Switched(np.array(step), after.design.sensitivity, after.network)

    def _limits_within_reach(self) -> tuple[Array, Array]:
        """Return the outputs' lower and upper limits.

        A limit that no unit can affect is set to infinity, and a note tells the user so.
        """
        feeder, ders = self.feeder, self.feeder.ders
        lower, upper = ders.limits(self._drivers.peaks[None])
        ranges = np.append(upper - np.minimum(lower, 0.0), np.subtract(*ders.reactive[::-1]))
        mean_loads = self._drivers.series(0)[0].mean(axis=0)
        network = feeder.with_initial_state(self._network, mean_loads)
        try:
            idle = flows.build_flow(network).outputs(0.0 * ranges, mean_loads)
        except PowerFlowError:  # The feeder may need its generation to carry the mean load.
            idle = np.full(len(self._sensitivity), np.nan)
        limits = reach.LimitReach(
            *states.scenario_limits(self._settings, self._network.watched, self._loading_outputs),
            # Without load, a branch's current changes only if a unit's power flows through it.
            reach=np.max([np.abs(s.design.unloaded) @ ranges for s in self._states], axis=0),
            idle=idle,
            buses=self._buses,
            facets=FACET_ANGLES.size,
        )
        feeder.notes += limits.notes(states.output_labels(self._states))
        left_out = limits.left_out()
        return np.where(left_out, -np.inf, limits.low), np.where(left_out, np.inf, limits.high)

    def _build_outputs(self, seed: int) -> Outputs:
        """Return the outputs' limits and sensitivities, with this seed's error in the model."""
        ders, names, terminals = self.feeder.ders, None, None
        if isinstance(self._network, UnbalancedNetwork):
            names, terminals = states.output_names(self._states), self._network.unit_nodes
        model = draw_inexact_model(
            seed, self._scenario.loop.drawn(seed).model_error, self._sensitivity
        )
        counts = [self._buses, self._loading_outputs]
        return Outputs(
            sensitivity=self._sensitivity,
            model=self._sensitivity if model is None else model,
            low=self._low,
            high=self._high,
            margin=self._settings.margin * np.repeat([1.0, LOADING_PER_VOLT], counts),
            buses=np.array(self._buses),
            own=self._local_voltages,
            ratings=ders.ratings,
            wanted=self._preferred,
            curtailable=~ders.is_storage,
            names=names,
            facets=np.array(FACET_ANGLES.size),
            terminals=terminals,
            apparent=ders.apparent if np.isfinite(ders.apparent).any() else None,
        )

    def _check_convergence(self, instance: Instance) -> None:
        """Raise InputError if the power flow diverges without control.

        For each state of the switchgear, two steps are tried: the one with the largest export, and
        the one with the largest import.
        """
        uncontrolled = np.clip(self._preferred, *instance.limits())
        for (steps, _), state in zip(instance.networks(), self._states, strict=True):
            x, w = uncontrolled[steps], instance.demand[steps]
            export = x.sum(axis=1) - w[:, : w.shape[1] // 2].sum(axis=1)
            for k in (export.argmax(), export.argmin()):
                try:
                    state.flow.outputs(x[k], w[k])
                except PowerFlowError:
                    raise state.feeder.diagnose_nonconvergence(x[k], w[k]) from None

"""Instances with limits on voltages and loadings, in which the DERs set P and Q."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid import design_points, topology
from psimbo.grid.importers import switching
from psimbo.grid.importers.site import Site
from psimbo.grid.instances import NUDGE, SLOPE_ERROR, FeederInstances
from psimbo.grid.power_flow import flows
from psimbo.grid.power_flow.loadings import FACET_ANGLES
from psimbo.grid.power_flow.protocol import Flow, arranged
from psimbo.problems.draws import stream, wrong_model
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.outputs import LOADING_PER_VOLT, Outputs, Switched
from psimbo.problems.scenario import MAX_VALUES, Scenario
from psimbo.simulation.devices.registry import DEVICES
from psimbo.tasks.voltage import reach

KINK = 0.02  # a loading below this is too near its change of sign for central differences


def build_instances(scenario: Scenario) -> "VoltageInstances":
    """Return the source of a voltage scenario's instances."""
    return VoltageInstances(scenario)


@dataclass(frozen=True)
class _State:
    """A feeder with its switches in one position."""

    feeder: Site
    network: dict[str, Array]
    flow: Flow
    design: design_points.Design


class VoltageInstances(FeederInstances):
    """f(x) = ½‖p - wanted‖² + (reactive_cost / 2)‖q‖², with no term for the PCC."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.voltage
        self._settings, feeder = scenario.voltage, self.feeder
        self._wanted = np.append(feeder.ders.preferred(True), np.zeros(feeder.ders.lower.size))
        self._weights = np.repeat([1.0, self._settings.reactive_cost], feeder.ders.lower.size)
        states = [self._state(feeder)]
        self._switched: Switched | None = None
        if self._grid.switching:
            step = switching.first_step(self._grid.switching, self._steps)
            states.append(self._state(switching.apply_switching(feeder, self._grid.switching)))
            states = _aligned(*states)
            self._switched = Switched(
                np.array(step), states[1].design.sensitivity, states[1].network
            )
        self._states, first = states, states[0]
        self._network, self._sensitivity = first.network, first.design.sensitivity
        self._own = _own_voltages(first)
        self._buses = self._network["watched"].size
        self._loadings = len(self._sensitivity) - self._buses
        branches = self._loadings // FACET_ANGLES.size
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
        weights, wanted, steps, ders = self._weights, self._wanted, self._steps, self.feeder.ders
        ranks = topology.depth_first_ranks(self._network)[self._own[~ders.is_storage]]
        w, availability = self._drivers.series(seed, ranks)
        lower, upper = ders.limits(availability)
        lower, upper = (
            np.hstack([active, np.tile(reactive, (len(active), 1))])
            for active, reactive in zip((lower, upper), ders.reactive, strict=True)
        )
        U1, best = np.diag(weights / 2.0)[None], ders.limits(self._drivers.peaks[None])[1][0]
        if switched := self._switched:
            switched = replace(
                switched, network=self.feeder.with_initial_state(switched.network, w[0])
            )
        instance = Instance(
            load=w,
            U1=U1,
            u2=-(weights * wanted)[None],
            u3=np.array([weights @ wanted**2 / 2.0]),
            regime=np.zeros(steps, int),
            lower=lower,
            upper=upper,
            ratings=np.append(best, ders.reactive[1]),
            spectrum=true_spectrum(U1),
            switches=np.zeros(0, int),
            seconds=self._scenario.step_seconds(),
            network=self.feeder.with_initial_state(self._network, w[0]),
            outputs=self._outputs(seed),
            switched=switched,
            parts=self._device_parts,
        )
        self._check_carried(instance)
        return instance

    def _state(self, feeder: Site) -> _State:
        """Its power flow is checked against an independent one."""
        try:
            flow = flows.build_flow(data := feeder.network(self._settings.loading is not None))
            limits = self._limits(data["watched"], FACET_ANGLES.size * data["rated"].size)
            design = design_points.find_design_point(
                flow, self._wanted, feeder.nominal_loads, *limits
            )
            feeder.check(data, design.x, design.w / 2.0)
            if flow.analytic:
                self._check_slopes(feeder, flow, design.x, design.w / 2.0)
        except PowerFlowError:
            raise feeder.diagnose_nonconvergence(self._wanted, 0.0 * feeder.nominal_loads) from None
        return _State(feeder, data, flow, design)

    def _limits(self, watched: Array, loadings: int) -> tuple[Array, Array]:
        """Return the scenario's lower and upper limits, for this many outputs of loadings."""
        settings = self._settings
        loading = np.full(loadings, settings.loading or np.inf)
        low = np.append(np.where(watched, settings.low, -np.inf), -loading)
        return low, np.append(np.where(watched, settings.high, np.inf), loading)

    def _limits_within_reach(self) -> tuple[Array, Array]:
        """Return the limits without those that no unit can affect, and note what is left out."""
        feeder, ders = self.feeder, self.feeder.ders
        lower, upper = ders.limits(self._drivers.peaks[None])
        ranges = np.append(upper - np.minimum(lower, 0.0), np.subtract(*ders.reactive[::-1]))
        loads = self._drivers.series(0)[0].mean(axis=0)
        network = feeder.with_initial_state(self._network, loads)
        try:
            idle = flows.build_flow(network).outputs(0.0 * ranges, loads)
        except PowerFlowError:  # it may carry that load only with its generation
            idle = np.full(len(self._sensitivity), np.nan)
        limits = reach.LimitReach(
            *self._limits(self._network["watched"], self._loadings),
            # Without load, a branch's current changes only if a unit's power flows through it.
            reach=np.max([np.abs(s.design.unloaded) @ ranges for s in self._states], axis=0),
            idle=idle,
            buses=self._buses,
            facets=FACET_ANGLES.size,
        )
        feeder.notes += limits.notes(_by_output(self._states, _labels))
        left_out = limits.left_out()
        return np.where(left_out, -np.inf, limits.low), np.where(left_out, np.inf, limits.high)

    def _outputs(self, seed: int) -> Outputs:
        ders, network = self.feeder.ders, self._network
        model = wrong_model(seed, self._scenario.loop.drawn(seed).model_error, self._sensitivity)
        counts = [self._buses, self._loadings]
        return Outputs(
            sensitivity=self._sensitivity,
            model=self._sensitivity if model is None else model,
            low=self._low,
            high=self._high,
            margin=self._settings.margin * np.repeat([1.0, LOADING_PER_VOLT], counts),
            buses=np.array(self._buses),
            own=self._own,
            ratings=ders.ratings,
            wanted=self._wanted,
            curtailable=~ders.is_storage,
            names=_by_output(self._states, _names) if "node_names" in network else None,
            facets=np.array(FACET_ANGLES.size),
            terminals=network.get("unit_nodes"),
            apparent=ders.apparent if np.isfinite(ders.apparent).any() else None,
        )

    def _check_slopes(self, feeder: Site, network: Flow, x: Array, w: Array) -> None:
        """Against central differences along a random move."""
        # A unit that the feeder could never carry still moves by a share that it can.
        share = np.abs(x).max() / np.abs(self._wanted).max() if x.any() else 1.0
        move = 0.1 * NUDGE * share * np.tile(feeder.ders.ratings, 2)
        move *= stream(0, "check").standard_normal(x.size)
        slopes = network.sensitivity(x, w)
        below, above = network.outputs(x - move, w), network.outputs(x + move, w)
        miss = np.abs((above - below) / 2.0 - slopes @ move)
        # Of a branch's outputs, the slopes are exact for the largest, which is its loading.
        facets = np.abs([below, above])[:, network.buses :].reshape(2, FACET_ANGLES.size, -1)
        miss[network.buses :] *= (facets == facets.max(axis=1, keepdims=True)).all(axis=0).ravel()
        allowed = 10.0 * SLOPE_ERROR * np.abs(slopes) @ np.abs(move) + 1e3 * network.tolerance
        if (wrong := (miss > allowed) & (below * above > KINK**2)).any():
            raise InputError(
                f"{feeder.name}: the sensitivity of output {np.argmax(wrong)} differs from "
                "finite differences. The network holds an element that is not supported."
            )

    def _check_carried(self, instance: Instance) -> None:
        """Without control, at each network's steps with the most export and the most import."""
        free = np.clip(self._wanted, *instance.limits())
        for (steps, _), state in zip(instance.networks(), self._states, strict=True):
            x, w = free[steps], instance.demand[steps]
            export = x.sum(axis=1) - w[:, : w.shape[1] // 2].sum(axis=1)
            for k in (export.argmax(), export.argmin()):
                try:
                    state.flow.outputs(x[k], w[k])
                except PowerFlowError:
                    raise state.feeder.diagnose_nonconvergence(x[k], w[k]) from None


def _aligned(before: _State, after: _State) -> list[_State]:
    """Both with the same outputs."""
    states = []
    places = switching.output_index_maps(
        before.feeder, after.feeder, [before.network, after.network]
    )
    for state, shown in zip((before, after), places, strict=True):
        network = state.network | {"shown": shown}
        design = replace(
            state.design,
            sensitivity=arranged(network, state.design.sensitivity),
            unloaded=arranged(network, state.design.unloaded),
        )
        states.append(replace(state, network=network, design=design))
    return states


def _own_voltages(state: _State) -> Array:
    """For each unit, which output that is. One on several phases takes the phase that is highest
    where generation brings the feeder to its limit."""
    if "unit_nodes" not in state.network:
        return np.asarray(state.network["der_rows"][: state.feeder.ders.lower.size])
    nodes, loads = state.network["unit_nodes"], design_points.LIGHT_LOAD_FRACTION * state.design.w
    highest = state.flow.outputs(state.design.x, loads)[nodes].argmax(axis=1)
    return np.asarray(nodes[np.arange(len(nodes)), highest])


def _by_output(states: list[_State], texts: Callable[[_State], list[str]]) -> Array:
    """Return a text for each of the run's outputs, from those of each state's own outputs."""
    found = np.zeros(len(states[0].design.sensitivity), object)
    for state in states:
        found = np.where(found == 0, arranged(state.network, np.array(texts(state), object)), found)
    return found.astype(str)


def _names(state: _State) -> list[str]:
    """Return the names of an unbalanced feeder's outputs, no two of which are the same."""
    prefixes = ["", *(f"facet {number + 1} of " for number in range(1, FACET_ANGLES.size))]
    terminals = state.network["terminal_names"].tolist()
    return [*state.network["node_names"], *(f"{p}{name}" for p in prefixes for name in terminals)]


def _labels(state: _State) -> list[str]:
    """Return the bus or the branch of each output, as a note names it."""
    buses, branches = state.feeder.output_labels(state.network)
    return buses + branches * FACET_ANGLES.size

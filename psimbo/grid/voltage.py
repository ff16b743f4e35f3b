"""Instances with limits on voltages and loadings, in which the DERs set P and Q."""

from dataclasses import dataclass, replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid import design_points, flows, switching, topology
from psimbo.grid.flows import Flow, arranged
from psimbo.grid.instances import NUDGE, SLOPE_ERROR, FeederInstances
from psimbo.grid.site import Site
from psimbo.problems.draws import stream, wrong_model
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.outputs import LOADING_PER_VOLT, Outputs, Switched
from psimbo.problems.scenario import MAX_VALUES, Scenario

KINK = 0.02  # a loading below this is too near its change of sign for central differences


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
            states.append(self._state(switching.switched(feeder, self._grid.switching)))
            states = _aligned(*states)
            self._switched = Switched(
                np.array(step), states[1].design.sensitivity, states[1].network
            )
        self._states, first = states, states[0]
        self._network, self._sensitivity = first.network, first.design.sensitivity
        self._own = _own_voltages(first)
        self._buses = self._network["watched"].size
        self._loadings = len(self._sensitivity) - self._buses
        if self._steps * (self._buses + self._loadings // 2) > MAX_VALUES:
            raise InputError(f"steps × the outputs is limited to {MAX_VALUES:,}. Lower `steps`.")

    def generate(self, seed: int) -> Instance:
        weights, wanted, steps, ders = self._weights, self._wanted, self._steps, self.feeder.ders
        ranks = topology.ranks(self._network)[self._own[~ders.is_storage]]
        w, availability = self._drivers.series(seed, ranks)
        lower, upper = ders.limits(availability)
        lower, upper = (
            np.hstack([active, np.tile(reactive, (len(active), 1))])
            for active, reactive in zip((lower, upper), ders.reactive, strict=True)
        )
        U1, best = np.diag(weights / 2.0)[None], ders.limits(self._drivers.peaks[None])[1][0]
        if switched := self._switched:
            switched = replace(switched, network=self.feeder.starting(switched.network, w[0]))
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
            network=self.feeder.starting(self._network, w[0]),
            outputs=self._outputs(seed),
            switched=switched,
        )
        self._check_carried(instance)
        return instance

    def _state(self, feeder: Site) -> _State:
        """Its power flow is checked against an independent one."""
        try:
            flow = flows.of(data := feeder.network(self._settings.loading is not None))
            limits = self._limits(data["watched"], data["rated"].size)
            design = design_points.design(flow, self._wanted, feeder.nominal_loads, *limits)
            feeder.check(data, design.x, design.w / 2.0)
            if flow.analytic:
                self._check_slopes(feeder, flow, design.x, design.w / 2.0)
        except PowerFlowError:
            raise feeder.overtaxed(self._wanted, 0.0 * feeder.nominal_loads) from None
        return _State(feeder, data, flow, design)

    def _limits(self, watched: Array, loadings: int) -> tuple[Array, Array]:
        """A branch has an output for each direction, since Q acts on the two in opposite ways."""
        settings = self._settings
        loading = np.full(loadings // 2, settings.loading or np.inf)
        low = [np.where(watched, settings.low, -np.inf), -np.inf * loading, -loading]
        high = [np.where(watched, settings.high, np.inf), loading, np.inf * loading]
        return np.concatenate(low), np.concatenate(high)

    def _outputs(self, seed: int) -> Outputs:
        ders, network = self.feeder.ders, self._network
        model = wrong_model(seed, self._scenario.loop.drawn(seed).model_error, self._sensitivity)
        low, high = self._limits(network["watched"], self._loadings)
        counts = [self._buses, self._loadings]
        return Outputs(
            sensitivity=self._sensitivity,
            model=self._sensitivity if model is None else model,
            low=low,
            high=high,
            margin=self._settings.margin * np.repeat([1.0, LOADING_PER_VOLT], counts),
            buses=np.array(self._buses),
            own=self._own,
            ratings=ders.ratings,
            wanted=self._wanted,
            curtailable=~ders.is_storage,
            names=_names(self._states),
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
                    raise state.feeder.overtaxed(x[k], w[k]) from None


def _aligned(before: _State, after: _State) -> list[_State]:
    """Both with the same outputs."""
    states = []
    places = switching.shown(before.feeder, after.feeder, [before.network, after.network])
    for state, shown in zip((before, after), places, strict=True):
        network = state.network | {"shown": shown}
        design = replace(state.design, sensitivity=arranged(network, state.design.sensitivity))
        states.append(replace(state, network=network, design=design))
    return states


def _own_voltages(state: _State) -> Array:
    """For each unit, which output that is. One on several phases takes the phase that is highest
    where generation brings the feeder to its limit."""
    if "unit_nodes" not in state.network:
        return np.asarray(state.network["der_rows"][: state.feeder.ders.lower.size])
    nodes, loads = state.network["unit_nodes"], design_points.LIGHT * state.design.w
    highest = state.flow.outputs(state.design.x, loads)[nodes].argmax(axis=1)
    return np.asarray(nodes[np.arange(len(nodes)), highest])


def _names(states: list[_State]) -> Array | None:
    """Of an unbalanced feeder's outputs."""
    if "node_names" not in states[0].network:
        return None
    found = np.zeros(len(states[0].design.sensitivity), object)
    for network in (state.network for state in states):
        ends = network["terminal_names"].tolist()
        names = [*network["node_names"], *ends, *(f"back {end}" for end in ends)]
        found = np.where(found == 0, arranged(network, np.array(names, object)), found)
    return found.astype(str)

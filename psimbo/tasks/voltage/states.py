"""Build and check the power flow and the linear model of a feeder in one state of its switches.

A run has one such state, or two if the scenario has a switching event. The outputs are the voltages
and loadings that have limits. Each branch's loading is expressed as four outputs, called facets. A
facet is the component of the branch's complex loading in one direction. The limits on the facets
form an octagon, which approximates the circular limit on the loading's magnitude.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid import design_points
from psimbo.grid.importers import switching
from psimbo.grid.importers.site import Site
from psimbo.grid.instances import CHECK_PERTURBATION, SLOPE_TOLERANCE
from psimbo.grid.power_flow import flows
from psimbo.grid.power_flow.loadings import FACET_ANGLES
from psimbo.grid.power_flow.protocol import Flow, in_run_order
from psimbo.problems.draws import random_stream
from psimbo.problems.network import BalancedNetwork, Network, UnbalancedNetwork
from psimbo.problems.scenario import Voltage

# The smallest loading, in p.u., whose sensitivity is checked. A loading has a kink at zero flow, so
# central differences are wrong near zero.
MIN_CHECKED_LOADING = 0.02


@dataclass(frozen=True)
class FeederState:
    """A feeder with its switches in one position, with its power flow and its sensitivities."""

    feeder: Site
    network: Network
    flow: Flow
    design: design_points.Design


def build_state(feeder: Site, settings: Voltage, preferred: Array) -> FeederState:
    """Return the feeder's present state. Its power flow is checked against an independent solver.

    `preferred` holds the set-points that the owners prefer, in kW and kvar.
    """
    try:
        network = feeder.network(loadings=settings.loading is not None)
        flow = flows.build_flow(network)
        limits = scenario_limits(settings, network.watched, FACET_ANGLES.size * network.rated.size)
        design = design_points.find_design_point(flow, preferred, feeder.nominal_loads, *limits)
        feeder.check(network, design.x, design.w / 2.0)
        if flow.analytic:
            _check_sensitivity(feeder, flow, preferred, design.x, design.w / 2.0)
    except PowerFlowError:
        raise feeder.diagnose_nonconvergence(preferred, 0.0 * feeder.nominal_loads) from None
    return FeederState(feeder, network, flow, design)


def scenario_limits(settings: Voltage, watched: Array, loading_outputs: int) -> tuple[Array, Array]:
    """Return the lower and upper limits in p.u. Each lists the voltages, followed by loadings.

    Only the voltages that `watched` marks get finite limits.
    """
    loading = np.full(loading_outputs, settings.loading or np.inf)
    low = np.append(np.where(watched, settings.low, -np.inf), -loading)
    return low, np.append(np.where(watched, settings.high, np.inf), loading)


def align_outputs(before: FeederState, after: FeederState) -> list[FeederState]:
    """Return the states before and after a switching event, with one common list of outputs."""
    states = []
    index_maps = switching.output_index_maps(
        before.feeder, after.feeder, [before.network, after.network]
    )
    for state, index_map in zip((before, after), index_maps, strict=True):
        network = replace(state.network, shown=index_map)
        design = replace(
            state.design,
            sensitivity=in_run_order(network, state.design.sensitivity),
            unloaded=in_run_order(network, state.design.unloaded),
        )
        states.append(replace(state, network=network, design=design))
    return states


def local_voltages(state: FeederState) -> Array:
    """Return the index of the output that is each unit's local voltage.

    A unit on several phases gets the phase with the highest voltage. The phases are compared at the
    operating point where the generation brings the feeder to its limit.
    """
    network = state.network
    if isinstance(network, BalancedNetwork):
        return np.asarray(network.der_rows[: state.feeder.ders.lower.size])
    assert isinstance(network, UnbalancedNetwork)
    nodes, loads = network.unit_nodes, design_points.LIGHT_LOAD_FRACTION * state.design.w
    highest = state.flow.outputs(state.design.x, loads)[nodes].argmax(axis=1)
    return np.asarray(nodes[np.arange(len(nodes)), highest])


def output_names(states: list[FeederState]) -> Array:
    """Return a unique name for each of the run's outputs on an unbalanced feeder."""

    def names(state: FeederState) -> list[str]:
        assert isinstance(state.network, UnbalancedNetwork)
        prefixes = ["", *(f"facet {number + 1} of " for number in range(1, FACET_ANGLES.size))]
        terminals = state.network.terminal_names.tolist()
        facets = (f"{prefix}{terminal}" for prefix in prefixes for terminal in terminals)
        return [*state.network.node_names, *facets]

    return _merge_texts(states, names)


def output_labels(states: list[FeederState]) -> Array:
    """Return the bus or the branch of each of the run's outputs, in the words that notes use."""

    def labels(state: FeederState) -> list[str]:
        buses, branches = state.feeder.output_labels(state.network)
        return buses + branches * FACET_ANGLES.size

    return _merge_texts(states, labels)


def _merge_texts(states: list[FeederState], texts: Callable[[FeederState], list[str]]) -> Array:
    """Return a name for each of the run's outputs, from the first state that has that output."""
    merged = np.zeros(len(states[0].design.sensitivity), object)  # 0 marks a missing text.
    for state in states:
        candidates = in_run_order(state.network, np.array(texts(state), object))
        merged = np.where(merged == 0, candidates, merged)
    return merged.astype(str)


def _check_sensitivity(feeder: Site, flow: Flow, preferred: Array, x: Array, w: Array) -> None:
    """Raise InputError if the sensitivity at (x, w) differs from a central difference.

    The difference is that of the power flow's outputs, along one random direction of x.
    """
    # The feeder may be too weak for the units' full power, in which case x is only a fraction of
    # that power. The perturbation is multiplied by the same fraction.
    share = np.abs(x).max() / np.abs(preferred).max() if x.any() else 1.0
    dx = 0.1 * CHECK_PERTURBATION * share * np.tile(feeder.ders.ratings, 2)
    dx *= random_stream(0, "check").standard_normal(x.size)
    slopes = flow.sensitivity(x, w)
    below, above = flow.outputs(x - dx, w), flow.outputs(x + dx, w)
    mismatch = np.abs((above - below) / 2.0 - slopes @ dx)
    # Only a branch's largest facet equals its loading, so only that facet has exact slopes.
    facets = np.abs([below, above])[:, flow.buses :].reshape(2, FACET_ANGLES.size, -1)
    mismatch[flow.buses :] *= (facets == facets.max(axis=1, keepdims=True)).all(axis=0).ravel()
    allowed = 10.0 * SLOPE_TOLERANCE * np.abs(slopes) @ np.abs(dx) + 1e3 * flow.tolerance
    if (wrong := (mismatch > allowed) & (below * above > MIN_CHECKED_LOADING**2)).any():
        raise InputError(
            f"{feeder.name}: the sensitivity of output {np.argmax(wrong)} differs from "
            "finite differences. The network holds an element that is not supported."
        )

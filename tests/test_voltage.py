"""Feeders with limits on voltages and loadings, against pandapower, opender and a peer."""

import sys
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import ROOT, command, plan, run, scenario
from scipy.optimize import minimize, nnls

import psimbo
from psimbo.analysis import parts
from psimbo.analysis.parts.run import FinishedRun
from psimbo.errors import InputError
from psimbo.grid import topology
from psimbo.grid.power_flow.balanced import BalancedFlow
from psimbo.problems.loop import Loop
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks import metrics
from psimbo.tasks.voltage import reference
from psimbo.tasks.voltage.problem import VoltageInstances

SUN = [0.7, {"kind": "sine", "amplitude": 0.3, "frequency": 0.1, "phase": [0, 0.5, 1]}]


def source(name="case33_solar", **changes):
    return VoltageInstances(scenario(name, **{"steps": 120, "availability": SUN} | changes))


def measured(setup, grid, rest):
    outcome = simulate(setup, grid, rest, 0)
    assert outcome.status == "ok", outcome.detail
    return metrics.record(outcome, grid, rest, False)


@pytest.fixture(scope="module")
def case33():
    grid = source().generate(0)
    return grid, reference.solve(grid)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A network of one's own: every kind of branch, an open switch, storage and stated limits."""
    net = pp.create_empty_network()
    for kv in (110, 20, 10, 20, 20, 0.4):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    cable = "NA2XS2Y 1x95 RM/25 12/20 kV"
    pp.create_line(net, 1, 4, 1.0, cable, in_service=False)
    pp.create_line(net, 1, 3, 6.0, cable, parallel=2, df=0.8)
    pp.create_line(net, 3, 4, 4.0, cable)
    pp.create_switch(net, 4, pp.create_line(net, 1, 4, 3.0, cable), "l", closed=False)
    pp.create_transformer(net, 4, 5, "0.4 MVA 20/0.4 kV", tap_pos=1)
    pp.create_loads(net, [2, 3, 5], [9.0, 1.0, 0.1], [2.0, 0.2, 0.0])
    pp.create_sgen(net, 4, 8.0, type="PV", min_q_mvar=-1.0, max_q_mvar=2.0)
    pp.create_sgen(net, 5, 0.6, sn_mva=0.6, type="PV")
    pp.create_storage(net, 3, 0.0, 1.0, min_p_mw=-0.2, max_p_mw=0.3, min_q_mvar=0.0, max_q_mvar=0.1)
    path = str(tmp_path_factory.mktemp("own") / "net.json")
    pp.to_json(net, path)
    return source(grid={"network": path, "added_solar": []})


def by_pandapower(feeder, x, w):
    """The highest voltage and loading, from its public result tables."""
    feeder.power_flow(x, w)
    net = feeder.net
    loadings = pd.concat(net[f"res_{t}"]["loading_percent"] for t in ("line", "trafo", "trafo3w"))
    return net.res_bus["vm_pu"].to_numpy(), loadings.dropna().to_numpy() / 100


def test_outputs_are_pandapower_s_voltages_and_loadings(mixed):
    grid, rng = mixed.generate(0), np.random.default_rng(0)
    buses = int(grid.outputs.buses)
    for k in range(0, 120, 20):
        x, w = rng.uniform(grid.lower[0], grid.upper[k]), grid.demand[k]
        voltages, loadings = by_pandapower(mixed.feeder, x, w)
        found = BalancedFlow(grid.network).outputs(x, w)
        assert found[:buses][grid.network.watched] == pytest.approx(voltages[1:], abs=1e-7)
        ours = np.abs(grid.outputs.loadings(found[None])[0])  # the three windings come last
        assert [*ours[:-3], ours[-3:].max()] == pytest.approx(loadings[loadings > 0], abs=1e-6)


def test_power_flows_hold_up_to_the_collapse_singly_and_in_batches():
    feeders = source()
    grid, loads = feeders.generate(0), np.outer([1.0, 3.6, 0.3], feeders.feeder.nominal_loads)
    x, network = np.zeros((3, grid.size)), BalancedFlow(grid.network)
    expected = np.array([by_pandapower(feeders.feeder, x[0], w)[0] for w in loads])
    assert expected.min() < 0.5  # which only Newton's method reaches
    assert np.array(list(map(network.outputs, x, loads))) == pytest.approx(expected, abs=1e-8)
    assert BalancedFlow(grid.network).all_outputs(x, loads) == pytest.approx(expected, abs=1e-8)


def test_sensitivities_equal_finite_differences(mixed):
    grid = mixed.generate(0)
    network, w, x = BalancedFlow(grid.network), grid.demand[0], 0.7 * grid.outputs.wanted
    buses, steps = int(grid.outputs.buses), 0.1 * np.eye(x.size)
    above, below = (network.all_outputs(x + d, np.tile(w, (x.size, 1))) for d in (steps, -steps))
    slopes, values = network.sensitivity(x, w), network.outputs(x, w)
    assert slopes[:buses] == pytest.approx((above - below).T[:buses] / 0.2, rel=1e-4, abs=1e-10)

    # Each branch's largest output is its loading.
    facets = np.abs(values[buses:]).reshape(4, -1)
    largest = buses + facets.argmax(axis=0) * facets.shape[1] + np.arange(facets.shape[1])
    changes = np.abs(grid.outputs.loadings(above)) - np.abs(grid.outputs.loadings(below))
    found = np.sign(values[largest, None]) * slopes[largest]
    assert found == pytest.approx(changes.T / 0.2, rel=1e-4, abs=1e-10)


def test_a_wrong_sensitivity_is_caught(mixed, monkeypatch):
    right = BalancedFlow.sensitivity
    monkeypatch.setattr(
        BalancedFlow, "sensitivity", lambda *given, **keys: 1.1 * right(*given, **keys)
    )
    with pytest.raises(InputError, match="differs from finite differences"):
        source(grid={"network": mixed.feeder.name, "added_solar": []})


def test_units_keep_within_their_ratings(mixed):
    grid = mixed.generate(0)
    assert grid.lower[0] == pytest.approx([0, 0, -300, -1000, -264, -100])
    assert grid.upper[0, 2:] == pytest.approx([200, 2000, 264, 0])
    assert grid.upper[:, 1].max() == pytest.approx(600, rel=1e-3)


def test_the_walk_takes_the_smallest_lateral_first_however_the_branches_are_listed(case33):
    rng = np.random.default_rng(0)
    lengths = rng.permutation(np.repeat(np.arange(1, 21), 2))  # of laterals from bus 0
    laterals = np.split(np.arange(1, lengths.sum() + 1), np.cumsum(lengths)[:-1])
    starts, ends = np.concatenate([[0, *own[:-1]] for own in laterals]), np.concatenate(laterals)
    for rows in (np.arange(ends.size), rng.permutation(ends.size)):
        tree = {"f_bus": starts[rows], "t_bus": ends[rows], "sources": np.array([0])}
        network = replace(case33[0].network, **tree, shunts=np.zeros((ends.size + 1, 2)))
        order, parents = topology.depth_first_order(network)
        assert order.tolist() == [0, *np.concatenate(sorted(laterals, key=len))]
        assert parents.tolist() == [-1, *starts]


def test_neighbours_have_the_most_similar_sun():
    grid = VoltageInstances(scenario("case33_solar")).generate(0)
    alike = np.corrcoef(grid.upper[:, :4].T)[1]  # along the main line, from the source
    assert 1 > alike[2] > alike[3] > 0.5


@pytest.mark.parametrize("error", [0.0, 0.1])
def test_the_loop_rests_at_the_rest_point(error):
    still = {"load": 0.3, "availability": 0.95, "steps": 200, "loop": {"model_error": error}}
    grid = source(**still).generate(0)
    rest = reference.solve(grid)
    assert rest["certified"].all() and ("model_bias" in rest) == bool(error)
    for name in ("pogd", "primal_dual", "resolve_ahead"):
        record = measured(Setup(name), grid, rest)
        assert record["error"][0] > 1000 and record["error"][-1] < 0.01


def test_rest_points_meet_the_optimality_conditions(case33, mixed):
    for grid in (case33[0], mixed.generate(0)):
        outputs, rest, binding = grid.outputs, reference.solve(grid), 0
        for k in range(0, 120, 7):
            x = rest["x"][k]
            y = BalancedFlow(grid.network).outputs(x, grid.demand[k])
            S, eye = outputs.model, np.eye(x.size)
            certified = 1e-8 * np.linalg.norm(outputs.ratings) * np.linalg.norm(S, axis=1)
            assert (outputs.low - certified <= y).all() and (y <= outputs.high + certified).all()
            normals = [S[y > outputs.high - 1e-6], -S[y < outputs.low + 1e-6]]
            binding += len(np.vstack(normals)) > 0
            normals += [eye[x > grid.upper[k] - 1e-3], -eye[x < grid.lower[0] + 1e-3]]
            assert nnls(np.vstack(normals).T, grid.hessians[0] @ (outputs.wanted - x))[1] < 0.01
        assert binding > 5


def test_the_ac_optimum_equals_scipy_s(case33):
    grid, rest = case33
    k, network, outputs = rest["ac_steps"][3], BalancedFlow(grid.network), grid.outputs

    def cost(z):
        return (z - outputs.wanted / 700) @ grid.hessians[0] @ (z - outputs.wanted / 700)

    room = {
        "type": "ineq",
        "fun": lambda z: 100 * (1.05 - network.outputs(700 * z, grid.demand[k])),
    }
    bounds = np.column_stack([grid.lower[0], grid.upper[k]]) / 700
    best = minimize(cost, np.zeros(16), bounds=bounds, constraints=room, tol=1e-12, jac="3-point").x
    assert rest["ac_x"][3] == pytest.approx(700 * best, abs=0.1)
    assert cost(rest["x"][k] / 700) > cost(best) + 1e-5


def test_metrics_by_hand(case33, monkeypatch):
    grid, rest = case33
    x, values = np.clip(grid.outputs.wanted, *grid.limits()), np.ones((120, 33))
    lost = x[:, 2].sum() / 4
    x[:, 2] *= 0.75
    x[:, 8], x[:, 9] = 30.0, -60.0
    values[:30, 5], values[:30, 6], values[30:60, 7], values[0, 0] = 1.06, 1.055, 0.9495, 2.0
    monkeypatch.setattr(FinishedRun, "settled", slice(None))
    trace = replace(simulate(Setup("pogd"), grid, rest, 0).trace, x=x, outputs=values)
    found = parts.limits.measure(FinishedRun(grid, rest, trace))
    wanted = {"mean_overvoltage": 0.0025, "worst_overvoltage": 0.01, "worst_undervoltage": 0.0005}
    wanted |= {"violation_time": 0.25, "curtailed_energy": lost / 3600, "worst_unit_share": 0.25}
    wanted |= {"reactive_energy": 3.0, "curtailed_share": lost / grid.upper[:, :8].sum()}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted)


def test_the_targets_hold_on_a_sun_outside_the_suite(case33):
    runs = {
        n: measured(Setup(n), *case33)
        for n in ("no_control", "pogd", "primal_dual", "resolve_ahead")
    }
    over = {name: record["mean_overvoltage"] for name, record in runs.items()}
    assert runs["no_control"]["curtailed_share"] == runs["no_control"]["reactive_energy"] == 0
    assert (
        over["pogd"] < 0.03 * over["no_control"] and over["primal_dual"] < 0.15 * over["no_control"]
    )
    assert over["resolve_ahead"] < 0.25 * over["pogd"]
    assert (
        measured(Setup("pogd", loop=Loop(delay=2)), *case33)["mean_overvoltage"]
        < 1.5 * over["pogd"]
    )


LOOPS = [
    {"delay": 2},
    {"delay": 2, "delay_known": False},
    {"loss": 0.3},
    {"lag": 0.5},
    {"foresight": True},
]


@pytest.mark.parametrize("keys", LOOPS, ids=str)
@pytest.mark.parametrize("name", ["pogd", "primal_dual", "forecast", "resolve_ahead", "droop"])
def test_every_key_of_the_loop_applies_but_droop_needs_no_link(case33, name, keys):
    ideal, real = (measured(Setup(name, loop=loop), *case33) for loop in (Loop(), Loop(**keys)))
    assert (ideal["error"] == real["error"]).all() == (
        name == "droop" and not {"lag", "foresight"} & {*keys}
    )


@pytest.mark.parametrize("name", ["pogd", "forecast", "resolve_ahead", "primal_dual", "droop"])
def test_the_future_does_not_change_the_set_points(case33, name):
    grid, rest = case33
    later = np.where(np.arange(120) > 70, 0.5, 1.0)[:, None]
    other = replace(grid, upper=grid.upper * later, load=grid.load * later)
    first, second = (
        simulate(Setup(name), each, rest, 0).trace.set_points for each in (grid, other)
    )
    assert (first[:72] == second[:72]).all() and (first[72] != second[72]).any()


def test_steps_with_an_empty_set_are_counted():
    load = {"kind": "piecewise", "at": [0, 0.75], "values": [0.3, 1.6], "interpolation": "hold"}
    grid = source(load=load, availability=0.05).generate(0)
    rest = reference.solve(grid)
    record = measured(Setup("pogd"), grid, rest)
    assert record["empty_steps"] == 30 and rest["certified"].all()
    assert (
        0
        < record["mean_undervoltage"]
        < measured(Setup("no_control"), grid, rest)["mean_undervoltage"]
    )


def test_droop_equals_opender():
    opender = pytest.importorskip("opender")
    der = opender.DER_PV()
    der.der_file.NP_VA_MAX = der.der_file.NP_P_MAX  # so that the curves have one base
    der.der_file.QV_MODE_ENABLE = der.der_file.PV_MODE_ENABLE = True
    opender.DER.t_s = 0.01
    solver = psimbo.make_solver(
        "droop", [0.85, 0.0], (0.2, 1), voltages=[1], ratings=[1.0], seconds=0.01
    )
    found = []
    for voltage in (1.0, 0.93, 1.035, 1.05, 1.09, 1.07, 1.0):
        limits = psimbo.OutputLimits(
            [0, -0.44], [0.85, 0.44], np.ones((2, 2)), [2, voltage], [0, 0]
        )
        for step in range(1, 2501):
            der.update_der_input(v_pu=voltage, f=60, p_dc_pu=0.85)
            der.run()
            x = solver.step(np.zeros(2), limits)
            if step % 250 == 0:
                found.append((*x, der.p_out_pu, der.q_out_pu))
    ours, theirs = np.split(np.array(found), 2, axis=1)
    assert ours == pytest.approx(theirs, abs=0.003) and ours[:, 0].min() < 0.3


@pytest.mark.parametrize("name", ["pogd", "primal_dual"])
def test_the_feedback_methods_equal_the_peer_s(case33, name, monkeypatch):
    if not find_spec("grid_feedback_optimizer"):  # importing it here would ask for a window
        pytest.skip("needs the extra `peers`")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from peer import Peer

    grid, _ = case33
    outputs, network, weights = grid.outputs, BalancedFlow(grid.network), np.diag(grid.hessians[0])
    steps, options = {"alpha": 1.0}, {"step_size": 1.0}
    if name == "primal_dual":  # the peer counts powers in hundreds here
        steps["alpha_v"], options["dual_step"] = 300.0, 300.0 * 100**2
    solver, peer, acted = psimbo.make_solver(name, np.zeros(16), (0.2, 1), **options), None, 0
    for k in range(60):
        x = np.minimum(solver.x, grid.upper[k])
        limits = outputs.limits(grid.lower[0], grid.upper[k], network.outputs(x, grid.demand[k]), x)
        peer = peer or Peer(limits, outputs.wanted, weights, **steps)
        ours = solver.step(weights * (x - outputs.wanted), limits, at=x)
        assert ours == pytest.approx(peer.step(limits), abs=0.05)
        acted += ours[8:].min() < -50
    assert acted > 10


def test_the_example_holds_the_limit():
    lines = run([sys.executable, ROOT / "examples/own_loop.py"]).splitlines()
    without, controlled = (float(line.split()[-2]) for line in lines[-3:-1])
    assert without > 1.1 and controlled == pytest.approx(1.05, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"extends": "paper", "voltage": {}}, "needs a feeder"),
        ({"extends": "case33_solar", "voltage": {"margin": 0.06}}, "room for `margin`"),
        ({"extends": "case33_solar", "voltage": {"hihg": 1.1}}, "Did you mean 'high'"),
        ({"extends": "case33_solar", "reference": 5}, "`reference` has no effect"),
        ({"extends": "paper"}, "droop needs voltages"),
    ],
)
def test_mistakes_are_named(settings, message):
    chosen = {
        "scenarios": "mine",
        "algorithms": "droop",
        "scenario_definitions": {"mine": settings},
    }
    with pytest.raises(InputError, match=message):
        plan(chosen)


def test_one_s_own_network_measurements_and_solver(mixed, tmp_path):
    times = pd.date_range("2024-06-01 11:00", periods=60, freq="10s")
    sun = 40 + 10 * np.sin(np.arange(60) / 4)
    pd.DataFrame({"pv": sun}, times).to_csv(tmp_path / "sun.csv")
    mine = {
        "extends": "case33_solar",
        "steps": None,
        "grid": {"network": mixed.feeder.name, "added_solar": []},
        "availability": {"kind": "file", "path": "sun.csv", "peak": 1},
    }
    settings = {
        "seeds": 1,
        "scenarios": ["mine", "paper"],
        "algorithms": ["no_control", "own"],
        "sweeps": [],
        "scenario_definitions": {"mine": mine, "paper": {"steps": 50}},
        "algorithm_definitions": {"own": {"solver": f"{ROOT}/examples/heavy_ball.py:HeavyBall"}},
    }
    run(command(tmp_path, settings))
    table = pd.read_csv(tmp_path / "results/summary/voltage.csv", index_col="algorithm")
    assert set(table["scenario"]) == {"mine"} and not table["failures"].any()
    assert table.loc["own", "mean_overload"] < 0.2 * table.loc["no_control", "mean_overload"]
    available = (8000 + 600) * (sun / sun.max())[3:].sum() * 10 / 3600
    own = table.loc["own"]
    assert own["curtailed_energy"] == pytest.approx(own["curtailed_share"] * available)

"""Feeders whose switches change midway, against pandapower on networks that were saved so."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import scenario

from psimbo.config.identity import scenario_content
from psimbo.errors import InputError
from psimbo.grid import backends
from psimbo.grid.power_flow.balanced import BalancedFlow
from psimbo.pipeline.store import storage
from psimbo.problems.instance import Instance
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks import metrics
from psimbo.tasks.voltage import reference
from psimbo.tasks.voltage.problem import VoltageInstances

STEPS, HALF = 40, 20
SUN = [0.8, {"kind": "sine", "amplitude": 0.2, "frequency": 0.1, "phase": [0, 0.5, 1]}]
TIES = {"at": 0.5, "lines": [35, 36]}


def source(switching, network=None, **changes):
    grid = {"switching": switching} | ({"network": network, "added_solar": []} if network else {})
    settings = {"steps": STEPS, "availability": SUN, "grid": grid} | changes
    return VoltageInstances(scenario("case33_solar", **settings))


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return str(folder / "net.json")


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """Bus 1 feeds 2 and 3, and 4 and 5. Line 0 and the switches 0, 2 and 3 can join the ends."""
    net = pp.create_empty_network()
    for kv in (110, *[20] * 7):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0, vm_pu=1.03)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for index, ends in enumerate([(3, 5), (1, 2), (2, 3), (1, 4), (4, 5), (5, 2), (6, 7)]):
        pp.create_line(net, *ends, 3.0 + index, "NA2XS2Y 1x95 RM/25 12/20 kV")
    net.line.loc[[0, 6], "in_service"] = False
    pp.create_switch(net, 2, 5, "l", closed=False)
    pp.create_switch(net, 5, 4, "l")
    pp.create_switch(net, 3, 5, "b", closed=False, z_ohm=0.1)
    pp.create_switch(net, 3, 5, "b", closed=False)
    pp.create_switch(net, 4, 6, "b")
    pp.create_loads(net, [2, 5], [1.0, 3.0], [0.2, 0.5])
    pp.create_sgens(net, [3, 5], [9.0, 1.0], type="PV")
    return net, saved(net, tmp_path_factory.mktemp("ring"))


def toggled(net, lines=(), switches=()):
    net = copy.deepcopy(net)
    net.line.loc[list(lines), "in_service"] ^= True
    net.switch.loc[list(switches), "closed"] ^= True
    return net


def solved(net, x, w):
    net.sgen[["p_mw", "q_mvar"]] = x.reshape(2, -1).T / 1e3
    net.load[["p_mw", "q_mvar"]] = w.reshape(2, -1).T / 1e3
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    return net


@pytest.mark.parametrize(
    ("switching", "lines"),
    [
        ({"lines": [0]}, [0, 1, 2, 3, 4, 5]),
        ({"lines": [0, 2, 5]}, [0, 1, 2, 3, 4, 5]),
        ({"switches": [0, 1]}, [1, 2, 3, 4, 5]),
        ({"switches": [2], "lines": [1]}, [1, 2, 3, 4, 5]),
    ],
)
def test_outputs_are_pandapower_s_before_and_after(ring, switching, lines):
    grid = source(switching, ring[1]).generate(0)
    buses, flows = int(grid.outputs.buses), backends.build_backend(grid).flows
    x = np.array([5000.0, 500.0, -900.0, 100.0])
    for k, net in ((HALF - 1, toggled(ring[0])), (HALF, toggled(ring[0], **switching))):
        net, found = solved(net, x, grid.demand[k]), flows(x, k)
        watched = found[:buses][np.isfinite(grid.outputs.high[:buses])]
        assert watched == pytest.approx(net.res_bus["vm_pu"][1:6].to_numpy(), abs=1e-7)
        percent = [*net.res_line["loading_percent"][lines], *net.res_trafo["loading_percent"]]
        loadings = grid.outputs.loadings(found[None])[0]
        assert np.abs(loadings) == pytest.approx(np.nan_to_num(percent) / 100, abs=1e-6)
    forwards = loadings[: len(lines)]
    assert (forwards * net.res_line["p_from_mw"][lines].fillna(0) >= -1e-9).all()
    limited = grid.outputs.high[buses : buses + len(lines)] == 1
    assert limited[:-1].all() and limited[-1] == (0 in switching.get("switches", ()))  # else open

    network, w = BalancedFlow(grid.switched.network), grid.demand[HALF]
    moves = [network.outputs(x + d, w) - network.outputs(x - d, w) for d in 0.1 * np.eye(4)]
    slopes = np.column_stack(moves)[:buses] / 0.2
    assert network.sensitivity(x, w)[:buses] == pytest.approx(slopes, rel=1e-4, abs=1e-10)


def test_each_side_has_the_references_of_its_own_network(ring, tmp_path):
    switching = {"switches": [0]}
    grid = source(switching, ring[1]).generate(0)
    paths = (ring[1], saved(toggled(ring[0], **switching), tmp_path))
    before, after = (reference.solve(source(None, path).generate(0))["x"] for path in paths)
    found = reference.solve(grid)
    assert found["certified"].all() and found["best_certified"].all()
    assert found["best_x"] == pytest.approx(np.vstack([before[:HALF], after[HALF:]]), abs=1e-2)
    assert (found["x"] == found["best_x"])[:HALF].all() and found["model_bias"] > 1
    late = found["ac_steps"] >= HALF
    distances = [np.abs(found["ac_x"] - x[found["ac_steps"]])[late].max() for x in (after, before)]
    assert distances[0] < 0.2 * distances[1]


def test_nothing_before_the_switching_depends_on_it(tmp_path):
    loop = {"model_error": 0.1}
    plain, switched = source(None, loop=loop), source(TIES, loop=loop)
    assert "at 0.5 of the horizon line 35 goes into service" in str(switched.describe()["notes"])
    storage.write_records(tmp_path / "it.npz", [(0, switched.generate(0).to_arrays())])
    grids = plain.generate(0), Instance.from_arrays(storage.read_all(tmp_path / "it.npz")["0"])
    assert (grids[0].outputs.model == grids[1].outputs.model).all()
    rests = [reference.solve(grid) for grid in grids]
    runs = [simulate(Setup("pogd"), *each, 0) for each in zip(grids, rests, strict=True)]
    first, second = (run.trace for run in runs)
    assert (first.x == second.x)[: HALF + 1].all()
    assert (first.outputs == second.outputs)[:HALF].all()
    assert np.abs(first.outputs - second.outputs)[HALF].max() > 0.005

    without, found = (metrics.record(*each) for each in zip(runs, grids, rests, strict=True))
    free = grids[1].upper[HALF:, :8].sum()
    share = 1 - second.x[HALF:, :8].sum() / free
    assert found["curtailed_share_switched"] == pytest.approx(share) and share > 0
    assert "curtailed_share_switched" not in without


def test_the_optimum_error_is_against_the_right_model_where_that_is_certified():
    right, wrong = (source(None, loop={"model_error": e}).generate(0) for e in (0, 0.2))
    best, rest = reference.solve(right), reference.solve(wrong)
    assert "optimum_error" not in metrics.record(
        simulate(Setup("pogd"), right, best, 0), right, best
    )
    run = simulate(Setup("pogd"), wrong, rest, 0)
    distance = np.linalg.norm(run.trace.x - best["x"], axis=1)
    assert metrics.record(run, wrong, rest)["optimum_error"] == pytest.approx(distance[2:].mean())
    rest["best_certified"][HALF:] = False
    found = metrics.record(run, wrong, rest)["optimum_error"]
    assert found == pytest.approx(distance[2:HALF].mean())


@pytest.mark.parametrize(
    ("switching", "message"),
    [
        ({"lines": [9]}, r"grid.switching.lines: .* no line with the index 9\. Give"),
        ({"switches": [-1]}, "grid.switching.switches: .* no switch with the index -1"),
        ({"lines": [1]}, "grid.switching: it cuts off bus 2, 3 of .* Close another"),
        ({"lines": [6]}, "grid.switching: it supplies bus 7 of"),
        ({"switches": [3]}, "switches: bus 3, 5 of .* merged or split.* z_ohm"),
        ({"lines": [], "switches": []}, "grid.switching: .*give `lines` or `switches`"),
        ({"lines": [0, 0]}, "grid.switching: .*`lines` repeats"),
        ({"lines": 0, "at": 0.99}, "grid.switching.at: 0.99 puts the switching at the very"),
        ({"lines": 0, "at": 0}, "grid.switching.at"),
    ],
)
def test_a_bad_switching_is_refused(ring, switching, message):
    with pytest.raises(InputError, match=message):
        source(switching, ring[1])


def test_a_switching_that_splits_a_bus_or_overtaxes_the_feeder_is_refused(ring, tmp_path):
    joined = toggled(ring[0], switches=[3])
    with pytest.raises(InputError, match=r"bus 3, 5 of .* merged or split"):
        source({"switches": [3]}, saved(joined, tmp_path))
    weak = toggled(ring[0])
    weak.line.loc[0, ["length_km", "c_nf_per_km"]] = 2000.0, 0.0
    with pytest.raises(InputError, match=r"after `grid\.switching` cannot carry"):
        source({"lines": [0, 2]}, saved(weak, tmp_path)).generate(0)


def test_a_switching_needs_voltage_limits_and_counts_in_the_fingerprint_only_if_set():
    with pytest.raises(InputError, match=r"`grid\.switching` needs .* add `voltage"):
        scenario("cigre_mv", grid={"switching": TIES})
    assert "switching" not in scenario_content(scenario("case33_solar"))["grid"]
    assert scenario_content(scenario("case33_solar", grid={"switching": TIES}))["grid"]["switching"]

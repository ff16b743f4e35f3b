"""Unbalanced pandapower networks against `runpp_3ph`, and controllers whose model is balanced."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from helpers import by_name, scenario

import psimbo
from psimbo.grid.importers.pandapower import conversion
from psimbo.grid.power_flow import flows, superposition
from psimbo.problems.instance import Instance
from psimbo.problems.network import AsymmetricNetwork
from psimbo.tasks import preparation

ZERO = {"r0_ohm_per_km": 1.2, "x0_ohm_per_km": 0.35, "c0_nf_per_km": 100.0}


def street(group="Dyn"):
    """Its indices are neither contiguous nor sorted. Bus 9 is not supplied."""
    net = pp.create_empty_network()
    for index, kv in ((7, 20), (2, 0.4), (5, 0.4), (3, 0.4), (9, 0.4)):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 7, 1.02, s_sc_max_mva=5000, rx_max=0.1, x0x_max=1.5, r0x0_max=0.2)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0}
    pp.create_transformer_from_parameters(
        *(net, 7, 2, 0.25, 20, 0.4, 1, 4, 0, 0),
        **zero | {"si0_hv_partial": 0.9, "vector_group": group},
        shift_degree=0 if group == "YNyn" else 150,
    )
    for ends, on in (((2, 5), True), ((5, 3), True), ((3, 9), False), ((2, 3), False)):
        pp.create_line_from_parameters(net, *ends, 0.2, 0.3, 0.08, 200, 0.2, in_service=on, **ZERO)
    pp.create_load(net, 5, 0.012, 0.003, scaling=0.5)
    pp.create_asymmetric_load(net, 3, 0.008, 0.001, 0, 0.001, 0.002, 0, scaling=2)
    pp.create_asymmetric_load(net, 9, 0.005)
    pp.create_sgen(net, 2, 0.01, type="wye", name="PV hall")
    pp.create_asymmetric_sgen(net, 3, 0, 0.015, 0.005, name="PV roof")
    return net


def source(net, folder, **grid):
    pp.to_json(net, str(folder / "net.json"))
    grid = {"network": str(folder / "net.json"), "added_solar": []} | grid
    return preparation.source(scenario("case33_solar", steps=8, load=1.0, grid=grid))


def by_pandapower(net, names):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runpp_3ph(net, numba=False)
    places = (name.split(".") for name in names)
    return [net.res_bus_3ph.at[int(bus), f"vm_{'abc'[int(p) - 1]}_pu"] for bus, p in places]


@pytest.mark.parametrize(("group", "error"), [("Dyn", 1e-5), ("Yzn", 1e-5), ("YNyn", 1e-4)])
def test_a_file_gives_what_runpp_3ph_gives(tmp_path, group, error):
    net = street(group)
    grid = source(net, tmp_path, added_solar=[[5.1, 6]]).generate(0)
    x = np.array([10.0, 6, 20, 0, -2, 4])
    power, *outputs = flows.build_flow(grid.network, imports=True).outputs(x, grid.demand[0])
    found = by_name(grid, outputs)

    net.asymmetric_sgen[["q_b_mvar", "q_c_mvar"]] = 0.003, 0.001
    pp.create_asymmetric_sgen(net, 5, 0.006, q_a_mvar=-0.002)
    names = grid.network.node_names
    assert len(names) == 12
    assert outputs[:12] == pytest.approx(by_pandapower(net, names), abs=error)
    assert power == pytest.approx(
        1e3 * net.res_ext_grid_3ph.filter(like="p_").sum().sum(), abs=0.02
    )
    for number, phase in enumerate("abc", 1):
        amperes, sign = net.res_line_3ph.loc[1, [f"i_{phase}_from_ka", f"p_{phase}_from_mw"]]
        assert found[f"line 1 from.{number}"] == pytest.approx(
            np.sign(sign) * amperes / 0.2, abs=1e-4
        )
        low = net.res_trafo_3ph.at[0, f"i_{phase}_lv_ka"] / (0.25 / 0.4 / np.sqrt(3))
        assert abs(found[f"trafo 0 to.{number}"]) == pytest.approx(low, abs=1e-4)


def test_what_runpp_3ph_overlooks_runs_too(tmp_path):
    net = street()
    net.trafo["shift_degree"] = 0.0
    net.line.loc[3, list(ZERO)] = np.nan  # it is out of service
    grid = source(net, tmp_path).generate(0)
    found = flows.build_flow(grid.network).outputs(np.array([10.0, 20, 0, 0]), grid.demand[0])
    assert found[:12] == pytest.approx(by_pandapower(net, grid.network.node_names), abs=2e-5)


def test_the_european_feeder_gives_what_runpp_3ph_gives():
    plant = psimbo.make_plant("unbalanced_lv", steps=8, load=1.0, availability=1.0, start="zero")
    x, net = np.zeros(plant.model.size), pandapower.networks.ieee_european_lv_asymmetric()
    x[[0, 1, 14]] = 8.0, 5.0, -3.0
    net.ext_grid["vm_pu"] = 1.02
    pp.create_asymmetric_sgen(net, 70, 0.008, q_a_mvar=-0.003)
    pp.create_asymmetric_sgen(net, 178, p_b_mw=0.005)
    plant.reset()
    names = [f"{bus}.{phase}" for bus in net.bus.index for phase in (1, 2, 3)]
    assert plant.step(x).outputs == pytest.approx(by_pandapower(net, names), abs=1e-5)


def test_a_line_without_capacitance_gets_no_loss_factor_from_unset_memory(monkeypatch):
    def unlucky(*given, real=conversion.PandaPowerConverter.load_input_data):
        found = real(*given)
        found[0]["line"]["tan0"] = found[0]["line"]["tan1"] = np.inf
        return found

    net = street()
    net.line[["c_nf_per_km", "c0_nf_per_km"]] = 0.0
    monkeypatch.setattr(conversion.PandaPowerConverter, "load_input_data", unlucky)
    lines = conversion.convert_network(net, net.bus.index[2:3], "street", [])[0]["line"]
    assert not lines["tan0"].any() and not lines["tan1"].any()


def test_the_network_keeps_its_class_and_its_outputs_when_stored(tmp_path):
    grid = source(street(), tmp_path).generate(0)
    arrays = grid.to_arrays()
    stored, point = Instance.from_arrays(arrays), (grid.outputs.wanted, grid.demand[0])
    assert type(stored.network) is AsymmetricNetwork and "network.asym_load__node" in arrays
    assert stored.to_arrays().keys() == arrays.keys()
    before, after = (flows.build_flow(each.network).outputs(*point) for each in (grid, stored))
    assert np.array_equal(before, after)


def test_the_shortcut_gives_what_the_library_gives(tmp_path, monkeypatch):
    grid = source(street(), tmp_path).generate(0)
    quick = flows.build_flow(grid.network, imports=True)
    monkeypatch.setattr(superposition, "MAX_LOADED_NODES", 0)
    slow = flows.build_flow(grid.network, imports=True)
    assert quick._superposition and not slow._superposition
    for x in np.random.default_rng(0).uniform(-30, 30, (5, grid.size)):
        w = grid.demand[0]
        assert quick.outputs(x, w) == pytest.approx(slow.outputs(x, w), rel=1e-6, abs=1e-6)


def test_a_tie_that_closes_gives_the_meshed_network_s_voltages(tmp_path):
    grid = source(net := street(), tmp_path, switching={"lines": [3]}).generate(0)
    found = flows.build_flow(grid.switched.network).outputs(
        np.array([10.0, 20, 0, 0]), grid.demand[0]
    )
    net.line.at[3, "in_service"] = True
    assert found[:12] == pytest.approx(by_pandapower(net, grid.network.node_names), abs=1e-5)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "r0_ohm_per_km", np.nan, "line 0 has no r0_ohm_per_km"),
        ("trafo", "vector_group", "Yd", "trafo 0 has the vector_group 'Yd'"),
        ("asymmetric_load", "type", "delta", "asymmetric_load 0.*delta is not supported"),
        ("asymmetric_load", "p_b_mw", -0.008, "asymmetric_load 0.*adds up to 0"),
        ("ext_grid", "s_sc_max_mva", 0.0, "ext_grid 0 has no s_sc_max_mva"),
        ("ext_grid", "s_sc_max_mva", 0.5, "differs from pandapower's runpp_3ph"),
    ],
)
def test_what_cannot_run_is_refused_by_name(tmp_path, table, column, value, message):
    net = copy.deepcopy(street())
    net[table].at[0, column] = value
    with pytest.raises(ValueError, match=message):
        source(net, tmp_path)


def test_a_balanced_model_is_the_mean_over_each_place_s_phases():
    class Shown(psimbo.Controller):
        def act(self, measurement):
            return self.x0

    S = [[3.0, 0.0], [1.0, 1.0], [-1.0, 2.0]]
    model = psimbo.Model(weights=[1, 1], ratings=[1, 1], sensitivity=S, high=1, phases=[7, 2, 7])
    balanced, blind = (
        psimbo.make_controller(Shown, model, [0, 0], network_model=kind).model
        for kind in ("balanced", "none")
    )
    assert balanced.sensitivity.tolist() == [[1, 1], [1, 1], [1, 1]]
    assert blind.sensitivity is None and blind.high.tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="network_model must be one of"):
        psimbo.make_controller("pogd", model, [0, 0], network_model="true")


def test_adaptive_unlearns_a_balanced_model_that_misleads_pogd(tmp_path):
    pp.to_json(street(), str(tmp_path / "net.json"))
    units = [["3.a", 40], ["3.c", 15], ["5.b", 30]]
    keys = {"grid": {"network": str(tmp_path / "net.json"), "added_solar": units}, "steps": 400}
    curtailed = {
        name: psimbo.simulate("case33_solar", name, seed=1000, **keys).metrics["curtailed_share"]
        for name in ("pogd", "pogd_balanced", "adaptive", "adaptive_balanced")
    }
    assert curtailed["pogd_balanced"] > curtailed["pogd"] + 0.05
    assert curtailed["adaptive_balanced"] < curtailed["adaptive"] + 0.01

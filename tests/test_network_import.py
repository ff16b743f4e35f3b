"""All that a pandapower network states is honoured, noted or refused. The truth is pandapower's."""

import copy
import inspect
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import scenario
from pandapower import create
from test_asymmetric import ZERO, street
from test_understanding import EMPTY, village

import psimbo
from psimbo.errors import InputError
from psimbo.grid.importers import sites
from psimbo.grid.importers.pandapower import columns, networks, omissions
from psimbo.grid.power_flow import flows
from psimbo.problems.network import Network
from psimbo.problems.scenario import Voltage

pytestmark = pytest.mark.usefixtures("here")

TAP = {"tap_side": "hv", "tap_pos": 2.0, "tap_neutral": 0.0, "tap_step_percent": 2.5}
SECOND_TAP = {key.replace("tap", "tap2"): value for key, value in TAP.items()}
STREET = street()


def site(net):
    pp.to_json(net, "net.json")
    own = scenario("case33_solar", grid={"network": "net.json", "added_solar": []})
    return sites.open_site(own.grid, own.voltage)


def said(net, unbalanced=False):
    return list(omissions.notes(net, Voltage(), unbalanced))


def tabulate_tap(net, step=2):
    flags = {"tap_dependency_table": True, "id_characteristic_table": 0}
    net.trafo = net.trafo.assign(**TAP, **flags, tap_changer_type="Tabular")
    row = {"id_characteristic": 0, "step": step, "voltage_ratio": 1.03, "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame([row | {"vk_percent": 7, "vkr_percent": 2}])


@pytest.mark.parametrize("saved", [False, True])
def test_simbench_runs_at_its_published_tap(saved):
    name = "simbench:1-LV-rural1--2-sw"
    net = copy.deepcopy(networks._load_named(name))  # as the simbench package gives it
    if saved:
        net.profiles = {}
        pp.to_json(net, name := "net.json")
    net.trafo["vn_hv_kv"] *= 1.025  # position +1, which pandapower alone would ignore
    net.load["scaling"], net.storage["in_service"] = 0.3, False
    pp.runpp(net, numba=False, voltage_depend_loads=False)
    keys = {"steps": 8, "load": 0.3, "availability": 1.0, "voltage": {"storage": False}}
    grid = {"network": name, "added_solar": []}
    result = psimbo.simulate("case33_solar", "no_control", grid=grid, **keys)
    assert result.metrics["voltage_max"] == pytest.approx(net.res_bus["vm_pu"].max(), abs=1e-6)
    assert any("SimBench's tap positions" in note and "at +1" in note for note in result.notes)
    assert not any("does not read" in note for note in result.notes)


@pytest.mark.parametrize(
    ("table", "values", "words"),
    [
        ("trafo", TAP, "because tap_changer_type is not"),
        ("trafo", TAP | {"tap_changer_type": "Tabular"}, "because tap_changer_type is not"),
        ("trafo", TAP | {"tap_changer_type": "Ratio", "tap_side": None}, "because tap_side"),
        ("trafo", SECOND_TAP, "because tap2_changer_type is not"),
        ("trafo", {"tap_dependent_impedance": True}, "tap_dependent_impedance is ignored"),
        ("trafo", {"autoTap": 1}, "automatic tap control"),
        ("load", {"const_i_q_percent": 30.0}, "given constant power: load 0"),
        ("load", {"controllable": True}, "`controllable` is ignored"),
        ("sgen", {"controllable": [True, False]}, "controlled too: sgen 1"),
        ("ext_grid", {"min_p_mw": 0.0}, "limits on power"),
        ("switch", {"in_ka": 0.1}, "in_ka is ignored"),
        ("line", {"derating": 0.5, "unused": 0.0, "blank": None}, "read them: line.derating"),
    ],
)
def test_each_omission_gives_one_note(table, values, words):
    net = village({"type": "PV"}, {"type": "PV"})
    pp.create_switch(net, 5, 3, "l")
    assert not said(net)
    net[table] = net[table].assign(**values)
    (note,) = said(net)
    assert words in note and "unused" not in note and "blank" not in note
    if table != "switch":
        net[table]["in_service"] = False
        assert not said(net)


def test_a_table_that_is_not_read_is_named():
    net = village({"type": "PV"})
    net["heat_pump"], net["spare"] = pd.DataFrame({"bus": [2]}), pd.DataFrame({"bus": []})
    pp.runpp(net, numba=False)
    assert site(net).notes == ["these tables have rows, but psimbo does not read them: heat_pump"]


def test_every_column_that_pandapower_creates_is_classified():
    arguments = {"net", "index", "kwargs", "geodata"}
    for table in columns.HONOURED:
        function = {"trafo": "transformer", "trafo3w": "transformer3w"}.get(table, table)
        function += "_from_parameters" * (table in omissions.BRANCHES)
        names = {*inspect.signature(getattr(create, f"create_{function}")).parameters} - arguments
        net = copy.copy(EMPTY)
        net[table] = pd.DataFrame({name: [1.0] for name in names | {*EMPTY[table]}})
        assert not [note for note in said(net) if "does not read" in note]


@pytest.mark.parametrize("name", ["cigre_mv", "european_lv"])
def test_ordinary_networks_get_no_note(name):
    assert not said(networks.load(name), unbalanced=name == "european_lv")


def test_refusals_name_the_element():
    net = village({"type": "PV"})
    tabulate_tap(net, step=1)
    with pytest.raises(InputError, match=r"trafo 0 has tap_dependency_table set.* the step 2"):
        site(net)
    pp.create_gen(net, 3, 0.01, name="Mill")
    with pytest.raises(InputError, match=r"not supported \(gen 0 'Mill'\)"):
        site(net)


def untyped_tap(net):
    net.trafo = net.trafo.assign(**TAP)


def two_taps_and_iron_losses(net):
    taps = TAP | SECOND_TAP | {"tap2_side": "lv", "tap2_pos": 0.5, "tap2_step_degree": 0.0}
    kinds = {"tap_changer_type": "Ratio", "tap2_changer_type": "Ratio"}
    iron = {"i0_percent": 5.0, "pfe_kw": 3.0, "leakage_reactance_ratio_hv": 0.9}
    net.trafo = net.trafo.assign(**taps, **kinds, **iron, parallel=2, df=0.8)


def tables_of_steps(net):
    tabulate_tap(net)
    pp.create_shunt(net, 5, -0.01, step=2, step_dependency_table=True, id_characteristic_table=0)
    row = {"id_characteristic": 0, "step": 2, "q_mvar": -0.04, "p_mw": 0.001}
    net["shunt_characteristic_table"] = pd.DataFrame([row])


def hot_leaky_lines(net):
    net.line = net.line.assign(temperature_degree_celsius=80.0, g_us_per_km=5e4, c_nf_per_km=0.0)
    net.trafo["i0_percent"] = 5.0
    pp.set_user_pf_options(net, consider_line_temperature=True, trafo_model="pi")


def star_star_with_its_own_zero_sequence(net):
    zero = {"vector_group": "YNyn", "shift_degree": 0.0, "vk0_percent": 9.0, "mag0_percent": 5.0}
    net.trafo = net.trafo.assign(**zero, **TAP, tap_changer_type="Ratio")


def switch_with_an_impedance(net):
    pp.create_switch(net, 3, end := pp.create_bus(net, 0.4), "b", z_ohm=0.1)
    pp.create_asymmetric_load(net, end, 0.01)


def long_cable_and_a_neglected_spur(net):
    """The cable's charging current offsets the load's, so its far end carries more."""
    far, spur = pp.create_buses(net, 2, 20.0)
    for ends in ((7, far), (far, spur)):
        line = pp.create_line_from_parameters(net, *ends, 14, 0.2, 0.12, 300, 0.05, **ZERO)
    pp.create_switch(net, spur, line, "l", closed=False)
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)
    pp.create_load(net, far, 1.0, 1.2)
    net.trafo["hv_bus"] = far


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (untyped_tap, "tap_pos is ignored"),
        (two_taps_and_iron_losses, None),
        (tables_of_steps, None),
        (hot_leaky_lines, None),
        (star_star_with_its_own_zero_sequence, None),
        (switch_with_an_impedance, "of its z_ohm"),
        (long_cable_and_a_neglected_spur, None),
    ],
)
def test_unbalanced_voltages_and_loadings_are_those_of_runpp_3ph(change, note):
    change(net := copy.deepcopy(STREET))
    found = site(net)
    data = found.network(loadings=True)
    _, voltages, currents = flows.build_flow(data).solve(
        np.array([10.0, 20, 0, 0]), found.nominal_loads
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runpp_3ph(net, numba=False)

    nodes = (name.split(".") for name in data.node_names)
    wanted = [net.res_bus_3ph.at[int(bus), f"vm_{'abc'[int(p) - 1]}_pu"] for bus, p in nodes]
    assert voltages == pytest.approx(wanted, abs=2e-5)
    places = [(*name.split()[:2], name[-1]) for name in data.terminal_names]
    greatest = pd.Series(np.abs(currents), pd.MultiIndex.from_tuples(places)).groupby(
        level=[0, 1, 2]
    )
    for (table, index, phase), loading in greatest.max().items():
        column = f"loading_{'abc'[int(phase) - 1]}_percent"
        percent = net[f"res_{table}_3ph"].at[int(index), column]
        assert loading == pytest.approx(percent / 100.0, abs=1e-4)
    assert note is None or any(note in own for own in found.notes)


def test_what_an_unbalanced_network_cannot_follow_is_noted_or_refused():
    net = copy.deepcopy(STREET)
    net.trafo["shift_degree"], net.trafo["xn_ohm"] = 152.0, 1.0
    net.bus.at[3, "in_service"] = False
    (found := site(net)).network(loadings=False)
    for words in ("trafo 0 from 152° to 150°", "xn_ohm", "out of service: line 1"):
        assert any(words in note for note in found.notes)
    pp.set_user_pf_options(net, trafo_loading="power")
    with pytest.raises(InputError, match="trafo_loading='power'"):
        site(net)


def test_an_unbalanced_network_stored_without_the_later_keys_runs():
    found = site(STREET)
    data, point = found.network(loadings=True), (np.array([10.0, 20, 0, 0]), found.nominal_loads)
    arrays = data.to_arrays()
    del arrays["earthed_high"]
    earlier = Network.from_arrays(arrays)
    assert flows.build_flow(earlier).outputs(*point) == pytest.approx(
        flows.build_flow(data).outputs(*point)
    )

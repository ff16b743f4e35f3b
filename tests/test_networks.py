"""Users' networks, against pandapower's and SimBench's own functions."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench
from helpers import scenario
from pandapower.control.util import characteristic as curves

from psimbo.errors import InputError
from psimbo.grid.power_flow.balanced import BalancedFlow
from psimbo.tasks.tracking import stationary
from psimbo.tasks.tracking.feeders import PccInstances

STEADY = {"grid": {"profiles": "signals"}, "load": 1.0, "availability": 1.0}


def small(**options):
    """A transformer, a cable and a load."""
    net = pp.create_empty_network(**options)
    for kv in (110, 20, 20):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 2, 2.0, 0.5)
    return net


@pytest.fixture
def draw(tmp_path):
    def draw(net, steps=16, **keys):
        pp.to_json(net, str(tmp_path / "net.json"))
        grid = keys.pop("grid", {}) | {"network": str(tmp_path / "net.json")}
        return PccInstances(scenario("cigre_mv_ac", steps=steps, grid=grid, **keys)).generate(0)

    return draw


def assert_imports_as_in_pandapower(grid, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-6)
    x = 1e3 * np.append(net.res_sgen["p_mw"], -net.res_storage["p_mw"])
    imported = 1e3 * net.res_ext_grid["p_mw"].sum()
    assert BalancedFlow(grid.network).solve(x, grid.demand[0])[0].sum() == pytest.approx(
        imported, abs=0.01
    )
    assert (grid.pcc.J @ x + grid.uncontrolled()[0]).sum() == pytest.approx(imported, abs=1.0)
    assert stationary.solve(grid)["residual"].max() <= 1e-7


@pytest.mark.parametrize("price", [1, -1])
def test_limits_are_those_that_pandapower_s_opf_runs_into(draw, price):
    net, free = small(), {"controllable": True, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    pp.create_sgen(net, 2, 0.4, min_p_mw=0.3, max_p_mw=0.5, scaling=0.9, **free)
    pp.create_sgen(net, 2, 0.0, min_p_mw=-0.2, max_p_mw=0.1, **free)
    pp.create_storage(net, 2, 0.0, 1.0, min_p_mw=-0.1, max_p_mw=0.6, **free)
    grid = draw(net, **STEADY)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=price)
    pp.rundcopp(net)
    reached = 1e3 * np.append(net.res_sgen["p_mw"], -net.res_storage["p_mw"])
    assert (grid.upper if price > 0 else grid.lower)[0] == pytest.approx(reached, abs=0.1)


def test_a_minimum_gives_way_when_the_sun_is_gone(draw):
    net = small()
    pp.create_sgen(net, 2, 0.4, min_p_mw=0.1, max_p_mw=0.5, type="PV")
    grid = draw(net, steps=96)
    assert grid.upper.min() == 0 and (grid.lower == np.minimum(grid.upper, 100)).all()


def test_scaling_multiplies_both_powers(draw):
    net = small()
    pp.create_sgen(net, 2, 1.0, 2.0, scaling=0.25, type="PV")
    pp.create_storage(net, 2, 0.2, 1.0, q_mvar=1.0, scaling=0.5)
    grid = draw(net, **STEADY)
    assert list(grid.upper[0]) == [250, 100] and list(grid.lower[0]) == [0, -100]
    assert_imports_as_in_pandapower(grid, net)


def test_what_stands_at_the_external_grid_s_bus_counts(draw):
    net = small()
    pp.create_load(net, 0, 3.0)
    pp.create_shunt(net, 0, 0.0, p_mw=0.05)
    pp.create_ward(net, 0, 0.3, 0.0, 0.1, 0.0)
    pp.create_sgen(net, 0, 0.7, type="PV")
    pp.create_sgen(net, 2, 0.2, type="PV")
    grid = draw(net, **STEADY)
    assert grid.pcc.J[0, 0] == -1
    assert_imports_as_in_pandapower(grid, net)


@pytest.mark.parametrize(("km", "base"), [(1e-4, 1.0), (1e-6, 1.0), (1e-4, 0.01), (0.5, 1000.0)])
def test_short_lines_and_units_of_very_different_sizes(draw, km, base):
    net = small(sn_mva=base)
    near, low, far = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_line(net, 2, near, km, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_transformer(net, near, low, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, low, far, 0.6, "NAYY 4x50 SE")
    pp.create_sgen(net, 1, 20.0, type="WP")
    pp.create_sgen(net, far, 0.005, type="PV")
    pp.create_load(net, far, 0.002)
    assert_imports_as_in_pandapower(draw(net, **STEADY), net)


@pytest.mark.parametrize("kind", ["Characteristic", "SplineCharacteristic", "LogSpline", "table"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_impedances_that_depend_on_the_tap(draw, kind):
    net = small()
    pp.create_sgen(net, 2, 1.0, type="PV")
    net.trafo["tap_pos"] = 3
    if kind == "table":
        net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, 0
        row = {"id_characteristic": 0, "step": 3, "voltage_ratio": 1.03, "angle_deg": 0.0}
        net["trafo_characteristic_table"] = pd.DataFrame(
            [row | {"vk_percent": 20.0, "vkr_percent": 9.0}]
        )
    else:
        curve = getattr(curves, kind.replace("LogSpline", "LogSplineCharacteristic"))
        curve(net, np.array([1, 5, 9]), (13.0, 20.0, 21.0))
        curve(net, [1, 5, 9], [1.0, 9.0, 10.0])
        net.trafo = net.trafo.drop(
            columns=["tap_dependency_table", "id_characteristic_table"], errors="ignore"
        )
        net.trafo[["vk_percent_characteristic", "vkr_percent_characteristic"]] = 0, 1
        net.trafo["tap_dependent_impedance"] = True
    assert_imports_as_in_pandapower(draw(net, **STEADY), net)


def test_what_cannot_be_simulated_is_refused(draw):
    net = small()
    pp.create_sgen(net, 2, 0.0)
    with pytest.raises(InputError, match="no DER has a rating"):
        draw(net)
    pp.create_sgen(net, 2, 1.0, min_p_mw=2.0, max_p_mw=1.0)
    with pytest.raises(InputError, match="sgen 1 has min_p_mw above"):
        draw(net)
    pp.create_bus_dc(net, 1.0)
    with pytest.raises(InputError, match="'bus_dc' are not supported"):
        draw(net)


@pytest.mark.parametrize("code", ["1-LV-rural2--0-sw", "1-MV-rural--0-sw"])
@pytest.mark.filterwarnings("ignore")
def test_simbench_s_profiles_are_simbench_s_also_from_a_file(draw, code):
    net = simbench.get_simbench_net(code)
    week = slice(150 * 96, 157 * 96)
    net.profiles = {name: own[week].reset_index(drop=True) for name, own in net.profiles.items()}
    grid = draw(net, steps=7 * 96)

    def absolute(element, column):
        return 1e3 * simbench.get_absolute_profiles_from_relative_profiles(net, element, column)

    assert grid.upper == pytest.approx(absolute("sgen", "p_mw").to_numpy(), abs=0.05)
    loads = np.hstack([absolute("load", "p_mw"), absolute("load", "q_mvar")])
    assert grid.load[:, :-1] == pytest.approx(loads, abs=0.01)


def test_biomass_and_hydro_borrow_profiles_too(draw):
    net = small()
    for name in ("Biomass 1", "Hydro 1", "Hydrogen cell"):
        pp.create_sgen(net, 2, 0.1, name=name)
    assert list(np.ptp(draw(net, steps=2000).upper, axis=0) > 0) == [True, True, False]

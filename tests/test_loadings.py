"""A loading is a norm of P and Q, and a limit that no unit can affect is left out."""

import numpy as np
import pandapower as pp
import pytest

import psimbo
from psimbo.grid.power_flow import loadings

CIRCUIT = """\
New Circuit.yard BasekV=11 pu={source} Bus1=head
New Line.in Bus1=head Bus2=pole R1=0.3 X1=0.3 R0=0.8 X0=1.2 Length={kilometres} Units=km
New Transformer.can Buses=[pole shed] Conns=[delta wye] kVs=[11 0.4] kVAs=[100 100] XHL=4
~ NormHkVA=100 Taps=[{source} 1]
New Load.saw Bus1=shed kV=0.4 kW={active} kvar={reactive}
New PVSystem.roof Bus1=shed kV=0.4 Pmpp={solar} kVA={solar}
Set VoltageBases=[11 0.4]
CalcVoltageBases
"""
USUAL = {"source": 1.0, "kilometres": 1, "active": 10, "reactive": 5, "solar": 300}


def run(network, algorithm, **keys):
    grid = {"network": str(network), "added_solar": []}
    keys = {"steps": 80, "load": 1.0, "availability": 1.0} | keys
    return psimbo.simulate("case33_solar", algorithm, grid=grid, **keys)


def circuit(folder, **values):
    (path := folder / "yard.dss").write_text(CIRCUIT.format(**USUAL | values))
    return path


def network(folder, active=10, reactive=5, solar=300, lateral=0.0):
    """The same in pandapower, perhaps with a lateral that only supplies a load of so many kW."""
    net = pp.create_empty_network()
    head, shed, barn = (pp.create_bus(net, kv) for kv in (11.0, 0.4, 0.4))
    pp.create_ext_grid(net, head)
    pp.create_transformer_from_parameters(net, head, shed, 0.1, 11.0, 0.4, 1.0, 4.0, 0.0, 0.0)
    pp.create_line_from_parameters(net, shed, barn, 0.01, 0.6, 0.08, 0.0, 0.05, name="to the barn")
    pp.create_loads(net, [shed, barn], [active / 1e3, lateral / 1e3], [reactive / 1e3, 0.0])
    pp.create_sgen(net, shed, solar / 1e3, sn_mva=solar / 1e3, type="PV")
    pp.to_json(net, str(path := folder / "yard.json"))
    return path


def test_the_largest_facet_is_the_loading_and_their_sum_has_the_sign_of_the_active_power():
    flows = np.append(np.random.default_rng(0).normal(size=(200, 2)) @ [1.0, 1.0j], [0, 1, -2])
    facets = loadings.facets(flows, loadings.FACET_ANGLES).reshape(4, -1)
    assert np.abs(facets).max(axis=0) == pytest.approx(np.abs(flows))
    assert np.array_equal(np.sign(facets.sum(axis=0)), np.sign(flows.real))
    linear = loadings.model_slopes(flows[:, None], loadings.FACET_ANGLES).reshape(4, -1)
    assert facets == pytest.approx(linear, rel=1 - np.cos(np.pi / 8), abs=1e-12)


@pytest.mark.parametrize("made", [circuit, network])
@pytest.mark.parametrize(
    ("values", "sun"),
    [({}, 0.39), ({}, 1.0), ({"active": 40, "reactive": 110, "solar": 100}, 0.0)],
    ids=["slightly too much sun", "far too much sun", "reactive load at night"],
)
def test_control_removes_an_overload_at_any_power_factor(tmp_path, made, values, sun):
    path = made(tmp_path, **values)
    uncontrolled = run(path, "no_control", availability=sun).metrics["mean_overload"]
    assert uncontrolled > 0.03
    for algorithm in ("pogd", "adaptive"):
        found = run(path, algorithm, availability=sun)
        assert found.metrics["mean_overload"] < 0.05 * uncontrolled
        assert found.series.filter(like="loading").iloc[-1].abs().max() > 0.97  # and no more


def test_an_exporting_transformer_is_brought_to_unity_power_factor(tmp_path):
    found = run(network(tmp_path, reactive=30), "pogd")
    last = found.series.iloc[-1]
    assert last["applied_1"] == pytest.approx(30 + 4 / 2, abs=0.3)  # and half of its own 4 kvar
    assert found.metrics["ac_extra_curtailed_share"] < 1e-3


@pytest.mark.parametrize("kilometres", [0.5, 4])
def test_an_upstream_voltage_that_the_units_hardly_move_is_left_out(tmp_path, kilometres):
    path = circuit(tmp_path, source=1.06, kilometres=kilometres, solar=90)
    found = run(path, "pogd")
    assert found.metrics["curtailed_share"] < 0.01 and found.metrics["mean_overvoltage"] == 0
    assert found.metrics["voltage_max"] > 1.059
    assert any("left out" in note and "bus pole at 1.0" in note for note in found.notes)


def test_an_overloaded_lateral_without_units_is_left_out(tmp_path):
    found = run(network(tmp_path, solar=80, lateral=45), "pogd")
    assert found.metrics["curtailed_share"] == found.metrics["reactive_energy"] == 0
    assert found.series["loading_0"].min() > 1.2
    assert any("left out" in note and "'to the barn' at 1" in note for note in found.notes)


@pytest.mark.parametrize("algorithm", ["pogd", "adaptive", "primal_dual", "resolve_ahead"])
def test_a_feeder_runs_although_its_units_affect_no_limit(tmp_path, algorithm):
    found = run(network(tmp_path, solar=0.2), algorithm, steps=20)
    assert found.metrics["status"] == "ok" and found.metrics["curtailed_share"] < 0.01
    assert any("no unit can affect" in note for note in found.notes)


def test_a_voltage_that_is_too_high_without_generation_is_noted(tmp_path):
    found = run(network(tmp_path), "no_control", steps=20, voltage={"high": 0.99, "low": 0.9})
    assert any("above `voltage.high` even without generation" in note for note in found.notes)

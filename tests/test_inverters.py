"""An inverter's capability circle and its droop on three phases, against OpenDSS and opender."""

import numpy as np
import pandapower as pp
import pytest
from dss import DSS

import psimbo

FEEDER = """\
New Circuit.orchard BasekV=20 pu=1.03 Bus1=head
New Line.out Bus1=head Bus2=far R1=0.5 X1=0.9 R0=1.1 X0=2.6 Length=9 Units=km
New Load.pump Bus1=far kV=20 kW=150 kvar=40 VMaxpu=1.3
{more}
Set VoltageBases=[20]
CalcVoltageBases
"""
ARRAY = "New PVSystem.roof Bus1=far kV=20 Pmpp=1400 kVA=1000 VMaxpu=1.3 %CutIn=0 %CutOut=0"


def keys(network, **more):
    grid = {"network": str(network), "added_solar": []}
    return {"steps": 12, "load": 1.0, "availability": 1.0, "start": "zero", "grid": grid} | more


def circuit(folder, more):
    (path := folder / "orchard.dss").write_text(FEEDER.format(more=more))
    return path


def delivered(plant, set_point):
    plant.reset()
    return plant.step(set_point).applied


@pytest.mark.parametrize("sun", [0.4, 0.68, 1.0])
def test_an_oversized_array_gives_what_opendss_gives(tmp_path, sun):
    plant = psimbo.make_plant("case33_solar", **keys(circuit(tmp_path, ARRAY), availability=sun))
    for reactive in (0.0, -400.0, 250.0):
        engine = DSS.NewContext()
        unit = f"{ARRAY} Irradiance={sun} kvar={reactive}"
        engine.Text.Commands(FEEDER.format(more=unit) + "Set Tolerance=1e-9\nSolve")
        engine.ActiveCircuit.SetActiveElement("PVSystem.roof")
        theirs = -engine.ActiveCircuit.ActiveCktElement.TotalPowers
        assert delivered(plant, [1000.0, reactive]) == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize("columns", [{"p_mw": 1.4}, {"p_mw": 0.1, "max_p_mw": 1.4}])
def test_a_pandapower_inverter_gives_what_opender_gives(tmp_path, columns):
    opender = pytest.importorskip("opender")
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 2, 20.0)[0])
    pp.create_line(net, 0, 1, 5.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 1, 0.1)
    pp.create_sgen(net, 1, sn_mva=1.0, type="PV", **columns)
    pp.to_json(net, str(path := tmp_path / "net.json"))
    opender.DER.t_s = 1000.0
    for sun in (0.5, 0.68, 1.0):
        plant = psimbo.make_plant("case33_solar", **keys(path, availability=sun))
        for reactive in (0.0, 0.2, -0.44):
            der = opender.DER_PV()
            der.der_file.NP_VA_MAX = der.der_file.NP_P_MAX
            der.der_file.CONST_Q_MODE_ENABLE, der.der_file.CONST_Q = True, reactive
            der.update_der_input(v_pu=1.0, f=60, p_dc_pu=1.4 * sun)
            der.run()
            ours = delivered(plant, [1000.0, 1000.0 * reactive]) / 1000.0
            assert ours == pytest.approx([der.p_out_pu, der.q_out_pu], abs=1e-6)


def test_the_references_keep_inside_the_circle(tmp_path):
    high = {"high": 1.032}  # which takes much reactive power
    found = psimbo.simulate(
        "case33_solar", "pogd", **keys(circuit(tmp_path, ARRAY), voltage=high, steps=60)
    )
    last = found.series.iloc[-1]
    assert last["rest_1"] < -200 and np.hypot(last["rest_0"], last["rest_1"]) <= 1000 + 1e-6
    assert np.hypot(last["applied_0"], last["applied_1"]) <= 1000 + 1e-6
    assert found.metrics["uncertified_steps"] == 0 and last["overvoltage"] < 1e-9


def test_three_phase_droop_answers_the_mean_voltage_as_opender_does(tmp_path):
    opender = pytest.importorskip("opender")
    units = "New PVSystem.field Bus1=far kV=20 Pmpp=1000 kVA=1200\n"
    units += "New Load.one Bus1=far.1 Phases=1 kV=11.55 kW=900 kvar=300"
    found = psimbo.simulate("case33_solar", "droop", **keys(circuit(tmp_path, units), steps=90))
    last = found.series.iloc[-1]
    voltages = last.filter(like="voltage_far").tolist()
    assert max(voltages) > 1.07 > 1.05 > np.mean(voltages) > 1.02

    opender.DER.t_s, der = 1000.0, opender.DER_PV()
    der.der_file.NP_VA_MAX = 1.2 * der.der_file.NP_P_MAX
    der.der_file.NP_Q_MAX_ABS = der.der_file.NP_Q_MAX_INJ = 0.44 * der.der_file.NP_VA_MAX
    der.der_file.QV_MODE_ENABLE = der.der_file.PV_MODE_ENABLE = True
    der.update_der_input(v_pu=voltages, f=60, p_dc_pu=1.0)
    der.run()
    theirs = [1200.0 * der.p_out_pu, 1200.0 * der.q_out_pu]
    assert [last["applied_0"], last["applied_1"]] == pytest.approx(theirs, abs=0.5)


def test_droop_counts_a_repeated_phase_once():
    limits = psimbo.OutputLimits([0, -1], [1, 1], np.ones((2, 2)), [1.03, 1.07], [0, 0])
    droop = psimbo.make_solver(
        "droop", [1.0, 0.0], (0.2, 1), voltages=[[0, 1, 0]], ratings=[1.0], seconds=1e3
    )
    assert droop.step(np.zeros(2), limits) == pytest.approx([1.0, -0.5])  # at 1.05 p.u.

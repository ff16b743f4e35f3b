"""Between which nodes, and on which base, an OpenDSS circuit's voltages are measured."""

import numpy as np
import pytest
from helpers import scenario

from psimbo.grid import topology
from psimbo.grid.power_flow import flows
from psimbo.io.circuits import context
from psimbo.problems.network import Network
from psimbo.tasks import preparation

pytest.importorskip("dss")

HEAD = """\
New Circuit.c BasekV=13.2 Bus1=src
New Line.feed Bus1=src Bus2=mv R1=0.3 X1=0.4 Length=2
"""
UNGROUNDED = """\
New Transformer.t Buses=[mv a] Conns=[wye delta] kVs=[13.2 2.4] kVAs=[900 900]
New Line.cable Bus1=a Bus2=b R1=0.2 X1=0.1 C1=9000 C0=9000 Length=2
New Line.spur Phases=2 Bus1=b.3.1 Bus2=c.3.1 C1=900 C0=900
New Load.l Phases=1 Bus1=c.3.1 kV=2.4 kW=90
New PVSystem.u Bus1=b Conn=delta kV=2.4 Pmpp=300 kVA=300
Set VoltageBases=[13.2 2.4]
"""
OPEN_DELTA = """\
New Transformer.ab Phases=1 Buses=[mv.1.2 a.1.2] kVs=[13.2 13.2] Taps=[1 1.04] XHL=0.1
New Transformer.cb Phases=1 Buses=[mv.3.2 a.3.2] kVs=[13.2 13.2] Taps=[1 1.04] XHL=0.1
New Line.jumper Phases=1 Bus1=mv.2 Bus2=a.2 Length=0.01
New Load.l Bus1=a Conn=delta kV=13.2 kW=200
New PVSystem.u Phases=1 Bus1=a.2.3 kV=13.2 Pmpp=300 kVA=300
Set VoltageBases=[13.2]
"""
THREE_WIRE = """\
New Load.l Phases=1 Bus1=mv.1.2 kV=13.2 kW=900
New PVSystem.u Bus1=mv kV=13.2 Pmpp=300 kVA=300 Conn=delta
Set VoltageBases=[13.2]
"""
HIGH_LEG = """\
New Transformer.light Phases=1 Windings=3 Buses=[mv.1 a.1.0 a.0.2] kVs=[7.62 0.12 0.12]
New Transformer.power Phases=1 Buses=[mv.2 a.2.3] kVs=[7.62 0.24]
New Line.drop Phases=2 Bus1=a.1.2 Bus2=b.1.2 Length=0.1
New Load.l Phases=1 Bus1=b.1 kV=0.12 kW=3
New PVSystem.u Bus1=a Conn=delta kV=0.24 Pmpp=20 kVA=20
Set VoltageBases=[13.2 0.24]
"""
GROUNDED_CORNER = """\
New Transformer.t Buses=[mv a] Conns=[wye delta] kVs=[13.2 0.48]
New Reactor.earth Phases=1 Bus1=a.1 R=0.01 X=0
New PVSystem.u Bus1=a Conn=delta kV=0.48 Pmpp=200 kVA=200
Set VoltageBases=[13.2 0.48]
"""
FLOATING_STAR = """\
New Capacitor.bank Bus1=mv Bus2=mv.4.4.4 kV=13.2 kvar=300
New Capacitor.odd Phases=1 Bus1=mv.2 Bus2=mv.4 kV=7.62 kvar=40
New Load.star Bus1=mv.1.2.3.5 kV=13.2 kW=100 Model=2
New PVSystem.u Bus1=mv kV=13.2 Pmpp=200 kVA=200
Set VoltageBases=[13.2]
"""
FOUR_WIRE = """\
New Transformer.t Buses=[mv a.1.2.3.7] Conns=[delta wye] kVs=[13.2 0.4]
New Reactor.earth Phases=1 Bus1=a.7 R=5 X=0
New Line.l Phases=4 Bus1=a.1.2.3.7 Bus2=b.1.2.3.7
New PVSystem.u Phases=1 Bus1=b.2.7 kV=0.23 Pmpp=9 kVA=9
Set VoltageBases=[13.2 0.4]
"""
ONE_PHASE = """\
New Transformer.t Phases=1 Buses=[mv.3 a.1] kVs=[7.62 0.23] kVAs=[25 25]
New PVSystem.u Phases=1 Bus1=a.1 kV=0.23 Pmpp=9 kVA=9
Set VoltageBases=[13.2 0.23]
"""
SPLIT_PHASE = """\
New Transformer.t Phases=1 Windings=3 Buses=[mv.1.2 a.1.0 a.0.2] kVs=[13.2 0.12 0.12]
New PVSystem.u Phases=1 Bus1=a.1.2 kV=0.24 Pmpp=9 kVA=9
Set VoltageBases=[13.2 {}]
"""
PHASE_VOLTS = 13200 / np.sqrt(3)


def source(lines, folder, added=()):
    master = folder / "c.dss"
    master.write_text(HEAD + lines + "CalcVoltageBases")
    grid = {"network": str(master), "added_solar": list(added)}
    return preparation.source(scenario("case33_solar", steps=8, load=1.0, grid=grid))


def engine_phasors(lines):
    dss = context.new()
    for line in (HEAD + lines).splitlines():
        dss.Text.Command = line
    dss.Text.Command = "BatchEdit PVSystem..* VMinpu=0.1 VMaxpu=9"
    dss.Text.Command = "Solve Tolerance=1e-9 MaxIterations=200"
    circuit = dss.ActiveCircuit
    return dict(zip(circuit.AllNodeNames, circuit.AllBusVolts.view(complex), strict=True))


# Each output's name, the two nodes that it is between, and its base in volts; then the unit's own.
@pytest.mark.parametrize(
    ("lines", "outputs", "own"),
    [
        (
            UNGROUNDED,
            {"b.2-3": ("b.2", "b.3", 2400), "c.3-1": ("c.3", "c.1", 2400)},
            ["b.1-2", "b.2-3", "b.3-1"],
        ),
        (THREE_WIRE, {"mv.1-2": ("mv.1", "mv.2", 13200)}, ["mv.1-2", "mv.2-3", "mv.3-1"]),
        (OPEN_DELTA, {"a.3-1": ("a.3", "a.1", 13200)}, ["a.2-3"] * 3),
        (
            HIGH_LEG,
            {"a.2-3": ("a.2", "a.3", 240), "b.1": ("b.1", None, 120)},
            ["a.1-2", "a.2-3", "a.3-1"],
        ),
        (GROUNDED_CORNER, {"a.1-2": ("a.1", "a.2", 480)}, ["a.1-2", "a.2-3", "a.3-1"]),
        (FLOATING_STAR, {"mv.2": ("mv.2", None, PHASE_VOLTS)}, ["mv.1", "mv.2", "mv.3"]),
        (FOUR_WIRE, {"b.2": ("b.2", "b.7", 400 / np.sqrt(3))}, ["b.2"] * 3),
        (ONE_PHASE, {"a.1": ("a.1", None, 230)}, ["a.1"] * 3),
        (SPLIT_PHASE.format(0.24), {"a.2": ("a.2", None, 120)}, ["a.1", "a.2", "a.1"]),
        (SPLIT_PHASE.format(0.12), {"a.2": ("a.2", None, 120)}, ["a.1", "a.2", "a.1"]),
        (SPLIT_PHASE.format(0.208), {"a.2": ("a.2", None, 208 / 3**0.5)}, ["a.1", "a.2", "a.1"]),
    ],
    ids=lambda value: "" if not isinstance(value, dict) else next(iter(value)),
)
def test_voltages_are_the_engine_s_between_the_right_nodes(tmp_path, lines, outputs, own):
    instance = source(lines, tmp_path).generate(0)
    network, phasors = instance.network, engine_phasors(lines) | {None: 0.0}
    values = flows.build_flow(network).outputs(instance.outputs.wanted, instance.demand[0])
    found = dict(zip(network.node_names, values, strict=False))
    for name, (node, reference, base) in outputs.items():
        assert found[name] == pytest.approx(
            abs(phasors[node] - phasors[reference]) / base, abs=1e-6
        )
    assert all(0.95 < value < 1.05 for value in found.values())
    assert network.node_names[network.unit_nodes[0]].tolist() == own
    assert topology.locate_nodes(network)["upstream"].size == len(found)


def test_a_replaced_base_is_named(tmp_path):
    notes = " ".join(source(SPLIT_PHASE.format(0.24), tmp_path).notes())
    assert "a (0.12 kV in place of 0.1386 kV)" in notes
    assert "in place of" not in " ".join(source(SPLIT_PHASE.format(0.208), tmp_path).notes())


def test_a_unit_is_added_to_a_delta_system_between_phases(tmp_path):
    network = source(UNGROUNDED, tmp_path, [["c", 10], ["a.2.3", 10]]).generate(0).network
    assert network.node_names[network.unit_nodes[1:, 0]].tolist() == ["c.3-1", "a.2-3"]
    with pytest.raises(ValueError, match=r"has no neutral.*as in c\.1\.3"):
        source(UNGROUNDED, tmp_path, [["c.1", 10]])


def test_an_instance_of_an_earlier_release_still_runs(tmp_path):
    instance = source(FOUR_WIRE, tmp_path).generate(0)
    arrays = instance.network.to_arrays()
    del arrays["measured_nodes"]
    earlier = Network.from_arrays(arrays)
    point = instance.outputs.wanted, instance.demand[0]
    assert flows.build_flow(earlier).outputs(*point) == pytest.approx(
        flows.build_flow(instance.network).outputs(*point)
    )

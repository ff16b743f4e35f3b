"""OpenDSS circuits in the loop, against the engine driven directly."""

import os

import numpy as np
import pytest
from circuits import ADDED, REGULATOR, Direct, written
from helpers import batteries_of, by_name, scenario, summarise

import psimbo
from psimbo.cli import main
from psimbo.config.identity import scenario_content
from psimbo.grid import backends, topology
from psimbo.grid.power_flow import flows
from psimbo.tasks import preparation

SUN = {"kind": "piecewise", "at": [0, 0.1, 0.11], "values": [0.1, 0.1, 1]}
X = np.array([700.0, 60, 250, 150, -120, -200, 20, 90, -50, 20])


def keys(master, added=ADDED, **grid):
    grid = {"network": master, "added_solar": added, "kinds": {}} | grid
    return {"steps": 60, "load": 0.5, "availability": SUN, "start": "zero", "grid": grid}


def source(master, like="case33_solar", **changes):
    return preparation.source(scenario(like, **keys(master, **changes)))


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    return written(tmp_path_factory.mktemp("a circuit"))


@pytest.fixture(scope="module")
def regulated(tmp_path_factory):
    return written(tmp_path_factory.mktemp("regulated"), REGULATOR)


@pytest.fixture(scope="module")
def grid(master):
    return source(master).generate(0)


def nodes(grid):
    return grid.network.node_names


@pytest.mark.parametrize("factor", [0.0, 1.0, 3.0])  # the last is far above a generator's VMaxpu
def test_voltages_loadings_and_the_import_are_the_engine_s(grid, factor):
    direct, flow = Direct(), flows.build_flow(grid.network, imports=True)
    power, *outputs = flow.outputs(factor * X, grid.demand[0])
    found = by_name(grid, outputs)
    expected = direct.solved(factor * X, 0.5, nodes(grid))
    assert set(nodes(grid)) == set(direct.circuit.AllNodeNames)
    assert outputs[: expected.size] == pytest.approx(expected, abs=1e-7)
    assert power == pytest.approx(-direct.circuit.TotalPower[0], abs=1e-3)
    for phase, amperes in enumerate(direct.amperes("Line.tail")[:3], 1):
        assert abs(found[f"Line.tail 1.{phase}"]) == pytest.approx(amperes / 150, abs=1e-6)
    assert (found["Line.spur 1.2"] < 0) == bool(factor)
    rated = 1.1 * 300 / (np.sqrt(3) * 0.48)
    secondary = direct.amperes("Transformer.service")[4]
    assert abs(found["Transformer.service 2.1"]) == pytest.approx(secondary / rated, rel=1e-5)


def test_the_sensitivities_are_the_engine_s_finite_differences(grid):
    direct, found = Direct(), flows.build_flow(grid.network).sensitivity(X, grid.demand[0])
    facets = np.flatnonzero(np.char.endswith(grid.outputs.names, "Line.spur 1.2"))
    row = facets[flows.build_flow(grid.network).outputs(X, grid.demand[0])[facets].argmin()]
    for column, move in zip(found.T, np.eye(X.size), strict=True):
        above, more = direct.solved(X + move, 0.5, nodes(grid)), direct.amperes("Line.spur")[0]
        below, less = direct.solved(X - move, 0.5, nodes(grid)), direct.amperes("Line.spur")[0]
        assert column[: above.size] == pytest.approx((above - below) / 2, rel=1e-3, abs=1e-8)
        assert column[row] == pytest.approx((less - more) / 160, rel=1e-3, abs=1e-8)
    at_end = [list(nodes(grid)).index(f"end.{phase}") for phase in (1, 2, 3)]
    assert np.sign(grid.outputs.model[at_end, 0]).tolist() == [1, -1, 1]


def test_it_says_what_it_understood(master):
    found = source(master).describe()
    rows = {row[0]: dict(zip(found["columns"], row, strict=True)) for row in found["rows"]}
    barn, diesel, cells = rows["PVSystem.barn"], rows["Generator.diesel"], rows["Storage.cells"]
    assert (barn["kind"], barn["bus"], barn["max_kw"], barn["size_from"]) == (
        *("solar", "end.1", "800", "Pmpp"),
    )
    assert (diesel["kind"], diesel["max_kw"], cells["kind"]) == ("firm", "100", "storage")
    assert [rows[f"Load.{name}"]["max_kw"] for name in ("farm", "shop")] == ["96", "40"]
    assert rows["Load.gone"]["follows"] == "ignored: out of service"
    assert any("turned off" in note and "InvControl.own" in note for note in found["notes"])


def test_its_storage_follows_a_dispatch_with_its_own_charge(master):
    settings = keys(master, added_storage=[], source_voltage=1.0) | {"availability": 0.3}
    settings["dispatch"] = {"capacity": 0, "schedule": -250}
    own = batteries_of(preparation.source(scenario("dispatch_mv", **settings)).generate(0))
    found = [own.energy, own.start, own.low, own.charging, own.discharging]
    assert np.ravel(found) == pytest.approx([50, 0.6, 0.1, 0.96, 0.92])
    series = psimbo.simulate("dispatch_mv", "adaptive", **settings).series
    assert series["voltage_src.1"].mean() == pytest.approx(1.0, abs=2e-3)
    assert series["pcc_0"][-20:].mean() == pytest.approx(-250, abs=3)


def test_fixed_taps_stay_where_the_first_loads_put_them(regulated):
    grid, direct = source(regulated).generate(0), Direct(REGULATOR)
    direct.solved(0 * X, 0.5, [])
    assert direct.circuit.RegControls.First and direct.circuit.RegControls.TapNumber != 0
    direct.run("Set ControlMode=off")
    backend = backends.build_backend(grid)
    for k in range(40):
        found = backend.flows(X, k)[: nodes(grid).size]
    assert found == pytest.approx(direct.solved(X, 0.5, nodes(grid)), abs=1e-7)


def test_timed_taps_move_and_count_as_in_the_engine_s_own_time_mode(regulated):
    grid, direct = source(regulated, regulators="timed").generate(0), Direct(REGULATOR)
    direct.solved(0 * X, 0.5, [])
    direct.run("Set Mode=time StepSize=1s Number=1 ControlMode=time")
    backend, taps, regulator = backends.build_backend(grid), [], direct.circuit.RegControls
    for k in range(60):
        x = X * (k >= 10) * np.repeat([1.5, -2.0], 5)
        expected = direct.solved(x, 0.5, nodes(grid))
        for _ in range(2):  # a local controller may ask again within a step
            assert backend.flows(x, k)[: expected.size] == pytest.approx(expected, abs=1e-6)
        taps.append(regulator.First and regulator.TapNumber)
    assert np.flatnonzero(np.diff(taps))[:2].tolist() == [24, 27]
    assert backend.facts() == {"tap_steps": np.abs(np.diff(taps)).sum(), "capacitor_steps": 1}

    # One long step ends where as many seconds do.
    flow = backends.TimedCircuitBackend(grid)._flow
    assert flow.advance_to(50.0, x, grid.demand[0])[: expected.size] == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("regulators", ["fixed", "timed"])
def test_switching_by_name_keeps_the_taps(regulated, regulators):
    switching = {"at": 0.1, "lines": ["Tie"]}
    grid = source(regulated, switching=switching, regulators=regulators).generate(0)
    direct, backend = Direct(REGULATOR), backends.build_backend(grid)
    direct.solved(0 * X, 0.5, [])
    direct.run("Set ControlMode=off\nEnable Line.tie")
    before, after = (by_name(grid, backend.flows(0 * X, k)) for k in (5, 6))
    expected = direct.solved(0 * X, 0.5, nodes(grid))
    assert [after[name] for name in nodes(grid)] == pytest.approx(expected, abs=1e-7)
    assert before["Line.tie 1.1"] == 0.0
    assert abs(after["Line.tie 1.1"]) == pytest.approx(
        direct.amperes("Line.tie")[0] / 150, abs=1e-6
    )


def test_distances_are_in_kilometres_along_each_phase(grid):
    found, names = topology.locate_nodes(grid.network), list(nodes(grid))
    tip = names.index("tip.2")
    assert found["kilometres"][tip] == pytest.approx(9.0)
    assert names[found["upstream"][tip]] == "end.2"


@pytest.mark.parametrize(
    ("more", "changes", "message"),
    [
        ("New Fault.short Bus1=end.1", {}, r"not supported: Fault\.short\. Disable"),
        ("New IndMach012.motor Bus1=end kV=12.47", {}, r"not supported: IndMach012\.motor"),
        ("Set CktModel=Positive", {}, "CktModel=Positive is not supported"),
        ("New Line.late Bus1=end Bus2=far", {}, "bus far has no base voltage"),
        ("", {"added": [["tip.1", 5]]}, r"has no phase 1\. Give one of tip\.2"),
        ("", {"added": [["ende", 5]]}, "no supplied bus 'ende'. Did you mean 'end'"),
        ("", {"added": [["end.d", 5]]}, "no place for a unit"),
        ("", {"switching": {"lines": ["spur"]}}, r"cuts off bus tip\.2"),
        ("", {"switching": {"lines": [3]}}, "has no Line '3'"),
    ],
)
def test_what_cannot_run_is_refused_by_name(tmp_path, more, changes, message):
    with pytest.raises(ValueError, match=message):
        source(written(tmp_path, more), **changes)


@pytest.mark.parametrize(
    "more",
    [
        "Disable Line.spur",
        "Open Line.spur 1",
        "Edit Line.spur Bus1=island.2 C1=0 C0=0",
    ],
)
def test_a_load_that_is_cut_off_is_left_out(tmp_path, more):
    own = source(written(tmp_path, more), added=[])
    assert "left out (not supplied by an external grid): Load.farm" in own.describe()["notes"]
    assert "tip.2" not in nodes(own.generate(0))


def test_voltages_are_to_the_neutral_where_that_is_a_wire(tmp_path):
    more = (
        "New Line.drop Phases=2 Bus1=shop.1.0 Bus2=home.1.4 RMatrix=[1|0 1] XMatrix=[0.1|0 0.1] "
        "CMatrix=[0|0 0] Length=0.5\nCalcVoltageBases"
    )
    grid = source(written(tmp_path, more), added=[["home", 5]]).generate(0)
    x = np.where(np.arange(grid.size) == 2, 5.0, 0.0)
    found = dict(
        zip(
            grid.outputs.names,
            flows.build_flow(grid.network).outputs(x, grid.demand[0]),
            strict=True,
        )
    )
    base = 480 / np.sqrt(3)  # 5 kW flow through 1 Ω, there and back
    rise = 5e3 / (base * found["home.1"]) / base
    assert found["home.1"] - found["shop.1"] == pytest.approx(rise, rel=2e-3)
    assert "Line.drop 1.1" not in found  # the engine's default of 400 A is no rating


def test_controls_that_hunt_are_noted_and_run(tmp_path):
    own = source(
        written(tmp_path, REGULATOR + "Edit CapControl.bank OnSetting=140 OffSetting=100\nSolve")
    )
    assert any("do not come to rest" in note for note in own.describe()["notes"])
    assert np.isfinite(backends.build_backend(own.generate(0)).flows(X, 0)).all()


def test_a_circuit_without_units_is_described_but_not_run(tmp_path, capsys):
    master = written(tmp_path, "Disable PVSystem.*\nDisable Generator.*\nDisable Storage.*")
    assert main(["network", master]) == 0
    printed = capsys.readouterr()
    assert "Load.mill" in printed.out and "`grid.added_solar` adds some" in printed.err
    with pytest.raises(ValueError, match="has 0 static generators"):
        source(master, added=[])


def test_only_a_circuit_has_timers_and_a_circuit_needs_limits(master):
    with pytest.raises(ValueError, match="only an OpenDSS circuit has timers"):
        psimbo.make_plant("case33_solar", grid={"regulators": "timed"})
    with pytest.raises(ValueError, match="runs only with limits"):
        psimbo.make_plant("case33_solar", **keys(master), voltage=None)


def test_every_included_file_counts_and_a_run_needs_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "mine", REGULATOR)
    mine = {"extends": "case33_solar", **keys("mine/Master.dss", regulators="timed")}
    settings = {"scenarios": ["mine"], "algorithms": ["no_control"], "sweeps": [], "seeds": 1}
    settings["scenario_definitions"] = {"mine": mine}
    _, runs = summarise(settings)
    assert (runs["status"] == "ok").all() and not summarise(settings)[0]
    own = scenario("case33_solar", **keys("mine/Master.dss"))
    before, grid = scenario_content(own), preparation.source(own).generate(0)

    lines = tmp_path / "mine/Parts/lines.dss"
    lines.write_text(lines.read_text().replace("Length=4", "Length=5"))
    _, again = summarise(settings)
    assert scenario_content(own) != before and (again["voltage_max"] != runs["voltage_max"]).all()
    assert sorted(path.name for path in (tmp_path / "mine").rglob("*.*")) == [
        *("Master.dss", "lines.dss")
    ]
    lines.unlink()
    assert np.isfinite(backends.build_backend(grid).flows(X, 0)).all() and os.getcwd() == str(
        tmp_path
    )

"""Every property of an OpenDSS circuit is honoured, noted or refused. The engine is the truth."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import scenario

import psimbo
from psimbo.grid import backends
from psimbo.grid.importers import sites
from psimbo.io.circuits import context, engine, properties, rules, script, vocabulary
from psimbo.tasks import preparation

pytest.importorskip("dss")

FEEDER = """\
New Circuit.town BasekV=20 Bus1=src
New Line.main Bus1=src Bus2=end R1=0.3 X1=0.3 Length=3 NormAmps=200
New Load.shop Bus1=end kV=20 kW=250 PF=0.9
New XYCurve.eff NPts=3 XArray=[0.1 0.5 1] YArray=[0.85 0.93 0.97]
New XYCurve.heat NPts=2 XArray=[0 100] YArray=[1.1 0.7] YScale=3 XShift=9
"""
BASES = "\nSet VoltageBases=[20 0.4]\nCalcVoltageBases\n"
SOLAR = "New PVSystem.u Bus1=end kV=20 Pmpp=900 kVA=1000 "
GENERATOR = "New Generator.u Bus1=end kV=20 kW=600 PF=1 "
STORAGE = "New Storage.u Bus1=end kV=20 kWRated=300 kVA=400 kWhRated=900 %Stored=50 "
PANDAPOWER_WORDS = re.compile(r"_mw|_mva|_percent|sgen|static gen|external grid|scaling")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def keys(lines, feeder=FEEDER, **grid):
    Path("town.dss").write_text(feeder + lines + BASES)
    return {"steps": 8, "load": 1.0, "grid": {"network": "town.dss", "added_solar": []} | grid}


def site(lines, **changes):
    own = scenario("case33_solar", **keys(lines, **changes))
    return sites.open_site(own.grid, own.voltage)


def solved(lines):
    """Return the engine's own solution of the circuit."""
    Path("direct.dss").write_text(FEEDER + lines + BASES + "Solve Tolerance=1e-10")
    dss = context.new()
    dss.Text.Command = f'Redirect "{Path("direct.dss").resolve()}"'
    return dss.ActiveCircuit


def injection(lines, element):
    circuit = solved(lines)
    circuit.SetActiveElement(element)
    return -circuit.ActiveCktElement.TotalPowers[:2]


def available(own, sun):
    return own.ders.limits(np.full((1, (~own.ders.is_storage).sum()), sun))[1][0, 0]


def test_the_lists_name_only_what_the_engine_has_and_cover_every_class():
    words = vocabulary.load()
    for table in (properties.HONOURED, properties.NO_EFFECT, properties.SOLVED_AS_WRITTEN):
        for kind, names in table.items():
            assert names <= set(words.properties[kind].names), kind
    assert not any(properties.HONOURED[k] & properties.NO_EFFECT[k] for k in properties.HONOURED)
    groups = [properties.HONOURED, properties.SOLVED_AS_WRITTEN, rules.UNNEEDED_CLASSES]
    groups += [rules.UNSUPPORTED_CLASSES, rules.TURNED_OFF_CLASSES]
    assert sorted(kind for group in groups for kind in group) == sorted(words.properties)


OTHER_VALUES = {"State": "Discharging", "DispMode": "Price", "ControlMode": "GFM", "Model": "2"}
OTHER_VALUES |= {
    "Status": "Fixed",
    "PF": "0.8",
    "EffCurve": "c",
    "Refuel": None,
}  # Refuel is an action


@pytest.mark.parametrize("kind", properties.HONOURED)
def test_each_property_that_is_in_no_list_gets_a_note_or_a_refusal(kind):
    words = vocabulary.load()
    for name in words.properties[kind].names:
        usual = "yes" if words.types[kind, name].startswith("Boolean") else "0.37"
        if properties.treatment(kind, name) != "noted" or not OTHER_VALUES.get(name, usual):
            continue
        Path("one.dss").write_text(
            f"New Circuit.a\nNew XYCurve.c\nNew {kind}.u {name}={OTHER_VALUES.get(name, usual)}"
        )
        if name in rules.LIBRARIES:
            with pytest.raises(ValueError, match=name):
                script.read("one.dss")
            continue
        read = script.read("one.dss")
        notes = read.notes + properties.describe_ignored(engine.start(read.commands), read.stated)
        assert any(re.search(rf"[:;] {re.escape(name)}[= ]", note) for note in notes), name


@pytest.mark.parametrize(
    "unit", [SOLAR, GENERATOR, STORAGE + "State=Discharging ", "Edit Load.shop "]
)
def test_a_property_without_effect_changes_nothing_in_the_engine(unit):
    element = unit.split()[1]
    names = properties.NO_EFFECT[element.partition(".")[0]] - {"kV", "SafeMode"}  # read-only
    changed = unit + " ".join(f"{name}={50 if name == 'BaseFreq' else 2}" for name in sorted(names))
    assert injection(changed, element) == pytest.approx(injection(unit, element), abs=1e-3)


def test_every_option_of_set_is_run_or_noted():
    interpreted = {"type", "element", "class", "object", "datapath", "allowduplicates"}
    for option in vocabulary.load().options.names:
        if option.lower() not in interpreted:
            value = "Off" if option == "Controlmode" else "2"
            Path("one.dss").write_text(f"New Circuit.a\nSet {option}={value}")
            read = script.read("one.dss")
            assert f"set {option.lower()}" in " ".join(read.commands + read.notes).lower()


def test_defaults_and_disabled_elements_get_no_note():
    quiet = SOLAR + "%CutIn=20 Model=1 PF=1\nNew PVSystem.off Bus1=end PF=0.8 Enabled=no"
    assert not [note for note in site(quiet).notes if "ignored" in note]
    (note,) = [note for note in site(SOLAR + "%CutIn=5").notes if "ignored" in note]
    assert note.endswith("%CutIn=5 for PVSystem.u")


@pytest.mark.parametrize(
    ("more", "irradiance", "sun"),
    [
        ("%Pmpp=60", 1.0, 0.5),
        ("%Pmpp=60", 1.0, 0.9),
        ("Pmpp=1500", 1.0, 0.5),
        ("Pmpp=1500", 1.0, 0.9),
        ("", 0.8, 0.5),
        ("", 1.3, 1.0),
        ("P-TCurve=heat Temperature=60", 1.0, 0.5),
        ("P-TCurve=heat EffCurve=eff", 0.7, 1.0),
    ],
)
def test_a_solar_unit_gives_what_the_engine_s_does(more, irradiance, sun):
    expected = injection(f"{SOLAR}{more} Irradiance={irradiance * sun}", "PVSystem.u")[0]
    own = site(f"{SOLAR}{more} Irradiance={irradiance}")
    assert available(own, sun) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "more", ["\nSet GenMult=0.25", "\nSet GenMult=3", "Status=Fixed\nSet GenMult=0.25", "MVA=2"]
)
def test_a_generator_gives_what_the_engine_s_does(more):
    expected = injection(GENERATOR + more, "Generator.u")[0]
    assert available(site(GENERATOR + more), 1.0) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("more", ["%kWRated=30", "%kWRated=120", "kVA=200"])
def test_a_storage_unit_has_the_engine_s_range(more):
    own = site(STORAGE + more).ders
    ends = [injection(f"{STORAGE}{more} kW={power}", "Storage.u")[0] for power in (-999, 999)]
    assert [own.lower[0], own.upper[0]] == pytest.approx(ends, abs=1e-3)


@pytest.mark.parametrize(
    ("unit", "demands"),
    [
        (SOLAR + "kvarMax=70 kvarMaxAbs=40", ("kvar=-999", "kvar=999")),
        (STORAGE + "kvarMax=70 kvarMaxAbs=40", ("kvar=-999", "kvar=999")),
        (GENERATOR + "Maxkvar=7 Minkvar=-4", ("Model=3 Vpu=0.5", "Model=3 Vpu=1.5")),
    ],
)
def test_limits_on_reactive_power_are_the_engine_s(unit, demands):
    more = "\nSet MaxIterations=500"
    ends = [injection(f"{unit} {demand}{more}", unit.split()[1])[1] for demand in demands]
    assert np.ravel(site(unit).ders.reactive) == pytest.approx(ends, abs=0.01)


@pytest.mark.parametrize(
    "lines",
    [
        "New LoadShape.s NPts=3 Mult=[20 700 90 999] UseActual=yes\nLoad.shop.Yearly=s",
        "New LoadShape.s 3 1 [20 -700 90] QMult=[9 8 7] Use=y\nEdit Load.shop kvar=1 Daily=s",
        "New LoadShape.s NPts=2 Mult=[20 70] UseActual=yes\nEdit Load.shop Duty=s kW=5",
        "New LoadShape.s NPts=2 Mult=[20 70]\nLoad.shop.Yearly=s\nLoadShape.s.UseActual=yes",
        "New LoadShape.t NPts=2 Mult=[2 7] Use=y\nNew LoadShape.s Like=t\nLoad.shop.Daily=s",
        "New LoadShape.s NPts=2 Mult=[2 7] PBase=0.1 Action=Normalize Use=y\nLoad.shop.Daily=s",
        "New LoadShape.s NPts=1 Mult=[70] Use=y\nEdit Load.shop kvar=1 Duty=s PF=0.8",
        "Redirect shapes/column.dss\nLoad.shop.Yearly=s",
        "New LoadShape.s NPts=2 Interval=0 CSVFile=shapes/two.csv Use=y\nLoad.shop.Daily=s",
        "New LoadShape.s NPts=2 PQCSVFile=shapes/two.csv Use=y\nEdit Load.shop kvar=1 Daily=s",
        "New LoadShape.s NPts=35040 SngFile=shapes/year.sng Use=y\nLoad.shop.Yearly=s",
    ],
)
def test_a_load_takes_the_peak_of_a_shape_in_kilowatts(lines):
    Path("shapes").mkdir()
    Path("shapes/two.csv").write_text("1, 400\n2, 300\n")
    Path("shapes/column.dss").write_text("New LoadShape.s 2 Mult=(file=two.csv col=2) Use=yes")
    np.linspace(0, 800, 35040, dtype="<f4").tofile("shapes/year.sng")
    expected = -injection(lines, "Load.shop")
    assert site(lines).nominal_loads == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "more", "power"),
    [
        ("steam_set", "Daily=default", 600),
        ("g7", "", 600),
        ("WindTurbine", "", 150),
        ("g7", "Daily=default", 150),
        ("pv2", "kW=0 kVA=200", 50),
    ],
)
def test_only_a_generator_that_may_follow_the_weather_does(name, more, power):
    settings = keys(GENERATOR.replace(".u ", f".{name} ") + more)
    instance = preparation.source(scenario("case33_solar", availability=0.25, **settings)).generate(
        0
    )
    assert instance.limits()[1][0, 0] == pytest.approx(power)


@pytest.mark.parametrize("clock", ["Hour=13", "Time=(13, 0)", "Hour=22", "Hour=13 Mode=Snap"])
def test_a_capacitor_on_a_timer_follows_the_file_s_clock(clock):
    lines = f"""{SOLAR}
        New Capacitor.c Bus1=end kV=20 kvar=900 States=[0]
        New CapControl.c Capacitor=c Element=Line.main Type=Time OnSetting=7 OffSetting=19 Delay=1
        Set {clock}"""
    expected = solved(lines).AllBusVmagPu
    for regulators in ("fixed", "timed"):
        settings = keys(lines, regulators=regulators)
        backend = backends.build_backend(
            preparation.source(scenario("case33_solar", **settings)).generate(0)
        )
        for step in range(3):
            assert backend.flows(np.array([900.0, 0.0]), step)[:6] == pytest.approx(
                expected, abs=1e-6
            )


def test_only_stated_ratings_count():
    lines = f"""{SOLAR}
        New LineCode.rated NormAmps=400
        New LineCode.plain R1=0.1
        New Line.coded Bus1=end Bus2=a LineCode=rated Length=0.1
        New Line.copy Like=coded Bus1=end Bus2=b
        New Line.plain Bus1=end Bus2=c NormAmps=90 LineCode=plain
        New "Line.no code" Bus1=end Bus2=d
        New Reactor.rated Bus1=end Bus2=e X=1 NormAmps=70
        New Reactor.plain Bus1=end Bus2=f X=1
        New Line.cable Bus1=end Bus2=g C1=300 Length=12 NormAmps=150"""
    network = site(lines).network(loadings=True)
    found = dict(zip(network.terminal_names, network.ampacity, strict=True))
    assert {name[:-2]: amperes for name, amperes in found.items()} == {
        **{"Line.main 1": 200, "Line.coded 1": 400, "Line.copy 1": 400, "Reactor.rated 1": 70},
        **{"Line.cable 1": 150, "Line.cable 2": 150},  # its charging current makes its ends differ
    }


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("Vsource.source.Frequency=50", "50 Hz, but the circuit is solved at 60 Hz"),
        ("Set DefaultBaseFrequency=50", "60 Hz, but the circuit is solved at 50 Hz"),
        (GENERATOR + "kW=0", "no unit has active power.*Generator.u"),
        (GENERATOR + "\nSet GenMult=0", "no unit has active power"),
        (GENERATOR + "Maxkvar=-5 Minkvar=5", "Correct its Minkvar and Maxkvar"),
        (SOLAR + "Pmpp=-5", "Correct its Pmpp"),
        (SOLAR + "kVA=0", "Give it a kVA"),
        ("New LoadShape.s Use=y CSVFile=gone.csv\nLoad.shop.Daily=s", "Load.shop.*'gone.csv'"),
    ],
)
def test_a_refusal_speaks_of_opendss_s_properties(lines, message):
    with pytest.raises(ValueError, match=message) as refusal:
        psimbo.make_plant("case33_solar", **keys(lines))
    assert not PANDAPOWER_WORDS.search(str(refusal.value))


def test_the_cure_for_a_wrong_frequency_works():
    feeder = "Set DefaultBaseFrequency=50\n" + FEEDER
    assert site(SOLAR + "\nVsource.source.Frequency=50", feeder=feeder).network(False)


def test_a_master_file_may_end_in_txt_and_its_lines_in_nul_bytes():
    settings = keys(SOLAR)
    text = Path("town.dss").read_bytes().replace(b"\n", b"\0\r\n")
    Path("Town.TXT").write_bytes(b"! 20 \xb0C\n" + text + b"\0\0")
    settings["grid"]["network"] = "Town.TXT"
    series = psimbo.simulate("case33_solar", "no_control", availability=1.0, **settings).series
    assert series["voltage_end.3"].iloc[-1] == pytest.approx(
        solved(SOLAR).AllBusVmagPu[-1], abs=1e-6
    )


def test_a_dispatch_speaks_of_a_storage_s_own_properties():
    settings = keys(STORAGE + "%Stored=5", added_storage=[], kinds={})
    with pytest.raises(ValueError, match=r"Storage\.u\. Correct %Stored"):
        psimbo.make_plant("dispatch_mv", **settings)

"""What a user's network and files are taken for. The truth is pandapower's, or plain arithmetic."""

import copy
import csv
import io

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench
from helpers import command, run, scenario

from psimbo.cli import main
from psimbo.errors import InputError
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks import metrics, preparation

STEPS = 40
EMPTY = pp.create_empty_network()


def village(*units, load=0.02, km=0.03, kva=160):
    """A transformer and a cable with a load at each of four buses. Each unit is a mapping of
    create_sgen's arguments."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 6, [20, *[0.4] * 5])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, kva / 1e3, 20, 0.4, 1.3, 4.0, 0.4, 0.3)
    for bus in range(2, 6):
        pp.create_line_from_parameters(net, bus - 1, bus, km, 0.2, 0.08, 260, 0.9)
        pp.create_load(net, bus, load, 0.35 * load, name=f"House {bus}")
    for index, unit in enumerate(units):
        pp.create_sgen(net, **{"bus": 5 - index % 4, "p_mw": 0.1} | unit)
    return net


def series(step="1s", name="series.csv", **columns):
    table = {heading: np.broadcast_to(values, STEPS) for heading, values in columns.items()}
    pd.DataFrame(table, pd.date_range("2025-05-03 10:00", periods=STEPS, freq=step)).to_csv(name)
    return {"kind": "file", "path": name}


def keys(net, grid=None, **others):
    pp.to_json(net, "net.json")
    grid = {"network": "net.json", "added_solar": []} | (grid or {})
    return {"steps": STEPS, "grid": grid, "load": 0.3, "availability": 1.0} | others


def source(net, base="case33_solar", **changes):
    return preparation.source(scenario(base, **keys(net, **changes)))


def available(found):
    grid = found.generate(0)
    return list(grid.upper[0, : grid.outputs.ratings.size])


def notes(found):
    return "\n".join(found.describe()["notes"])


def measured(grid, *solvers):
    rest = preparation.reference(grid)
    outcomes = [simulate(Setup(name, start="optimum"), grid, rest, 0) for name in solvers]
    assert {outcome.status for outcome in outcomes} == {"ok"}
    return [metrics.record(outcome, grid, rest, False) for outcome in outcomes]


pytestmark = pytest.mark.usefixtures("here")


def test_generators_of_no_known_kind_follow_the_sun_and_it_is_said():
    net = village({"name": "Swindon"}, {"type": None}, {"type": "delta"})
    found = source(net, availability=series(pv=0.9))
    net.sgen["scaling"], net.load["scaling"] = 0.9, 0.3
    pp.runpp(net, numba=False)
    (free,) = measured(found.generate(0), "no_control")
    assert free["worst_overload"] == pytest.approx(net.res_trafo["loading_percent"][0] / 100 - 1)
    assert "sgen 0 'Swindon', sgen 1, sgen 2, so each is taken for solar" in notes(found)


def test_kinds_go_by_the_key_then_the_type_then_the_name():
    units = [
        {"type": "CHP", "name": "Solar Street"},
        {"name": "Photovoltaik Nord"},
        {"name": "Diesel Windpark"},
        {"name": "Mill"},
        {"type": "PV"},
        {"name": "Gas engine"},
    ]
    kinds = {"Mill": "hydro", 4: "firm", "sgen 5": "wind"}
    found = source(village(*units, kva=630), grid={"kinds": kinds}, availability=0.25)
    assert available(found) == [100, 25, 100, 100, 100, 25]
    wanted = ["firm", "solar", "firm", "hydro", "firm", "wind"]
    assert list(found.describe()["rows"][:6, 3]) == wanted
    assert "by name alone, taken for firm: sgen 2 'Diesel Windpark';" in notes(found)
    with pytest.raises(InputError, match=r"grid\.kinds: .*'Mil'\. Did you mean 'Mill'"):
        source(village(*units), grid={"kinds": {"Mil": "firm"}})


def test_without_control_a_firm_generator_gives_all_its_power():
    grid = source(village({"type": "CHP", "min_p_mw": 0.02})).generate(0)
    outcome = simulate(Setup("no_control"), grid, preparation.reference(grid), 0)
    assert list(outcome.trace.x[-1]) == [100, 0]


UNITS = [
    {"name": "Roof 1", "type": "PV", "in_service": False},
    {"name": "Engine", "type": "CHP"},
    {"name": "Roof 10", "type": "PV"},
    {"name": "Hill", "type": "WP"},
]


@pytest.mark.parametrize(
    ("columns", "wanted", "note"),
    [
        (
            {"Roof 1": 0.2, "Roof 10": 0.5, "Hill": 0.7},
            [100, 50, 70],
            "follows the column 'Roof 1'",
        ),
        ({"hill": 0.7, "ROOF_10": 0.5, "air": 0.1}, [100, 50, 70], "follows the column 'air'"),
        ({"Hill (p.u.)": 0.7, "roof10 P": 0.5}, [100, 50, 70], ""),
        ({"Hill": 0.7, "Engine": 0.4, "Roof 10": 0.5}, [40, 50, 70], ""),
        ({"Hill": 0.7, "Roof 010": 0.5}, [100, 50, 70], ""),
        ({"sgen 3": 0.7, "sgen 2": 0.5}, [100, 50, 70], ""),
        ({"wind": 0.7, "solar": 0.5}, [100, 50, 70], ""),
        ({"a": 0.2, "b": 0.5, "c": 0.7}, [100, 50, 70], "in the order of the sgen table"),
        ({"b": 0.5, "c": 0.7}, [100, 50, 70], "in the order of the sgen table"),
        ({"Roof 10": 0.5, "c": 0.7}, [100, 50, 70], "in the order of the sgen table"),
        ({"all": 0.5}, [100, 50, 50], "solar and wind units both follow 'all'"),
    ],
)
def test_each_unit_gets_its_own_column(columns, wanted, note):
    found = source(village(*UNITS), availability=series(**columns))
    assert available(found) == pytest.approx(wanted) and note in notes(found)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (dict.fromkeys("abcd", 0.5), "4 columns .* 2 element.* spare"),
        ({"Hill": 0.7, "b": 0.5}, "none has that of sgen 2 'Roof 10'"),
        ({"Roof 1": 0.7, "Hill": 0.5}, "none has that of sgen 2 'Roof 10'"),
        ({"3": 0.7, "0": 0.5}, "none has that of sgen 2 'Roof 10'"),
        ({"wind": 0.7, "solar a": 0.5, "solar b": 0.2}, "'Hill' would follow the column 'solar b'"),
        ({"pv": 85.0}, "goes from 85 to 85.*`peak: 1`"),
        ({"pv": -0.8}, "`scale: -1`"),
    ],
)
def test_columns_that_do_not_fit_are_refused(columns, message):
    with pytest.raises(InputError, match=f"series.csv.*{message}"):
        source(village(*UNITS), availability=series(**columns)).describe()


def test_a_heading_goes_to_the_longest_name_that_it_holds():
    net = village({"name": "Roof"}, {"name": "Roof 2"})
    sun = series(**{"Roof 2 (p.u.)": 0.5, "Roof (p.u.)": 0.2})
    assert available(source(net, availability=sun)) == pytest.approx([20, 50])


def test_a_solar_file_that_drives_nothing_is_refused():
    with pytest.raises(InputError, match=r"drives nothing.*grid\.kinds"):
        source(village({"type": "CHP"}), availability=series(pv=0.5))


@pytest.mark.parametrize("seed", range(6))
def test_taking_elements_out_of_service_changes_no_other_s_series(seed):
    rng = np.random.default_rng(seed)
    net = village(*[{"type": "PV", "p_mw": 0.03}] * 4)
    shares = rng.uniform(0.1, 0.9, 4).round(3)
    order = rng.permutation(4)
    loads = series(name="loads.csv", **{f"house_{i + 2}": shares[i] for i in order})
    sun = [
        series(**dict(zip("abcd", shares, strict=True))),
        {"kind": "constant", "value": shares.tolist()},
    ][seed % 2]
    kept = {table: np.sort(rng.permutation(4)[: rng.integers(1, 4)]) for table in ("sgen", "load")}
    for table, rows in kept.items():
        net[table]["in_service"] = net[table].index.isin(rows)
    found = source(net, load=loads, availability=sun)
    assert available(found) == pytest.approx(30 * shares[kept["sgen"]])
    assert found.generate(0).load[0, : kept["load"].size] == pytest.approx(
        20 * shares[kept["load"]]
    )


@pytest.mark.parametrize("first", [0.0, 0.3, 0.75, 1.0])
def test_the_first_rows_of_the_loads_do_not_decide_the_sensitivity(first):
    """At 0.75 they take just what the sun gives."""
    net, sun = village(*[{"type": "PV", "p_mw": 0.06}] * 4, load=0.056), np.linspace(0.7, 1, STEPS)
    plain, grid = (
        source(net, load=series(name=f"{i}.csv", load=load), availability=series(pv=sun)).generate(
            0
        )
        for i, load in enumerate((0.1, np.append([first] * 2, np.full(STEPS - 2, 0.1))))
    )
    assert (grid.outputs.sensitivity == plain.outputs.sensitivity).all()
    free, pogd = measured(grid, "no_control", "pogd")
    assert pogd["mean_overload"] < 0.05 * free["mean_overload"] and not pogd["uncertified_steps"]


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(("load", "sun"), [(0.1, 1.0), (2.0, 0.0)])
def test_an_overload_either_way_is_relieved_at_nearly_the_least_cost(load, sun, backwards):
    """At night only Q helps, and it acts on the loading in the other way than at noon."""
    net = village(*[{"type": "PV", "p_mw": 0.06}] * 4, kva=630)
    net.line.loc[0, "max_i_ka"] = 0.24
    if backwards:
        net.line.loc[0, ["from_bus", "to_bus"]] = 2, 1
    grid = source(net, load=load, availability=sun, start="zero").generate(0)
    free, pogd = measured(grid, "no_control", "pogd")
    assert free["worst_overload"] > 0.02 and pogd["worst_overload"] < 1e-6
    rest = preparation.reference(grid)
    ours, least = ((x[0] - grid.outputs.wanted) for x in (rest["x"], rest["ac_x"]))
    assert ours @ grid.hessians[0] @ ours == pytest.approx(
        least @ grid.hessians[0] @ least, rel=0.05
    )


def test_a_tie_that_carries_nothing_under_even_sun_is_still_held():
    net = village({"name": "West", "bus": 5, "p_mw": 0.15}, load=0.001, kva=630)
    east = pp.create_bus(net, 0.4)
    pp.create_line_from_parameters(net, 1, east, 0.12, 0.2, 0.08, 260, 0.9)
    pp.create_line_from_parameters(net, 5, east, 0.03, 0.2, 0.08, 260, 0.06)
    pp.create_sgen(net, east, 0.15, name="East")
    free, pogd = measured(
        source(net, availability=series(West=1.0, East=0.1)).generate(0), "no_control", "pogd"
    )
    assert free["worst_overload"] > 0.2 and pogd["worst_overload"] < 1e-6


def test_loads_that_are_mere_weights_give_nearly_the_same_model():
    found = [
        source(village({"type": "PV"}, load=0.02 * size), load=0.3 / size).generate(0).outputs
        for size in (1, 64)
    ]
    first, second = (outputs.sensitivity[:, 0] for outputs in found)
    assert first == pytest.approx(second, rel=0.1, abs=1e-9)


@pytest.mark.parametrize("step", ["2s", "10s", "1min", "15min"])
def test_droop_settles_within_a_long_step(step):
    net = village(*[{"type": "PV", "p_mw": 0.07}] * 4, km=0.16, kva=630)
    sun = np.where(np.arange(STEPS) < 5, 0.2, 1.0)
    quick, slow = (
        measured(source(net, availability=series(s, f"{s}.csv", pv=sun)).generate(0), "droop")[0]
        for s in ("1s", step)
    )
    rest = quick["highest_voltage"][-1]
    assert 1.065 < rest < 1.1 and slow["highest_voltage"][20:] == pytest.approx(rest, abs=1e-4)
    if "min" in step:
        assert slow["highest_voltage"][5] == pytest.approx(rest, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"consider_line_temperature": True}, {"trafo_model": "pi"}, {"switch_rx_ratio": 0.1}],
)
def test_the_network_s_own_power_flow_options_hold(options):
    net = village({"type": "PV"}, km=0.1)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    net.trafo["i0_percent"] = 5.0
    pp.create_switch(net, 5, end := pp.create_bus(net, 0.4), "b", z_ohm=0.05)
    net.sgen["bus"], net.load["scaling"] = end, 0.3
    pp.runpp(net, numba=False)
    default = net.res_bus["vm_pu"].max()
    pp.set_user_pf_options(net, algorithm="bfsw", **options)
    found = source(net, load=1.0)
    pp.runpp(net, algorithm="iwamoto_nr", numba=False)
    (free,) = measured(found.generate(0), "no_control")
    assert free["voltage_max"] == pytest.approx(net.res_bus["vm_pu"].max(), abs=1e-7)
    assert abs(free["voltage_max"] - default) > 1e-6 and "ignored: algorithm" in notes(found)


@pytest.mark.parametrize("option", [{"trafo_loading": "power"}, {"distributed_slack": True}])
def test_options_that_cannot_be_followed_are_refused(option):
    net = village({"type": "PV"})
    pp.set_user_pf_options(net, **option)
    with pytest.raises(InputError, match=f"user_pf_options sets {next(iter(option))}"):
        source(net)


def test_what_is_ignored_is_said():
    net = village({"type": "PV", "q_mvar": 0.01}, {"type": "PV", "scaling": 0.0}, {"type": "PV"})
    net.load.loc[1, net.load.filter(like="const_z").columns] = 50.0
    net.trafo["max_loading_percent"] = 80.0
    pp.create_switch(net, 5, 3, "l", closed=False)
    net.sgen["bus"] = [2, 3, 5]
    pp.control.ConstControl(net, "load", "p_mw", [0])
    said = notes(source(net))
    for words in (
        "(not supplied by an external grid): sgen 2",
        "constant power: load 1 'House 3'",
        "1 controller(s) are ignored",
        "max_loading_percent is ignored",
        "q_mvar is ignored, since the controller sets Q: sgen 0",
        "`scaling` is 0, so there is no active power to control: sgen 1",
    ):
        assert words in said


@pytest.mark.parametrize("table", ["bus", "line"])
def test_added_solar_needs_a_supplied_bus(table):
    net = village({"type": "PV", "bus": 2})
    net[table].loc[net[table].index[-1], "in_service"] = False
    with pytest.raises(InputError, match=r"added_solar: bus 5 .* no external grid"):
        source(net, grid={"added_solar": [[5, 10]]})


@pytest.mark.parametrize("base", ["case33_solar", "cigre_mv_ac"])
def test_a_limit_far_beyond_a_unit_s_size_is_none_or_is_named(base):
    signals = {"base": base, "grid": {"profiles": "signals"}}
    wide = {"max_p_mw": 9999, "min_p_mw": -999, "max_q_mvar": 99, "min_q_mvar": -9999}
    found, plain = (source(village({"type": "PV"} | own), **signals) for own in (wide, {}))
    assert (found.describe()["rows"] == plain.describe()["rows"]).all()
    assert "max_p_mw is far beyond" in notes(found)
    for unit, load, message in [
        ({"max_p_mw": 50}, 0.3, "sgen 0, with 50,000 kW by its max_p_mw"),
        ({"p_mw": 100}, 0.3, "by its p_mw. Correct that column, which is in MW"),
        ({"scaling": 0.0}, 0.3, "`scaling` is 0 for sgen 0"),
        ({}, 300.0, "cannot carry its loads of 24,000 kW"),
    ]:
        with pytest.raises(InputError, match=message):
            source(village({"type": "PV"} | unit), load=load, **signals).generate(0)


@pytest.fixture(scope="module")
def summer():
    """A SimBench grid with three days of June."""
    net = simbench.get_simbench_net("1-LV-rural1--0-sw")
    net.profiles = {name: own[160 * 96 + 40 : 163 * 96] for name, own in net.profiles.items()}
    return net


def on_profiles(net, steps=96, **grid):
    pp.to_json(net, "net.json")
    own = scenario("cigre_mv", steps=steps, grid={"network": "net.json"} | grid)
    return preparation.source(own).generate(0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rows", [slice(0, 4), slice(50, 51), slice(-4, None)])
@pytest.mark.parametrize(
    ("table", "timed"), [("renewables", True), ("load", True), ("load", False)]
)
def test_a_profile_with_rows_missing_is_refused(summer, table, timed, rows):
    net, own = copy.deepcopy(summer), summer.profiles[table]
    net.profiles[table] = own.drop(index=own.index[rows], columns=[] if timed else ["time"])
    with pytest.raises(InputError, match=f"{table}.* rows"):
        on_profiles(net)


@pytest.mark.filterwarnings("ignore")
def test_a_borrowed_profile_is_that_of_the_same_days(summer):
    steps, whole = len(summer.profiles["load"]), simbench.get_all_simbench_profiles(0)
    grid = on_profiles(copy.deepcopy(summer), steps, added_solar=[[3, 10]])
    wanted = 10 * whole["renewables"]["PV7" if len(summer.sgen) % 3 == 2 else "PV4"]
    assert grid.upper[:, -1] == pytest.approx(wanted[summer.profiles["load"].index].to_numpy())


def test_the_command_prints_the_table_and_the_notes(capsys):
    pp.to_json(village({"name": "=1+1", "sn_mva": 0.05}, *UNITS[:1]), "mine.json")
    assert main(["network", "mine.json"]) == 0
    printed = capsys.readouterr()
    first, second, *loads = csv.DictReader(io.StringIO(printed.out))
    assert (first["name"], first["kind"], first["size_from"]) == ("'=1+1", "solar", "sn_mva")
    assert (float(first["max_kw"]), float(first["max_kvar"])) == pytest.approx((50, 22), abs=0.01)
    assert second["follows"] == "ignored: out of service" and len(loads) == 4
    assert "taken for solar" in printed.err
    assert main(["network", "paper"]) == main(["network", "absent.json"]) == 2


def test_a_run_shows_what_it_understood_and_refuses_with_status_2(here):
    sun = series(**{"<b>Barn</b>": 0.9, "air": 0.2})
    mine = keys(village({"name": "<b>Barn</b>"}), availability=sun, extends="case33_solar")
    settings = {"seeds": 1, "scenarios": ["mine"], "algorithms": ["pogd"], "sweeps": []}
    settings["scenario_definitions"] = {"mine": mine}
    output, page = run(command(here, settings)), (here / "results/report.html").read_text("utf-8")
    for text in (output, page):
        assert "taken for solar" in text and "nothing in service follows the column" in text
    assert "&lt;b&gt;Barn" in page and "<b>Barn" not in page

    mine["grid"]["kinds"] = {"Shed": "firm"}
    assert "no static generator with the name" in run(command(here, settings), status=2)

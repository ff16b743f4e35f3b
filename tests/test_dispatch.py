"""Feeders that follow a dispatch signal: batteries, the reference, metrics and the yardstick."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandapower
import pandas as pd
import pytest
from helpers import batteries_of, scenario

import psimbo
from psimbo.config.completion import complete_scenario
from psimbo.errors import InputError
from psimbo.grid import backends
from psimbo.grid.power_flow import zbus
from psimbo.problems import regulation
from psimbo.problems.instance import Instance
from psimbo.simulation.plant import Plant
from psimbo.tasks.dispatch import reference
from psimbo.tasks.dispatch.problem import DispatchInstances, persistence_schedule
from psimbo.tasks.dispatch.request import read_request

IDEAL = {"delay": 0, "loss": 0, "lag": 0, "late_limits": False}
STORE = {"max_e_mwh": 0.002, "min_e_mwh": 0.0004, "soc_percent": 60.0, "efficiency_percent": 90.0}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The keys of a scenario on a line with a load, a solar unit and a battery of these columns."""
    folder = tmp_path_factory.mktemp("sites")
    net = pandapower.create_empty_network()
    buses = [pandapower.create_bus(net, 0.4) for _ in range(3)]
    pandapower.create_ext_grid(net, buses[0])
    for start in buses[:2]:
        pandapower.create_line_from_parameters(net, start, start + 1, 0.2, 0.3, 0.1, 0.0, 0.4)
    for bus in buses[:2]:
        pandapower.create_load(net, bus, 0.02, 0.005)
    pandapower.create_sgen(net, buses[2], 0.08, type="PV")
    pandapower.create_storage(net, 1, 0.0, 1.0, name="cellar", min_p_mw=-0.06, max_p_mw=0.04)

    def keys(steps=120, dispatch=None, **columns):
        for name, value in (STORE | {"max_p_mw": 0.04} | columns).items():
            net.storage[name] = value
        pandapower.to_json(net, path := str(folder / f"{len(list(folder.iterdir()))}.json"))
        grid = {"network": path, "added_solar": [], "added_storage": [], "source_voltage": None}
        asked = {"capacity": 30, "schedule": -40} | (dispatch or {})
        return {"grid": grid, "steps": steps, "dispatch": asked, "noise": 0}

    return keys


def source(**keys):
    return DispatchInstances(complete_scenario(scenario("dispatch_mv", **keys), "here"))


def plant(instance, **faults):
    loop = scenario("dispatch_mv", loop=IDEAL | faults).loop
    return Plant(instance, np.zeros(instance.size), loop.drawn(0), 0)


def drive(own, set_points):
    measurements = [own.reset()]
    while not own.done:
        measurements.append(own.step(set_points(own.k)))
    return measurements, own.trace()


def test_the_signal_has_the_measured_figures():
    x = regulation.signal(np.random.default_rng(0), 10 * 86400)[::2]
    moves = np.diff(x)

    def correlations(values, seconds):
        return [np.corrcoef(values[s // 2 :], values[: -s // 2])[0, 1] for s in seconds]

    assert [x.mean(), x.std(), np.mean(np.abs(x) == 1)] == pytest.approx([0, 0.6, 0.15], abs=0.06)
    wanted = [0.98, 0.89, 0.73, 0.55, 0.19, -0.07]
    assert correlations(x, [10, 30, 60, 120, 300, 600]) == pytest.approx(wanted, abs=0.08)
    wanted = [0.86, 0.81, 0.69, 0.35, -0.2]
    assert correlations(moves, [2, 4, 10, 20, 60]) == pytest.approx(wanted, abs=0.06)
    sizes = [moves.std(), np.quantile(np.abs(moves), 0.99), 1800 * np.abs(moves).mean()]
    assert sizes == pytest.approx([0.023, 0.076, 27.7], rel=0.1)
    swings = np.ptp(np.cumsum(x.reshape(240, -1), axis=1), axis=1) / 1800
    assert np.median(swings) == pytest.approx(0.19, abs=0.06)
    assert np.array_equal(regulation.signal(np.random.default_rng(0), 7), np.repeat(x, 2)[:7])


@pytest.mark.parametrize("lag", [0.0, 0.6])
def test_a_battery_keeps_its_energy_balance_and_its_range(site, lag):
    instance = source(**site(steps=700)).generate(0)
    rng = np.random.default_rng(0)
    asked = np.repeat([90.0, -90.0, 20.0, -5.0], 175) + rng.normal(0.0, 30.0, 700)
    _, trace = drive(plant(instance, lag=lag), lambda k: [80.0, asked[k], 0.0, 0.0])
    power, charge = trace.x[:, 1], trace.meters.true("charge")[:, 0]
    stored = np.cumsum(0.9 * np.maximum(-power, 0.0) - np.maximum(power, 0.0) / 0.9) / 3600.0
    assert 2.0 * charge == pytest.approx(1.2 + stored, abs=1e-12)
    assert (charge.min(), charge.max()) == pytest.approx((0.2, 1.0))
    assert (power.min(), power.max()) == pytest.approx((-40.0, 60.0))
    if not lag:  # it gives what it is asked for, unless it is at an end
        free = (charge > 0.2 + 1e-9) & (charge < 1.0 - 1e-9)
        assert power[1:][free[1:]] == pytest.approx(np.clip(asked[:-1], -40.0, 60.0)[free[1:]])


@pytest.mark.parametrize("late_limits", [False, True])
def test_its_report_is_as_late_as_the_rest(site, late_limits):
    instance = source(**site()).generate(0)
    own = plant(instance, delay=3, late_limits=late_limits)
    seen, trace = drive(own, lambda k: [80.0, 60.0, 0.0, 0.0])
    assert own.model.batteries.tolist() == [1]
    charge = trace.meters.true("charge")[:-3, 0]
    reports = np.array([(m.charge[0], m.upper[1], m.preferred[1]) for m in seen[3:]])
    surplus = (charge - 0.6) / 0.4
    assert reports[:, 0] == pytest.approx(charge)
    assert reports[:, 1] == pytest.approx(np.minimum(60.0, (charge - 0.2) * 2.0 * 0.9 * 3600.0))
    assert reports[:, 2] == pytest.approx(surplus * np.where(surplus > 0.0, 60.0, 40.0))
    assert reports[-1, 1] == pytest.approx(0.0)


def test_keys_come_before_columns_and_what_is_assumed_is_noted(site):
    keys = {"hours": 2, "charge_efficiency": 0.8, "low": 0.1, "high": 0.7, "start": 0.3}
    own = batteries_of(source(**site(dispatch={"batteries": keys})).generate(0))
    found = [own.energy, own.charging, own.discharging, own.low, own.high, own.start]
    assert np.ravel(found) == pytest.approx([120.0, 0.8, 0.9, 0.1, 0.7, 0.3])

    bare = source(**site(soc_percent=np.nan, efficiency_percent=np.nan, max_p_mw=0.0))
    own, about = batteries_of(bare.generate(0)), bare.describe()
    assert np.ravel([own.start, own.charging]) == pytest.approx([0.6, 0.95])
    for word in ("soc_percent", "efficiency_percent", "both_ways"):
        assert any(word in note and "cellar" in note for note in about["notes"])
    assert "2 kWh, used from 20% to 100%" in about["rows"][1, -1]
    both = site(dispatch={"batteries": {"both_ways": True}}, max_p_mw=0.0, efficiency_percent=0.9)
    instance = Instance.from_arrays(source(**both).generate(0).to_arrays())
    assert [instance.lower[0, 1], *batteries_of(instance).charging] == pytest.approx([-60.0, 0.9])


@pytest.mark.parametrize(
    ("columns", "cure"),
    [
        ({"max_e_mwh": np.nan}, "batteries.hours"),
        ({"soc_percent": 10.0}, "batteries.start"),
        ({"soc_percent": "80%"}, "soc_percent is no number"),
        ({"max_p_mw": -0.01}, "able to rest"),
        ({"min_e_mwh": 0.002}, "min_e_mwh"),
        ({"efficiency_percent": 120.0}, "efficiency_percent"),
    ],
)
def test_a_battery_that_cannot_be_is_refused_by_name(site, columns, cure):
    with pytest.raises(InputError, match=f"cellar.*{cure}|{cure}.*cellar"):
        source(**site(**columns))


def test_keys_that_need_others_are_refused():
    with pytest.raises(InputError, match="needs `dispatch`"):
        scenario("case33_solar", grid={"added_storage": [[3, 10, 10]]})
    with pytest.raises(InputError, match="needs a feeder"):
        scenario("paper", dispatch={"capacity": 1})
    with pytest.raises(InputError, match="added_storage: case33bw has no bus"):
        source(grid={"added_storage": [[99, 10, 10]]})


@pytest.mark.parametrize("direct", [True, False])
def test_the_import_is_pandapowers(site, monkeypatch, direct):
    monkeypatch.setattr(zbus, "MAX_ZBUS_BUSES", 150 * direct)
    own = source(**site())
    instance, x = own.generate(0), np.array([50.0, -20.0, 9.0, -4.0])
    flows = backends.build_backend(instance).flows(x, 7)
    own.feeder.power_flow(x, instance.demand[7])
    results = own.feeder.net.res_ext_grid, own.feeder.net.res_bus
    assert flows[:4] == pytest.approx([1e3 * results[0]["p_mw"].sum(), *results[1]["vm_pu"]])
    idle = np.clip(instance.outputs.wanted, *instance.limits())[7]
    assert backends.flows_without_control(instance)[7] == pytest.approx(
        backends.build_backend(instance).flows(idle, 7)
    )


def test_the_default_schedule_knows_nothing_of_its_own_quarter(site):
    power = np.random.default_rng(0).normal(size=2000)
    schedule = persistence_schedule(power, 1.0)
    assert (schedule[:900] == power[0]).all()
    assert schedule[960:1800] == pytest.approx(power[:900].mean())
    power[900:] += 5.0
    assert np.array_equal(persistence_schedule(power, 1.0)[:1800], schedule[:1800])
    instance = source(**site(dispatch={"schedule": None})).generate(0)
    assert read_request(instance).schedule == pytest.approx(
        backends.flows_without_control(instance)[0, 0]
    )


def series(path, seconds, **columns):
    times = pd.date_range(
        "2024-06-01 12:00", periods=len(next(iter(columns.values()))), freq=f"{seconds}s"
    )
    pd.DataFrame(columns, times).to_csv(path, index_label="time")
    return {"kind": "file", "path": str(path)}


def test_files_at_three_rates_and_no_value_before_its_time(site, tmp_path):
    rng = np.random.default_rng(0)
    signal, sun = rng.uniform(-1.0, 1.0, 90).round(3), rng.uniform(0.3, 1.0, 200).round(3)
    signal[40:43] = signal[39]
    gappy = np.where(np.isin(np.arange(90), [40, 41, 42]), np.nan, signal)
    asked = {
        "signal": series(tmp_path / "signal.csv", 2, regd=gappy),
        "schedule": series(tmp_path / "schedule.csv", 60, plan=[-30.0, -50.0, -20.0, -25.0]),
    }
    keys = site(steps=None, dispatch=asked) | {
        "availability": series(tmp_path / "sun.csv", 1, pv=sun)
    }
    instance = source(**keys).generate(0)
    wanted = np.repeat([-30.0, -50.0, -20.0], 60) - 30.0 * np.repeat(signal, 2)
    assert instance.seconds == 1.0 and instance.pcc.reference[:, 0] == pytest.approx(wanted)
    assert instance.upper[:, 0] == pytest.approx(80.0 * sun[:180])


@pytest.mark.parametrize(
    ("seconds", "columns", "cure"),
    [
        (2, {"regd": [0.0, 50.0, -80.0, 20.0] * 20}, "`scale: 0.01`.*`peak: 1`"),
        (2, {"rega": [0.1, 0.2] * 40, "regd": [0.3, -0.2] * 40}, "Name one of them"),
        (2.5, {"regd": [0.3, -0.2] * 40}, "no multiple"),
    ],
)
def test_a_signal_that_does_not_fit_is_refused(site, tmp_path, seconds, columns, cure):
    signal = series(tmp_path / "signal.csv", seconds, **columns)
    with pytest.raises(InputError, match=f"signal.csv.*{cure}"):
        source(**site(dispatch={"signal": signal})).generate(0)


def test_a_schedule_in_megawatts_needs_its_scale(site, tmp_path):
    schedule = series(tmp_path / "plan.csv", 900, **{"import (MW)": [-0.03, -0.05, -0.02]})
    with pytest.raises(InputError, match="`scale: 1000` for MW"):
        source(**site(dispatch={"schedule": schedule}))
    instance = source(**site(dispatch={"schedule": schedule | {"scale": 1000}})).generate(0)
    assert read_request(instance).schedule == pytest.approx(-30.0)


def test_keys_need_not_suit_the_scenarios_that_extend_theirs(site):
    keys = site() | {"loop": {"late_limits": False, "foresight": True}}
    for name in ("integral", "adaptive"):
        assert psimbo.simulate("dispatch_mv", name, **keys).metrics["status"] == "ok"


@pytest.mark.parametrize("name", ["integral", "resolve_ahead", "adaptive"])
def test_changing_the_future_changes_no_earlier_set_point(site, name):
    def set_points(later):
        def changing(before):
            return {"kind": "switch", "at": [0.5], "signals": [before, later]}

        keys = site(dispatch={"schedule": None, "signal": changing({"kind": "regulation"})})
        keys |= {"availability": changing({"kind": "clouds"}), "load": changing(0.5)}
        own = plant(source(**keys).generate(0), delay=1, lag=0.5, late_limits=True)
        controller, measurement = psimbo.make_controller(name, own.model, own.x0), own.reset()
        while not own.done:
            measurement = own.step(controller.act(measurement))
        return own.trace().set_points

    first, second = set_points(0.2), set_points(0.9)
    assert np.array_equal(first[:61], second[:61]) and not np.array_equal(first[:63], second[:63])


def test_the_metrics_are_those_of_the_series(site):
    event = {"import_cap": -60, "at": [0.5, 0.75]}
    keys = site(steps=200, dispatch={"event": event})
    result = psimbo.simulate("dispatch_mv", "integral", seed=1, **keys)
    table, found = result.series, result.metrics
    assert (table["reference_0"][100:150] <= -60).all() and table["reference_0"].max() > -60
    misses, asked = ((table[n] - table["reference_0"]).abs()[10:] for n in ("pcc_0", "schedule"))
    charge, power = table["charge_0"], table["applied_1"]
    wanted = {
        "mean_miss": misses.mean(),
        "worst_miss": misses.max(),
        "precision": 1.0 - misses.sum() / asked.sum(),
        "energy_over_cap": (table["pcc_0"][100:150] + 60).clip(lower=0).sum() / 3600,
        "throughput": power.abs().sum() / 3600,
        "time_at_end": (~charge.between(0.208, 0.992)).mean(),
        "final_charge": charge.iloc[-1],
        "energy_drawn": 1.2 - 2.0 * charge.iloc[-1],
    }
    assert {name: found[name] for name in wanted} == pytest.approx(wanted)
    assert min(wanted["energy_over_cap"], wanted["time_at_end"]) > 0.0
    assert 0.0 <= found["best_score"] < found["score"]


def test_hindsight_misses_by_the_energy_that_is_not_there(site):
    keys = site(dispatch={"capacity": 0, "schedule": -30}) | {"availability": 0.0, "load": 1e-9}
    best = reference.solve(source(**keys).generate(0))
    assert best["misses"].mean() == pytest.approx(30.0 - 0.8 * 0.9 * 3600 / 120, rel=1e-5)
    assert best["charges"][-1] == pytest.approx(0.2)


@pytest.mark.parametrize("sun", [0.0, 0.8])
def test_in_hindsight_a_full_battery_burns_nothing(site, sun):
    keys = site(dispatch={"capacity": 0, "schedule": 30}, soc_percent=100.0)
    best = reference.solve(source(**keys | {"availability": sun, "load": 1e-9}).generate(0))
    power = best["x"][:, 1]
    stored = np.cumsum(0.9 * np.maximum(-power, 0.0) - np.maximum(power, 0.0) / 0.9) / 3600.0
    assert stored.max() < 0.02 and best["misses"].mean() > 25.0


def test_hindsight_curtails_as_little_as_holds_every_voltage(site):
    keys = site(steps=10, dispatch={"capacity": 0, "schedule": -30}) | {"load": 0.3}
    keys |= {"availability": 1.0, "voltage": {"high": 1.02, "reactive": 0.1, "loading": None}}
    instance = source(**keys).generate(0)
    instance = replace(instance, parts={"dispatch": instance.parts["dispatch"]})  # no batteries
    outputs, flows = instance.outputs, backends.flows_without_control(instance)[0]
    move = (x := cp.Variable(4)) - np.clip(outputs.wanted, *instance.limits())[0]
    held = [
        flows[1:][1:] + outputs.sensitivity[1:] @ move <= 1.02,
        flows[0] - cp.sum(move[:2]) == -30,
    ]
    cp.Problem(cp.Maximize(x[0]), [x >= instance.lower[0], x <= instance.upper[0], *held]).solve()
    best = reference.solve(instance)
    assert 0.05 < best["curtailed"][0] / 80.0 == pytest.approx(1.0 - x.value[0] / 80.0, abs=1e-5)

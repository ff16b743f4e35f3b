"""Real feeders, against pandapower's own results."""

import json
import sys
from dataclasses import replace

import numpy as np
import pandapower
import pandas as pd
import pytest
from helpers import ROOT, command, run

from psimbo.config import configuration, yaml_files
from psimbo.errors import InputError
from psimbo.grid import backends
from psimbo.grid.importers.pandapower import networks
from psimbo.grid.importers.pandapower.feeder import Feeder
from psimbo.grid.power_flow.balanced import BalancedFlow
from psimbo.problems.microgrid import MicrogridCost
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks import metrics, preparation
from psimbo.tasks.tracking import stationary
from psimbo.tasks.tracking.feeders import PccInstances

POGD = Setup("pogd", start="optimum")


def instances(name, **changes):
    settings = configuration.load({"steps": 96, "scenario_definitions": {name: changes}})
    return PccInstances(settings.scenario(name, "")[0])


@pytest.fixture(scope="module", params=["cigre_mv_ac", "simbench_lv_ac"])
def source(request):
    return instances(request.param)


def by_pandapower(feeder, x, w):
    """From its public result tables."""
    feeder.power_flow(x, w)
    return 1e3 * feeder.net.res_trafo["p_hv_mw"].to_numpy()


def test_j_and_h_equal_finite_differences(source):
    grid = source.generate(0)
    x, w = grid.upper.mean(axis=0) / 2, grid.load[:, :-1].mean(axis=0)
    model, point = source.feeder.linearise(x, w), np.concatenate([x, w])
    for column, move in list(
        zip(np.hstack([model.J, model.H]).T, 0.1 * np.eye(point.size), strict=True)
    )[::2]:
        above, below = (
            by_pandapower(source.feeder, *np.split(p, [x.size]))
            for p in (point + move, point - move)
        )
        assert column == pytest.approx((above - below) / 0.2, abs=1e-4)


def test_the_two_power_flows_agree(source):
    grid, rng = source.generate(1), np.random.default_rng(0)
    network = BalancedFlow(grid.network)
    for k in range(0, 96, 12):
        x, w = rng.uniform(grid.lower[0], grid.upper[k]), grid.demand[k]
        pcc, voltages = network.solve(x, w)
        assert pcc == pytest.approx(by_pandapower(source.feeder, x, w), abs=1e-3)  # 1e-6 of 1 MVA
        assert voltages == pytest.approx(source.feeder.voltages(), abs=1e-6)


def test_the_loop_rests_at_the_stationary_point(source):
    grid = source.generate(2)
    found = preparation.reference(grid)
    cost, x = MicrogridCost(grid, flows=backends.build_backend(grid).flows), np.zeros(grid.size)
    for _ in range(400):
        x = np.clip(
            x - 2 / grid.spectrum.sum() * cost.gradient(x, 48).ravel(),
            grid.lower[0],
            grid.upper[48],
        )
    assert x == pytest.approx(found["x"][48], abs=1e-4)
    record = metrics.record(simulate(POGD, grid, found, 0), grid, found)
    assert record["linearisation_bias"] > 1e-4
    assert 0.9 < record["voltage_min"] < record["voltage_max"] < 1.1


def test_solar_limits_follow_the_sun(source):
    upper = source.generate(0).upper[:, 0]
    assert upper[:8].max() == 0 < upper.max() <= source.feeder.ders.ratings[0]


def test_a_power_flow_that_does_not_converge_is_a_status(source):
    grid = source.generate(0)
    found = stationary.solve(grid)
    overloaded = replace(grid, load=grid.load * np.where(np.arange(96) == 50, 1e3, 1)[:, None])
    for optimum in (found, stationary.solve(overloaded)):
        outcome = simulate(POGD, overloaded, optimum, 0)
        assert outcome.status == "power_flow_failed" and "step 50" in outcome.detail


def test_a_network_file_is_data_only(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    data = json.loads(pandapower.to_json(networks.load("cigre_mv")))
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    table = json.loads(data["_object"]["sgen"]["_object"])
    table["data"][0][0] = planted
    data["_object"] |= {"name": planted, "controller": planted}
    data["_object"]["sgen"] |= {"_object": json.dumps(table), "_module": "planted"}
    (tmp_path / "net.json").write_text(json.dumps(data))

    own = instances("cigre_mv", grid={"network": str(tmp_path / "net.json")}).generate(0)
    assert "planted" not in sys.modules
    assert own.pcc.J.shape == (2, 15)
    assert pytest.approx(instances("cigre_mv").generate(0).pcc.J, abs=1e-8) == own.pcc.J


def test_unusable_networks_are_refused(tmp_path):
    path = tmp_path / "net.json"
    path.write_text("[1, 2]")
    with pytest.raises(InputError, match="not a pandapower network"):
        networks.load(str(path))
    pandapower.to_json(pandapower.networks.example_simple(), str(path))
    with pytest.raises(InputError, match="'gen' are not supported"):
        networks.load(str(path))
    with pytest.raises(InputError, match="has 0 static generators"):
        Feeder(pandapower.networks.create_cigre_network_mv(), "plain")


def test_a_feeder_takes_its_loads_from_signals():
    load = [0.5, {"kind": "ramp", "slope": 0.001}]
    grid = instances(
        "cigre_mv", grid={"profiles": "signals"}, load=load, availability=0.25
    ).generate(0)
    assert grid.load[10, 0] == pytest.approx(0.51 * 14_994)
    # The last is a battery whose sn_mva of 0.2 caps its max_p_mw of 0.6.
    assert grid.upper[0, [0, 8, 10, 13]] == pytest.approx([5, 375, 310, 200])


def test_a_short_grid_run(tmp_path):
    short = {
        "seeds": 2,
        "steps": 96,
        "algorithms": ["forecast"],
        "scenarios": ["cigre_mv_ac", "simbench_lv_interpolated"],
    }
    run(command(tmp_path, yaml_files.read(ROOT / "config/grid.yaml") | short))
    runs = pd.read_csv(tmp_path / "results/summary/runs.csv")
    assert set(runs["status"]) == {"ok"}
    assert set(runs["sampling"]) == {"native rate", "interpolated x15"}
    page = (tmp_path / "results/report.html").read_text("utf-8")
    assert "Bias (kW)" in page and "ODbL" in page

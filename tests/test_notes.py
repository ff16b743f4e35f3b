"""Notes on the input reach Python, the console and the report, each once."""

import html
import logging

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import psimbo
from psimbo.api import PlantFactory
from psimbo.cli import main
from psimbo.config import configuration
from psimbo.config.cases import Cases
from psimbo.pipeline import pool
from psimbo.pipeline.console import closing
from psimbo.pipeline.planning.plan import Plan

FILLED = "sun.csv: filled 1 missing sample"
CLIPPED = "`availability` goes from 0.5 to 1.1, and is clipped"
SUN = {"kind": "file", "path": "sun.csv"}


@pytest.fixture(autouse=True)
def _sun(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2024-06-03 10:00", periods=12, freq="min")
    sun = pd.Series([0.5, np.nan, 0.7, 1.1, *[0.6, 0.8] * 4], times, name="sun")
    sun.to_csv("sun.csv", index_label="time")


@pytest.fixture
def feeder():
    net = pp.create_empty_network()
    source, end = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, source)
    pp.create_line(net, source, end, 0.1, "NAYY 4x50 SE")
    pp.create_load(net, end, 0.01, const_z_p_percent=100, const_z_q_percent=100)
    pp.create_sgen(net, end, 0.02, type="PV")
    pp.to_json(net, "net.json")
    grid = {"network": "net.json", "added_solar": []}
    return {"steps": None, "load": 1.0, "availability": SUN, "grid": grid}


def test_python_gets_each_note_and_logs_it_once(feeder, caplog):
    with caplog.at_level(logging.WARNING, "psimbo"):
        notes = psimbo.simulate("case33_solar", "no_control", **feeder).notes
        plants = PlantFactory("case33_solar", None, feeder)
        assert plants.make(0).notes == plants.make(1).notes == notes
    assert [r.getMessage() for r in caplog.records if r.name == "psimbo"] == notes * 2
    for words in (FILLED, CLIPPED, "constant power"):
        assert sum(words in note for note in notes) == 1


def test_a_shipped_synthetic_scenario_has_no_note():
    for name in configuration.load().scenarios:
        assert psimbo.make_plant(name, steps=8).notes == []


def test_the_network_command_shows_the_notes_on_files_too(feeder, tmp_path, capsys):
    mine = {"scenario_definitions": {"mine": {"extends": "case33_solar"} | feeder}}
    (tmp_path / "mine.yaml").write_text(pd.Series(mine).to_json())
    assert main(["network", "mine", "--configfile", "mine.yaml"]) == 0
    shown = capsys.readouterr().err
    assert [shown.count(words) for words in (FILLED, CLIPPED, "constant power")] == [1, 1, 1]


def test_the_console_and_the_report_show_the_notes_of_earlier_jobs(tmp_path):
    sweep = {"scenario": "mine", "algorithms": ["pogd"], "parameter": "scenario.availability.scale"}
    settings = configuration.load(
        {
            **{"seeds": 2, "batch_size": 1, "scenarios": "mine", "algorithms": "pogd"},
            "scenario_definitions": {
                "mine": {"extends": "paper", "steps": 12, "availability": SUN}
            },
            "sweeps": "size",
            "sweep_definitions": {"size": sweep | {"values": [1, 1.5]}},
        }
    )

    def plan():
        return Plan(settings, {"suite": Cases(settings).suite}, tmp_path / "results")

    pool.run(plan().due())
    later = plan()
    assert not later.due()
    report = html.unescape((tmp_path / "results" / "report.html").read_text())
    swept = "mine (size = 1.5): `availability` goes from 0.75 to 1.65"
    for shown in (
        report,
        *(closing.compose_message(later.jobs, {rule}) for rule in ("summary", "runs")),
    ):
        for words in (f"mine: {FILLED}", f"mine: {CLIPPED}", swept):
            assert shown.count(f"Note on {words}") == 1
        assert shown.count("Note on") == 3

"""Configuration errors, YAML as people write it, and the planning of batches."""

import re

import numpy as np
import pytest
import yaml
from helpers import ROOT, plan

from psimbo.config import configuration, yaml_files
from psimbo.config.cases import Cases
from psimbo.errors import InputError
from psimbo.pipeline.store.batches import cover


def mine(**keys):
    return {"scenarios": ["mine"], "scenario_definitions": {"mine": {"extends": "paper", **keys}}}


def solver(**keys):
    return {"algorithms": ["mine"], "algorithm_definitions": {"mine": keys}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seed": 3}, "unknown key 'seed'. Did you mean 'seeds'?"),
        ({"seeds": True}, "seeds cannot be true"),
        ({"seeds": "many"}, "seeds: Input should be a valid integer"),
        ({"seeds": 10**9}, "seeds: Input should be less than or equal to 10000"),
        ({"scenarios": ["papr"]}, "scenarios: unknown scenario 'papr'. Did you mean 'paper'?"),
        ({"algorithms": ["forcast"]}, "Did you mean 'forecast'?"),
        ({"sweeps": ["roh"]}, "Did you mean 'rho'?"),
        ({"scenarios": ["../x"]}, "not safe in a path"),
        ({"algorithm_definitions": {"a b": {}}}, "not safe in a path"),
        (mine(nois=1), "scenario_definitions.mine: unknown key 'nois'. Did you mean 'noise'?"),
        (mine(extends="mine"), "cycle"),
        (mine(load={"kind": "sin"}), "mine.load: unknown kind 'sin'. Did you mean 'sine'?"),
        (mine(load=[{"kind": "sine", "frequncy": 1}]), "mine.load.0: unknown key 'frequncy'"),
        (mine(steps=10**12), "mine.steps"),
        (mine(steps=10**6, ders=400), "steps × ders is limited"),
        (mine(lower=99), "`lower` must not exceed `upper`"),
        (mine(noise=float("nan")), "mine.noise"),
        (mine(load={"kind": "file", "path": "absent.csv"}), "there is no file absent.csv"),
        (
            solver(solver="pcbw", options={"roh": 1}),
            "algorithm_definitions.mine: pcbw has no option 'roh'",
        ),
        (solver(solver="psimbo", options={"forgetting": 2}), "forgetting must be"),
        (solver(solver="psimbo_aw", options={"misfit": 1}), "psimbo_aw has no option 'misfit'"),
        (solver(solver="psimbo_aw", options={"ordr": 1}), "Did you mean 'order'?"),
        (solver(solver="psimbo_aw", options={"design": "x"}), "design must be one of"),
        (solver(solver="pcb", options={"rho": 1}), "pcb has no option 'rho'"),
        (mine(loop={"dealy": 1}), "mine.loop: unknown key 'dealy'. Did you mean 'delay'?"),
        (mine(loop={"delay": 1.5}), "mine.loop.delay"),
        (mine(loop={"lag": 1}), "mine.loop.lag: Input should be less than 1"),
        (solver(solver="pcbw", options={"delay": "yes"}), 'delay must be "auto" or an integer'),
        ({"algorithm_definitions": {"pogd": {"grid": {"step_factor": [1]}}}}, "fixed baseline"),
        ({"time_limit": 0}, "time_limit: Input should be greater than 0"),
        (solver(solver="no.such:Thing"), "cannot load no.such"),
        (solver(solver=f"{ROOT}/examples/heavy_ball.py:HeavyBal"), "Did you mean 'HeavyBall'?"),
        ({"sweep_definitions": {"noise": {"values": [-1]}}}, "sweep_definitions.noise"),
        ({"sweep_definitions": {"noise": {"parameter": "scenario.lod.0"}}}, "Did you mean 'load'?"),
    ],
)
def test_errors_name_the_key(settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(settings)


def test_yaml_as_people_write_it(tmp_path):
    path = tmp_path / "own.yaml"
    path.write_bytes(
        b"\xef\xbb\xbfsteps: 1e3\r\nalgorithm_definitions:\r\n  pcbw: {options: {rho: 1e-3}}\r\n"
    )
    loaded = configuration.load(yaml_files.read(path))
    assert (loaded.steps, loaded.algorithm_definitions["pcbw"].options) == (1000, {"rho": 0.001})
    path.write_text("seeds: 1\nseeds: 2\n")
    with pytest.raises(InputError, match="line 2: 'seeds' is repeated"):
        yaml_files.read(path)


def test_a_sweep_reaches_into_a_signal():
    sweep = {
        "scenario": "paper",
        "algorithms": ["pcbw"],
        "parameter": "scenario.load.0.frequency",
        "values": [0.1, 0.2],
    }
    cases = Cases(configuration.load({"sweeps": ["f"], "sweep_definitions": {"f": sweep}})).suite
    swept = {
        (c.algorithm, c.scenario.load.terms[0].frequency[0]) for c in cases if c.study == "sweep:f"
    }
    assert swept == {(name, value) for name in ("pogd", "pcbw") for value in (0.1, 0.2)}


def test_nested_values_from_the_command_line_get_their_types():
    from snakemake.cli import parse_config

    given = parse_config(
        [
            "algorithm_definitions={pcbw: {label: 007, options: {rho: 2, model: [1, -1.0]}}}",
            "variant_definitions={v: {probing: False, budget: 1e-2, predictors: [rls], a: 007}}",
            "sweep_definitions={rho: {values: [1, .5, null], seeds: 3}}",
            "scenario_definitions={it: {extends: paper, lower: null, noise: 0.5, description: 12}}",
            "steps=null",
        ]
    )
    loaded = configuration.load(given, configuration.from_command_line(given))
    pcbw, paper = loaded.algorithm_definitions["pcbw"], loaded.scenario("it", "")[0]
    assert (pcbw.label, repr(pcbw.options)) == ("007", "{'rho': 2, 'model': [1, -1.0]}")
    variant = {"probing": False, "budget": 0.01, "predictors": ["rls"], "a": "007"}
    assert loaded.variant_definitions["v"] == variant
    assert loaded.sweep_definitions["rho"].values == [1, 0.5, None]
    assert (paper.lower, paper.noise, paper.description, paper.steps) == (None, 0.5, "12", 8640)


@pytest.mark.parametrize("seed", range(50))
def test_batches_cover_the_seeds_and_repeat_no_work(seed):
    rng = np.random.default_rng(seed)
    known = [
        range(start, start + rng.integers(1, 9)) for start in rng.integers(0, 40, rng.integers(5))
    ]
    wanted, size = range(rng.integers(10), rng.integers(10, 50)), rng.integers(1, 12)
    batches = list(cover(wanted, known, size))
    new = [batch for batch in batches if batch not in known]
    assert sorted(s for batch in new for s in batch) == sorted(set(wanted).difference(*known))
    assert set(wanted) <= set().union(*batches)
    assert all(len(batch) <= size for batch in new)
    # After an interruption the next run plans again, with some of the new batches already written.
    assert list(cover(wanted, known + new[::2], size)) == batches


def test_the_conda_file_takes_its_pins_from_the_lock():
    lock = (ROOT / "envs/requirements.txt").read_text()
    pins = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"][-1]["pip"]
    assert set(pins) <= set(lock.splitlines())
    assert {"numba", "cvxpy", "tvopt", "seaborn"} <= {pin.partition("==")[0] for pin in pins}
    assert "://" not in lock

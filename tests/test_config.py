"""Configuration errors, YAML as people write it, and the planning of batches."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROOT

from psimbo.benchmark import config, hashing, yaml_files
from psimbo.benchmark.cases import Cases
from psimbo.benchmark.plan import Plan, cover, fingerprint
from psimbo.errors import InputError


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
        (solver(solver="no.such:Thing"), "cannot load no.such"),
        (solver(solver=f"{ROOT}/examples/heavy_ball.py:HeavyBal"), "Did you mean 'HeavyBall'?"),
        ({"sweep_definitions": {"noise": {"values": [-1]}}}, "sweep_definitions.noise"),
        ({"sweep_definitions": {"noise": {"parameter": "scenario.lod.0"}}}, "Did you mean 'load'?"),
    ],
)
def test_errors_name_the_key(settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Cases(config.load(settings)).check_solvers()


def test_yaml_as_people_write_it(tmp_path):
    path = tmp_path / "own.yaml"
    path.write_bytes(
        b"\xef\xbb\xbfsteps: 1e3\r\nalgorithm_definitions:\r\n  pcbw: {options: {rho: 1e-3}}\r\n"
    )
    loaded = config.load(yaml_files.read(path))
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
    cases = Cases(config.load({"sweeps": ["f"], "sweep_definitions": {"f": sweep}})).suite
    swept = {
        (c.algorithm, c.scenario.load.terms[0].frequency[0]) for c in cases if c.study == "sweep:f"
    }
    assert swept == {(name, value) for name in ("pogd", "pcbw") for value in (0.1, 0.2)}


def test_reordering_changes_neither_jobs_nor_fingerprint():
    usual = config.load()
    other = config.load(
        {key: getattr(usual, key)[::-1] for key in ("scenarios", "algorithms", "sweeps")}
    )
    results = []
    for settings in (usual, other):
        cases = Cases(settings).suite
        jobs = Plan(settings, cases, Path("absent")).jobs(cases)
        results.append((fingerprint(cases), {job.output for job in jobs}))
    assert results[0] == results[1]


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
    # A job on a cluster plans again, with some of the new batches already written.
    assert list(cover(wanted, known + new[::2], size)) == batches


def test_the_conda_file_takes_its_pins_from_the_lock():
    lock = (ROOT / "envs/requirements.txt").read_text()
    pins = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"][-1]["pip"]
    assert set(pins) <= set(lock.splitlines())
    assert {"numba", "cvxpy", "tvopt", "seaborn"} <= {pin.partition("==")[0] for pin in pins}
    assert "://" not in lock


def test_an_installed_solver_s_hash_covers_its_package_and_no_other(tmp_path, monkeypatch):
    packages = tmp_path / "site-packages"
    (packages / "lab").mkdir(parents=True)
    (packages / "lab/__init__.py").write_text("")
    (packages / "lab/solver.py").write_text("import library\nfrom . import gains\n")
    monkeypatch.syspath_prepend(packages)
    hashes = []
    for library, gains in ((1, 1), (2, 1), (2, 2)):
        (packages / "library.py").write_text(f"X = {library}")
        (packages / "lab/gains.py").write_text(f"X = {gains}")
        hashes.append(hashing.solver_code.__wrapped__("lab.solver:Solver"))
    assert hashes[0] == hashes[1] != hashes[2]

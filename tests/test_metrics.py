"""Metrics, statistics, claims and storage, on cases worked out by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, instance
from scipy.stats import binom

from psimbo.analysis import statistics
from psimbo.analysis.parts import tracking
from psimbo.analysis.parts.run import FinishedRun
from psimbo.config.cases import CLAIM_ALGORITHMS
from psimbo.errors import InputError
from psimbo.paper import claims
from psimbo.pipeline.store import storage
from psimbo.tasks import preparation
from psimbo.tasks.tracking import metrics, optima


def measure(grid, applied):
    """The metrics of units that applied this."""
    optimum = preparation.reference(grid)
    trace = SimpleNamespace(x=applied, pcc=applied @ grid.pcc.J.T + grid.uncontrolled())
    run = FinishedRun(grid, optimum, trace)
    return tracking.measure(run) | metrics.measure(run)


def test_a_constant_offset_has_closed_form_metrics():
    grid, offset = instance("unconstrained", steps=40), np.full(6, 0.5)
    found = measure(grid, optima.solve(grid)[0] + offset)
    assert found["cumulative_error"] == pytest.approx(40 * np.linalg.norm(offset))
    assert found["median_error"] == pytest.approx(found["p95_error"])
    assert found["dynamic_regret"] == pytest.approx(20 * offset @ grid.hessians[0] @ offset)
    assert found["recovery_steps"] == 10
    assert found["settled_error"] == pytest.approx(np.linalg.norm(offset))
    assert found["settled_regret"] == pytest.approx(19 * offset @ grid.hessians[0] @ offset)


def test_settled_metrics_ignore_the_start_and_relative_ones_ignore_u3():
    grid = instance(steps=40)
    x = optima.solve(grid)[0]

    late = measure(grid, x * (np.arange(40)[:, None] >= 2))
    assert abs(late["dynamic_regret"]) > 100
    assert [late[m] for m in ("settled_error", "relative_regret", "relative_pcc_error")] == [
        0,
        0,
        1,
    ]
    off = [
        measure(replace(grid, u3=grid.u3 + c), np.roll(x, 1, axis=0))["relative_regret"]
        for c in (0, -1e4)
    ]
    assert off[0] == pytest.approx(off[1]) and off[0] > 0


def test_floor_and_recovery():
    grid = replace(instance(steps=40), switches=np.array([20]))
    optimum = np.zeros((40, 6))
    optimum[20:, 0] = 2.0
    assert metrics.error_floor(grid, optimum, np.eye(6)[1] * 3) == 5.0
    assert metrics.mean_recovery_steps(grid, optimum, 2.0 * 0.5 ** (np.arange(40) - 20.0)) == 5
    assert np.isnan(metrics.mean_recovery_steps(grid, 5.0 + 1e-15 * optimum, np.ones(40)))
    assert metrics.error_floor(grid, optimum, np.eye(6)[1] * 3, delay=2) == 9.0


def test_a_failure_is_a_loss():
    result = statistics.compare(
        np.array([1.0, 1.0, 4.0, np.nan, 1.0]), np.array([2.0, 4.0, 4.0, 2.0, np.nan])
    )
    assert (result["ratio"], result["wins"], result["ratio_worst"]) == (0.75, 2, np.inf)
    assert statistics.compare(np.full(6, np.nan), np.ones(6))["ratio_low"] == np.inf


@pytest.mark.parametrize("size", [*range(1, 32), 200, 10_000])
def test_the_interval_is_the_narrowest_that_covers_the_median(size):
    low, high = statistics.interval(np.arange(1.0, size + 1))
    if size < 6:
        assert np.isnan([low, high]).all()
    else:
        assert high == size + 1 - low
        assert 2 * binom.cdf(low - 1, size, 0.5) <= 0.05 < 2 * binom.cdf(low, size, 0.5)


GOOD = ([1e-2, 1e-6, 2e-6, 1e-3, 3e-6], 500, 0, [1e-2] * 5)
BAD = ([1e-2, 1, 0.1, 1, 0.01], 50, 1e-12, [1e-2, 1, 1e-2, 1, 1e-2])


def one_seed(late, warmup, violation, early, failed=()):
    runs = {}
    for name, level, first in zip(CLAIM_ALGORITHMS, late, early, strict=True):
        error = np.where(np.arange(8640) < 2160, first, level)
        phase = 1 + (np.arange(8640) >= warmup)
        runs[name] = {"error": error, "max_violation": violation, "phase": phase}
    return runs | {name: {} for name in failed}


def verdicts(seeds):
    return dict(claims.judge(seeds)[["id", "verdict"]].to_numpy())


def test_every_claim_can_hold_can_fail_and_can_stay_open():
    good, bad = one_seed(*GOOD), one_seed(*BAD)
    assert set(verdicts([good] * 6).values()) == {"reproduced"}
    assert set(verdicts([bad] * 6).values()) == {"not reproduced"}
    for seeds in ([good] * 5, [good] * 7 + [bad] * 3):
        assert set(list(verdicts(seeds).values())[1:]) == {"inconclusive"}
    assert verdicts([good] * 29 + [bad])["feasible"] == "not reproduced"


@pytest.mark.parametrize(
    ("failed", "affected"),
    [
        ("pogd", "warmup first_quarter long_term omega_10"),
        ("pcbw", "first_quarter accuracy long_term comparable pcbw_best"),
        ("psimbo", "warmup first_quarter accuracy long_term comparable pcbw_best anti_windup"),
        ("pcbw_literal", "omega_10"),
        ("psimbo_footnote", "anti_windup"),
    ],
)
def test_a_failed_run_reproduces_nothing(failed, affected):
    found = verdicts([one_seed(*GOOD, failed=[failed])] * 8 + [one_seed(*GOOD)] * 4)
    assert {c for c in found if found[c] != "reproduced"} == {"feasible", *affected.split()}


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def records():
        yield 0, {"x": np.ones(3)}
        raise KeyboardInterrupt

    storage.write_records(tmp_path / "a.npz", [(0, {"x": np.zeros(3)})])
    with pytest.raises(KeyboardInterrupt):
        storage.write_records(tmp_path / "a.npz", records())
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]
    assert list(np.load(tmp_path / "a.npz")["0/x"]) == [0, 0, 0]


def test_damage_and_newer_formats_are_named(tmp_path, monkeypatch):
    path = tmp_path / "a.npz"
    storage.write_records(path, [(0, {"x": np.zeros(1000)})])
    data = bytearray(path.read_bytes())
    data[4000] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"a\.npz is damaged"):
        list(storage.read_records(path, [0]))
    monkeypatch.setattr(storage, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="Upgrade"):
        list(storage.read_records(path, []))


def test_format_1_still_opens():
    (record,) = storage.read_records(ROOT / "tests/data/format1.npz", [7])
    assert (str(record["status"]), list(record["error"])) == ("ok", [0.5, 0.25])


def test_text_stays_text_in_tables(tmp_path):
    names = ["NA", "007", "1e3", "-2", "=1+1", "+20% load", "'=1+1", "''@x", "'-2", "'tis", 'a,"b']
    storage.write_table(path := tmp_path / "t.csv", pd.DataFrame({"value": names, "runs": 1}))
    assert list(storage.read_table(path)["value"]) == names
    in_a_spreadsheet = pd.read_csv(path, dtype=str, keep_default_na=False)["value"]
    assert list(in_a_spreadsheet[3:6]) == ["-2", "'=1+1", "'+20% load"]

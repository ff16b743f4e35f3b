"""Stress tests: the ranges of their random faults, their tables, and the recommended controller."""

import numpy as np
import pandas as pd
import pytest

import psimbo
from psimbo.analysis import tables
from psimbo.analysis.table_kinds import STRESS
from psimbo.config import configuration, shipped
from psimbo.config.cases import Cases
from psimbo.errors import InputError
from psimbo.reporting import deployment
from psimbo.tasks import results
from psimbo.tasks.voltage.tables import KIND as VOLTAGE


def test_the_told_delay_is_off_by_at_most_one_and_every_end_is_drawn():
    scenario = configuration.load().scenario("stress_mv", "")[0]
    loops = pd.DataFrame(vars(scenario.loop.drawn(seed, scenario.noise)) for seed in range(200))
    assert set(loops["delay"]) == {1, 2, 3, 4} and set(loops["jitter"]) == {0, 1}
    assert set(loops["told_delay"] - loops["delay"]) == set(loops["skew"]) == {-1, 0, 1}
    most = loops[["loss", "lag", "noise", "model_error"]].max()
    assert list(most) == pytest.approx([0.15, 0.8, 0.0005, 0.2], rel=0.03)
    assert loops["late_limits"].all()


def test_only_the_baseline_keeps_a_model_that_is_withheld():
    cases = Cases(configuration.load(shipped.read("stress"))).suite
    blind = {c.algorithm: c.scenario.loop.model_known for c in cases if "blind" in c.scenario_name}
    assert [name for name, known in blind.items() if known] == ["pogd"] and "adaptive" in blind
    assert all(case.stress and len(case.seeds) == 24 for case in cases if case.study == "main")
    assert psimbo.make_plant("stress_blind", steps=10).model.sensitivity is None


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"scenario_definitions": {"paper": {"leave_out": ["pogd"]}}}, "fixed baseline"),
        ({"scenario_definitions": {"paper": {"leave_out": ["pcbv"]}}}, "leave_out: unknown"),
        ({"sweep_definitions": {"rho": {"values": {"a": {"noise": 1}}}}}, "give a list"),
        ({"sweep_definitions": {"rho": {"parameter": "scenario"}}}, "maps each name"),
        (
            {"sweep_definitions": {"rho": {"parameter": "scenario", "values": {"a": {"nois": 1}}}}},
            "nois",
        ),
    ],
)
def test_mistakes_in_the_new_keys_are_named(layer, message):
    with pytest.raises(InputError, match=message):
        Cases(configuration.load(layer))


def summary(voltage=True, **runs):
    """Return stress.csv and the recommendation, given each algorithm's runs.

    A run is (harm, peak, curtailed share), or None if it failed.
    """
    about = {"study": "main", "scenario": "s", "parameter": "", "value": "", "sampling": ""}
    about |= {
        "stress": True,
        "voltage": voltage,
        "dispatch": False,
        "twin_of": "",
        "knows": "model",
    }
    cases = [about | {"algorithm": name} for name in runs]

    def records(case):
        for seed, run in enumerate(runs[case["algorithm"]]):
            found = dict(zip(("harm", "peak", "curtailed_share"), run or (), strict=False))
            if run:
                found |= {"score": run[-1] + 10.0 * run[0], "cumulative_error": run[0]}
            yield seed, found | {"status": "ok" if run else "error", "detail": ""}

    made = {"runs": (every := tables.gather(cases, records, results.list_table_kinds())[0])}
    made["stress"], made["voltage"] = (tables.summarise(every, cases, k) for k in (STRESS, VOLTAGE))
    (recommendation,) = deployment.list_recommendations(results.rank(cases, made), made["stress"])
    return made["stress"].set_index("algorithm"), recommendation


def test_the_summary_counts_means_peaks_and_failures_against_a_controller():
    table, _ = summary(
        no_control=[(0.02, 0.05, 0.0)] * 3 + [(0.0, 0.0, 0.0)],
        pogd=[(4e-4, 0.01, 0.02), (2e-4, 0.01, 0.02), (0.01, 0.08, 0.2), (0.0, 0.0, 0.0)],
        mine=[(1e-4, 0.002, 0.03), (4e-4, 0.002, 0.01), None, (1e-6, 1e-4, 0.0)],
    )
    pogd, mine = table.loc["pogd"], table.loc["mine"]
    assert (pogd["worse_than_no_control"], pogd["worse_than_pogd"]) == (0.25, 0.0)
    assert (mine["worse_than_no_control"], mine["worse_than_pogd"]) == (0.25, 0.5)
    assert (mine["harm"], mine["harm_worst"], mine["ratio"]) == (2.5e-4, np.inf, 2.0)
    assert mine["curtailed_share_most"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("capped", "chosen", "simpler"),
    [
        ((2e-5, 0.002, 0.029), "pogd_capped", None),
        ((2e-5, 0.002, 0.031), "adaptive", "pogd_capped"),
        ((2e-5, 0.002, 0.04), "adaptive", None),
        ((2e-5, 0.02, 0.02), "adaptive", None),
        ((2e-4, 0.002, 0.02), "adaptive", None),
    ],
)
def test_the_advice_is_the_safe_controller_with_the_best_score(capped, chosen, simpler):
    runs = {"pogd": [(4e-4, 0.01, 0.02)], "adaptive": [(1e-6, 0.001, 0.03)]}
    _, recommendation = summary(pogd_capped=[capped], **runs)
    assert recommendation.chosen["algorithm"] == chosen
    assert (recommendation.simpler and recommendation.simpler["algorithm"]) == simpler


def test_without_limits_one_bad_seed_rules_a_controller_out():
    runs = {"pogd": [(1.0,)] * 3, "adaptive": [(0.2,), (0.2,), (9.0,)]}
    assert summary(voltage=False, **runs)[1].chosen["algorithm"] == "pogd"

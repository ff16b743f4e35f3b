"""The report's findings and figures, on made-up runs for which the right conclusions are known."""

import re

import numpy as np
import pytest
from helpers import report_of

from psimbo.analysis import table_kinds, tables
from psimbo.reporting import advice, heat_maps, stress_plots, style, suite_plots, views
from psimbo.tasks import results
from psimbo.tasks.dispatch.tables import KIND as DISPATCH
from psimbo.tasks.voltage import plots as voltage_plots
from psimbo.tasks.voltage.tables import KIND as VOLTAGE

SEEDS = 8
KNOWS = {"resolve": "model", "resolve_ahead": "model", "adaptive": "model", "droop": "local"}


def study(errors, optimum=None, voltage=None, stress=False):
    """Return one scenario's cases, tables and curves. A seed scales all errors by one factor."""
    cases = [
        {
            **{"study": "main", "scenario": "site", "parameter": "", "value": "", "steps": 10},
            **{"description": "", "sampling": "synthetic", "seeds": [0, SEEDS]},
            "algorithm": name,
            "label": name.removesuffix("_auto"),
            "twin_of": name.removesuffix("_auto") if name.endswith("_auto") else "",
            "knows": KNOWS.get(name, "gradient"),
            "voltage": bool(voltage),
            "stress": stress,
            "dispatch": False,
        }
        for name in errors
    ]

    def records(case):
        name = case["algorithm"]
        for seed in range(SEEDS):
            scale = 1.0 + seed / 10
            error = scale * np.broadcast_to(errors[name], SEEDS)[seed]
            if np.isnan(error):
                yield seed, {"status": "diverged", "detail": ""}
                continue
            record = {"status": "ok", "detail": "", "error": np.full(10, error)}
            record |= {"cumulative_error": 10 * error, "settled_error": error, "harm": error}
            if optimum:
                record |= {"optimum_error": scale * optimum[name], "model_bias": scale}
            yield seed, record | (voltage[name] if voltage else {})

    runs, curves = tables.gather(cases, records, results.list_table_kinds())
    summary = tables.summarise(runs, cases)
    made = {"runs": runs, "summary": summary}
    made["voltage"] = tables.summarise(runs, cases, VOLTAGE)
    made["stress"] = tables.summarise(runs, cases, table_kinds.STRESS)
    made["dispatch"] = tables.summarise(runs, cases, DISPATCH)
    made["dispatch_runs"] = tables.select_runs(runs, cases, DISPATCH)
    dispatch_sweeps = tables.sweeps(made["dispatch"])
    made = {name: tables.main_study(table) for name, table in made.items()}
    made["timings"] = made["summary"][["scenario", "algorithm"]].assign(microseconds_per_step=1.0)
    made |= {"sweeps": tables.sweeps(summary), "ablation": tables.ablation(summary)}
    made["dispatch_sweeps"] = dispatch_sweeps
    return cases, made, curves


def viewed(*arguments):
    cases, made, _ = study(*arguments)
    return views.list_views(cases, results.rank(cases, made), made["summary"], made["runs"])


def text(cases, made):
    names = ("heatmap", "voltage_tradeoff", "scenario_site", "scenario_site.auto", "sweep_told")
    page = report_of(cases, made, dict.fromkeys((*names, "stress_seeds"), b""))
    return " ".join(re.sub("<[^>]*>", " ", page).split())


WRONG = (
    {"pogd": 0.1, "resolve_ahead": 0.01, "adaptive": 0.9},
    {"pogd": 1.0, "resolve_ahead": 0.999, "adaptive": 0.25},
)


def test_a_wrong_model_is_ranked_by_the_true_optimum():
    (view,) = viewed(*WRONG)
    advised = advice.advise(view)
    assert advised.best["algorithm"] == "adaptive"
    assert advised.leaders["model"].ratio == pytest.approx(0.25)
    assert advised.best["recorded_ratio"] == pytest.approx(9.0)
    assert advised.gain_kw == pytest.approx(0.75 * 1.35)
    assert "adaptive reduces this distance to 0.338 kW" in text(*study(*WRONG)[:2])


def test_the_heat_map_marks_a_wrong_model():
    cases, made, _ = study(*WRONG)
    figure = heat_maps.draw_rankings(results.rank(cases, made), style.line_styles(cases))
    ax = figure.axes[0]
    assert [cell.get_text() for cell in ax.texts[:3]] == ["1.00", "1.00", "0.25"]
    assert "from the true optimum" in figure.get_suptitle()


def test_twins_are_held_against_pogd_s_twin():
    plain, twins = viewed({"pogd": 100.0, "forecast": 90.0, "pogd_auto": 2.0, "forecast_auto": 1.0})
    assert plain.rows["ratio"].tolist() == pytest.approx([0.9, 1.0])
    assert twins.rows["ratio"].tolist() == pytest.approx([0.5, 1.0])
    assert twins.rows["recorded_ratio"].tolist() == pytest.approx([0.01, 0.02])
    assert advice.advise(twins).baseline["algorithm"] == "pogd_auto"


def test_a_failed_run_is_a_loss_against_the_true_optimum():
    errors = WRONG[0] | {"adaptive": [0.9] * 3 + [np.nan] * 5}
    (view,) = viewed(errors, WRONG[1])
    row = view.rows.set_index("algorithm").loc["adaptive"]
    assert (row["ratio"], row["wins"]) == (np.inf, 3)


@pytest.mark.parametrize(
    "errors",
    [
        {"pogd": np.nan, "forecast": 1.0},
        {"pogd": np.nan, "pogd_auto": np.nan},
        {"pogd": 1.0, "forecast": 1.0, "forecast_auto": np.nan},
    ],
)
def test_failed_or_missing_baselines_still_give_a_report(errors):
    cases, made, curves = study(errors)
    rankings = results.rank(cases, made)
    figures = suite_plots.figures(
        cases, rankings, made["summary"], made["runs"], curves, made["sweeps"], made["ablation"]
    )
    assert "scenario_site" in dict(figures)
    assert "8 failed" in text(cases, made)


@pytest.mark.parametrize(
    ("own", "others"),
    [
        (0, {"forecast", "adaptive", "droop", "pcbw", "psimbo"}),
        (2, {"forecast", "adaptive", "droop"}),
        (7, set()),
    ],
)
def test_few_curves_are_drawn_and_always_the_user_s(own, others):
    errors = dict.fromkeys(style.COLOURS, 1.0) | {"forecast": 0.5, "adaptive": 0.2}
    mine = {f"mine_{index}": 50.0 for index in range(own)}
    (view,) = viewed(errors | mine)
    first, *rest = view.rows_to_draw()["algorithm"]
    assert first == "pogd" and set(rest) == others | set(mine)


@pytest.mark.parametrize(("worst", "warns"), [(1.2, False), (30.0, True)])
def test_warnings_follow_the_data(worst, warns):
    errors = {"pogd": 1.0, "pogd_tuned": [0.9] * 7 + [worst], "resolve_ahead": 0.5}
    cases, made, _ = study(errors)
    told = {"sweep": "told", "parameter": "algorithm.delay", "value": "1", "ratio_worst": worst}
    made["sweeps"] = made["summary"].query("algorithm == 'resolve_ahead'").assign(**told)
    page = text(cases, made)
    assert ("A tuned step size is not safe" in page) == warns
    assert ("Assuming the wrong delay is not safe" in page) == warns


def test_the_best_score_comes_with_its_reactive_energy():
    shared = dict.fromkeys(VOLTAGE.metrics, 0.0) | {"mean_overvoltage": 1e-4}
    shared["tap_steps"] = np.nan
    voltage = {
        "pogd": shared | {"score": 0.02, "reactive_energy": 11.0},
        "droop": shared | {"score": 0.01, "reactive_energy": 77.0},
    }
    page = text(*study({"pogd": 1.0, "droop": 5.0}, {"pogd": 2.0, "droop": 4.0}, voltage)[:2])
    assert "uses 11 kvarh. droop has the best voltage score." in page
    assert "It leaves 0.0001 p.u., curtails 0%, and uses 77 kvarh." in page
    assert "(kvarh) Distance from the true optimum (kW)" in page and " 77 5.4 " in page


def test_with_a_right_model_the_ratios_are_the_summary_s():
    noise = np.random.default_rng(0).lognormal(size=(3, SEEDS))
    (view,) = viewed(dict(zip(("pogd", "pogd_tuned", "psimbo"), noise, strict=True)))
    row = view.rows.set_index("algorithm").loc["psimbo"]
    assert all(row[column] == row[f"recorded_{column}"] for column in views.RECORDED_COLUMNS)


def test_a_stress_test_gets_advice_and_a_figure_even_with_failed_runs():
    errors = {"pogd": 1.0, "forecast": [0.1] * 7 + [np.nan], "adaptive": 0.5}
    cases, made, _ = study(errors, stress=True)
    assert "Deploy adaptive under conditions like those of site" in text(cases, made)
    ((name, figure),) = stress_plots.figures(cases, made["runs"], made["sweeps"])
    bars = sorted(line.get_xdata()[0] for line in figure.axes[0].lines)
    assert name == "stress_seeds" and bars == pytest.approx([0.135, 0.675, 1.35])


TREE = {"order": np.arange(3), "parents": np.arange(3) - 1}
PHASES = {"phases": np.ones(3, int), "upstream": np.arange(3) - 1, "kilometres": np.arange(3.0)}


@pytest.mark.parametrize("shape", [TREE, PHASES], ids=["balanced", "unbalanced"])
@pytest.mark.parametrize("limit", [1.05, np.inf])
def test_a_feeder_is_drawn_even_if_all_its_limits_are_left_out(shape, limit):
    cases, made, _ = study({"pogd": 1.0}, voltage={"pogd": dict.fromkeys(VOLTAGE.metrics, 0.0)})
    feeder = {"high": np.full(3, limit), "buses": 3, "own": np.array([2]), "seconds": 1, "seed": 0}
    run = {"highest_voltage": np.ones(10), "highest_loading": np.zeros(10), "bus_peaks": np.ones(3)}
    run |= {"sunniest_voltages": np.ones(3), "sunniest_share": 0.0}
    traces = {"site": feeder | shape, "site/pogd": run}
    summary, no_sweeps = made["voltage"], made["voltage"][:0].assign(parameter="", value="")
    rankings = results.rank(cases, made)
    figures = dict(voltage_plots.figures(cases, rankings, summary, no_sweeps, traces))
    assert style.render_figure(figures["voltage_feeder_site"], "png", dpi=20)
    (legend,) = figures["voltage_time_site"].legends
    assert ("limit" in [entry.get_text() for entry in legend.texts]) == np.isfinite(limit)

"""The table, the heat map, the report and the console show one ranking, in clean numbers and with
users' names as text. The runs are made up, and go through the stored tables."""

import html
import re
from collections import defaultdict

import numpy as np
import pytest
from helpers import report_of
from matplotlib.text import Text

from psimbo.analysis import formatting, latex, table_kinds, tables
from psimbo.paper import claims
from psimbo.pipeline.console import standings
from psimbo.pipeline.store import storage
from psimbo.problems.outputs import SWITCHING_METRICS
from psimbo.reporting import heat_maps, stress_plots, style, suite_plots
from psimbo.tasks import results
from psimbo.tasks.dispatch import plots
from psimbo.tasks.dispatch.tables import KIND as DISPATCH
from psimbo.tasks.voltage.tables import KIND as VOLTAGE

SEEDS = 6
KINDS = {"voltage": VOLTAGE, "stress": table_kinds.STRESS}
KINDS["dispatch"] = DISPATCH
USUAL = {name: 0.0 for kind in results.list_table_kinds() for name in kind.metrics}
USUAL |= dict.fromkeys(("optimum_error", "model_bias", *SWITCHING_METRICS), np.nan)
USUAL |= dict.fromkeys(("cumulative_error", "settled_error", "harm", "score", "mean_miss"), 1.0)
TASKS = [[], ["stress"], ["voltage"], ["voltage", "stress"], ["dispatch"]]


def stored_study(folder, flags, metrics, labels=None, values=()):
    """Return the cases and tables of one scenario, given each algorithm's metrics, or None if it
    fails. `values` are those of a sweep of the scenario."""
    about = {"scenario": "NA", "description": "<i>", "sampling": "synthetic", "steps": 10}
    about |= {flag: flag in flags for flag in KINDS} | {"seeds": [0, SEEDS], "twin_of": ""}
    about["has_rest_point"] = "dispatch" not in flags
    studies = [("main", "", ""), *(("sweep:1e3", "scenario", value) for value in values)]
    cases = [
        about
        | {"study": study, "parameter": parameter, "value": value, "knows": "gradient"}
        | {"algorithm": name, "label": (labels or {}).get(name, name)}
        for study, parameter, value in studies
        for name in metrics
    ]

    def records(case):
        own = metrics[case["algorithm"]]
        record = {"status": "error"} if own is None else USUAL | own | {"status": "ok"}
        curve = {"error": np.ones(10)} if own is not None else {}
        return ((seed, record | curve | {"detail": ""}) for seed in range(SEEDS))

    runs, curves = tables.gather(cases, records, results.list_table_kinds())
    summary = tables.summarise(runs, cases)
    made = {"summary": tables.main_study(summary), "sweeps": tables.sweeps(summary)}
    made["runs"] = tables.main_study(tables.select_runs(runs, cases))
    made["ablation"] = tables.ablation(summary)
    made["timings"] = made["summary"][["scenario", "algorithm"]].assign(microseconds_per_step=1.0)
    for name, kind in KINDS.items():
        own = tables.summarise(runs, cases, kind)
        made |= {name: tables.main_study(own), f"{name}_sweeps": tables.sweeps(own)}
        made[f"{name}_runs"] = tables.main_study(tables.select_runs(runs, cases, kind))
    for name, table in made.items():
        storage.write_table(folder / f"{name}.csv", table)
    return cases, {name: storage.read_table(folder / f"{name}.csv") for name in made}, curves


def page_of(cases, made):
    return report_of(cases, made, defaultdict(bytes))


def words_of(page):
    return " ".join(
        html.unescape(re.sub("<style.*</style>|<[^>]*>", " ", page, flags=re.S)).split()
    )


def outputs(cases, made):
    """Return the text of the LaTeX table, the console, the report and the heat map."""
    rankings = results.rank(cases, made)
    figure = heat_maps.draw_rankings(rankings, style.line_styles(cases))
    return {
        "latex": latex.write_tables(rankings, cases, made),
        "console": "\n".join(standings.list_leaders(rankings)),
        "report": words_of(page_of(cases, made)),
        "heat map": " ".join(
            [figure.get_suptitle(), *(t.get_text() for t in figure.axes[0].texts)]
        ),
    }


# `near` tracks best, and `frugal` has the best score and is nearest to the true optimum.
NEAR = {"cumulative_error": 0.25, "score": 0.8, "harm": 0.01}
FRUGAL = {"cumulative_error": 2.5, "score": 0.5, "harm": 0.01}


@pytest.mark.parametrize(
    ("flags", "wrong_model", "measure", "best", "ratio"),
    [
        ([], False, "cumulative tracking error", "near", "0.25"),
        ([], True, "distance from the true optimum", "frugal", "0.5"),
        (["stress"], True, "distance from the true optimum", "frugal", "0.5"),
        (["voltage"], True, "voltage score", "frugal", "0.5"),
        (["voltage", "stress"], False, "voltage score", "frugal", "0.5"),
        (["dispatch"], False, "dispatch score", "frugal", "0.5"),
    ],
)
def test_every_output_names_the_measure_and_the_same_winner(
    tmp_path, flags, wrong_model, measure, best, ratio
):
    metrics = {"pogd": {"score": 1.0}, "near": NEAR, "frugal": FRUGAL}
    if wrong_model:
        metrics = {name: own | {"optimum_error": own["score"]} for name, own in metrics.items()}
    shown = outputs(*stored_study(tmp_path, flags, metrics)[:2])
    assert all(measure in text.lower() for text in shown.values())
    assert re.search(rf"NA & {best} & {ratio} & .* & 6/6 & 0 & 1 \\\\", shown["latex"])
    assert f"NA  {best} {ratio}" in shown["console"]
    assert f" {float(ratio):.2f} " in shown["heat map"]
    assert set(re.findall(r"(?<!\S)(\d) (pogd|near|frugal) ", shown["report"])) >= {("1", best)}
    if "stress" in flags:
        assert f"Deploy {best} " in shown["report"]
    elif flags:
        assert f"{best} has the best {measure}" in shown["report"]


@pytest.mark.parametrize(
    ("flags", "flaw"),
    [
        (["voltage", "stress"], {"peak": 0.006}),
        (["voltage", "stress"], {"harm": 0.2}),
        (["dispatch"], {"violation_time": 0.02}),
    ],
)
def test_unsafe_and_failed_controllers_come_last_and_equal_ones_tie(tmp_path, flags, flaw):
    metrics = {"pogd": flaw, "broken": None, "risky": FRUGAL | flaw, "near": NEAR, "same": NEAR}
    cases, made, _ = stored_study(tmp_path, flags, metrics)
    (found,) = results.rank(cases, made)
    wanted = [("near", 1), ("same", 1), ("risky", 3), ("pogd", 4), ("broken", 5)]
    assert list(found.rows["rank"].items()) == wanted
    shown = outputs(cases, made)
    assert r"risky$^\dagger$" in shown["latex"] and "0.50†" in shown["heat map"]
    assert re.search(r"risky 0.5 \(unsafe\)", shown["console"])


UNCLEAN = re.compile(
    r"(?<![a-zA-Z])(?:nan|NaN|inf|None)(?![a-zA-Z])|e-(?:1[3-9]|[2-9]\d)|[-+]0(?:\.0+)?(?![.\d])"
)


@pytest.mark.parametrize("flags", TASKS, ids=str)
@pytest.mark.parametrize("baseline", ["usual", "failed", "dust"])
def test_no_output_prints_nan_or_rounding_error(tmp_path, flags, baseline):
    metrics = {"usual": {}, "failed": None, "dust": dict.fromkeys(USUAL, 1.6e-57)}
    metrics |= {"negative": dict.fromkeys(USUAL, -3e-17), "unknown": dict.fromkeys(USUAL, np.nan)}
    metrics["pogd"] = metrics.pop(baseline)
    cases, made, _ = stored_study(tmp_path, flags, metrics)
    for name, text in outputs(cases, made).items():
        assert not UNCLEAN.findall(text), (name, re.findall(f".{{40}}(?:{UNCLEAN.pattern})", text))


def test_the_claims_give_no_nan_for_runs_that_failed():
    details = " ".join(claims.judge([{"psimbo": {}, "pcbw": {}}])["detail"])
    assert "PCBW –" in details and not UNCLEAN.search(details)


@pytest.mark.parametrize(
    ("value", "wanted"),
    [
        (None, ["–"] * 4),
        (np.nan, ["–"] * 4),
        (np.inf, ["∞"] * 4),
        (-np.inf, ["-∞"] * 4),
        (-0.0, ["0", "0", "0%", "0.00"]),
        (-1.6e-57, ["0", "0", "0%", "0.00"]),
        (-0.00123, ["-0.00123", "-1,230", "-0.12%", "0.00"]),
        (0.4567, ["0.457", "456,700", "46%", "+0.46"]),
    ],
)
def test_each_format(value, wanted):
    found = [formatting.number(value), formatting.rough(value, 1e6), formatting.percent(value)]
    assert [*found, formatting.fixed(value, 2, signed=True)] == wanted


NAMES = ["+20% load", "$a_$", "NA", "1e3", "inf", "=x", "'=x", "_hidden", "<b>", r"\alpha\$", "Süd"]
LABEL = r"_mine $\frac$ <b>"


@pytest.mark.parametrize("flags", [["stress"], ["dispatch"]], ids=str)
def test_any_name_stays_text_in_figures_and_pages(tmp_path, flags):
    metrics = {"pogd": {}, "007": NEAR}
    cases, made, curves = stored_study(tmp_path, flags, metrics, {"007": LABEL}, NAMES)
    rankings = results.rank(cases, made)
    if flags == ["dispatch"]:
        drawn = plots.figures(cases, rankings, made["dispatch"], made["dispatch_sweeps"], {})
        figures = [dict(drawn)["dispatch.1e3"]]
    else:
        drawn = stress_plots.figures(cases, made["stress_runs"], made["stress_sweeps"])
        figures = [dict(drawn)["faults_1e3"]]
        sweeps = made["sweeps"].assign(parameter="scenario.load.columns")
        own = (made["summary"], made["runs"], curves, sweeps, made["ablation"])
        figures.append(dict(suite_plots.figures(cases, rankings, *own))["sweep_1e3"])
    for figure in figures:
        style.render_figure(figure, "png", dpi=20)  # matplotlib fails here on broken mathematics
        texts = " ".join(text.get_text() for text in figure.findobj(Text)).replace(r"\$", "$")
        assert [name for name in (*NAMES, LABEL) if name not in texts] == []
    page = page_of(cases, made)
    assert LABEL in words_of(page) and LABEL not in page and "<i>" not in page


def test_latex_prints_any_text_as_it_is():
    wanted = r"\textbackslash{}\$a\_\$ \&\#\% \{\textasciicircum{}\} \textless{}b a-{}-b"
    assert latex.escape(r"\$a_$ &#% {^} <b a--b") == wanted

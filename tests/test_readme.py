"""The headline findings are those of the recorded tables."""

import re
from functools import cache

import pandas as pd
import pytest
from helpers import ROOT

README = (ROOT / "README.md").read_text("utf-8")
RESULTS = (ROOT / "docs/results.md").read_text("utf-8")
SOLVERS = {
    "pogd_tuned": "one gradient a step | POGD, tuned per scenario",
    "pcbw": "| PCBW",
    "psimbo": "| P-SIMBO",
    "psimbo_aw": "| `psimbo_aw` (ours)",
    "forecast": "| `forecast` (ours)",
    "resolve": "also a model | `resolve`",
    "resolve_ahead": "| `resolve_ahead` (ours)",
    "prediction_correction": "the cost itself | prediction-correction",
}


@cache
def table(name):
    path = ROOT / "results/expected" / name
    return pd.read_csv(path).set_index(["scenario", "algorithm"]).sort_index()


def stress(scenario, algorithm="adaptive"):
    return table("stress/stress.csv").loc[scenario, algorithm]


def suite(scenario, algorithm):
    return table("default/summary.csv").loc[scenario, algorithm]


def deployment():
    for name in ("adaptive", "pogd", "droop_shifted", "droop"):
        row = stress("stress_mv", name)
        yield f"peaks {row.peak:.4f} p.u. over the limit and curtails {row.curtailed_share:.1%}"
    yield f"peaks {stress('stress_blind').peak:.4f} p.u. over, once its first minute"
    for name in ("adaptive", "pogd"):
        yield f"{stress('field', name).harm:.2f} kW from the optimum"
    for name in ("adaptive", "adaptive_balanced", "pogd_balanced"):
        row = table("unbalanced/voltage.csv").loc["unbalanced_drawn", name]
        yield f"curtails {row.curtailed_share:.1%}"
    for name in ("forecast", "pcbw", "psimbo"):
        yield f"has {suite('paper', name).ratio:.2f}"
    for name in ("adaptive", "integral_lead", "pogd_beta", "pcbw"):
        row = table("dispatch/dispatch.csv").loc["dispatch_mv", name]
        yield f"misses by {row.mean_miss:.1f} kW and curtails {row.curtailed_share:.1%}"


def solvers():
    yield f"medians over {suite('paper', 'pogd').runs} seeds"
    for name, label in SOLVERS.items():
        ratios = (suite(s, name).ratio for s in ("paper", "delayed", "lossy", "sun_1s"))
        field = table("default/runs.csv").loc["field"].set_index("seed", append=True)
        true = (field["optimum_error"][name] / field["optimum_error"]["pogd"]).median()
        yield f"| {label} | {' | '.join(f'{ratio:.2f}' for ratio in (*ratios, true))} |"
    plain, auto, tuned = (suite("delayed_unknown", n) for n in ("pogd", "pogd_auto", "pogd_tuned"))
    yield f"POGD is {plain.settled_error:.1f} kW off"
    yield f"{auto.settled_error:.3f} kW off"
    yield f"{tuned.settled_error:.3f} kW at {tuned.picked.partition('=')[2]} of the default"
    yield f"miss the reference by {suite('paper', 'pogd').settled_pcc_error:.0f} kW"


@pytest.mark.parametrize(
    ("page", "heading", "phrases"),
    [(README, "What to deploy", deployment), (RESULTS, "The solvers at a glance", solvers)],
    ids=["deployment", "solvers"],
)
def test_every_figure_of_the_findings_is_recorded(page, heading, phrases):
    text = " ".join(page.partition(f"## {heading}")[2].partition("\n## ")[0].split())
    for phrase in phrases():
        assert phrase in text
        text = text.replace(phrase, "", 1)
    assert not re.findall(r".{20}(?<![\w⁻])\d.{10}", text.replace("10⁻⁶", ""))


def test_its_verdicts_are_the_recorded_ones():
    verdicts = pd.read_csv(ROOT / "results/expected/default/claims.csv")["verdict"]
    counts = verdicts.value_counts()[["reproduced", "not reproduced", "inconclusive"]]
    words = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
    assert "{} reproduce, {} do not, and {} is".format(*(words[n] for n in counts)) in README

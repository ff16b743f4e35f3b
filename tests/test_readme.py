"""The README's findings are those of the recorded tables."""

import re
from functools import cache

import pandas as pd
from helpers import ROOT

README = (ROOT / "README.md").read_text("utf-8")
CONTROLLERS = {
    "no_control": "no control",
    "droop": "IEEE 1547 droop",
    "droop_shifted": "droop, with shifted curves",
    "pogd": "POGD",
    "resolve_ahead": "`resolve_ahead` (ours)",
    "filtered": "a filter and real caps, `filtered`",
    "adaptive_fixed": "`adaptive` (ours), `learn=False`",
    "adaptive": "`adaptive`",
}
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
    yield "33-bus feeder"
    yield f"{stress('stress_mv').runs} drawn loops"
    for name, label in CONTROLLERS.items():
        row = stress("stress_mv", name)
        yield (
            f"| {label} | {1e6 * row.harm:,.0f} | {row.peak:.4f} | {row.curtailed_share:.1%} | "
            f"{row.reactive_energy:.0f} |"
        )
    more = stress("stress_mv", "adaptive_fixed").curtailed_share_more
    yield f"{100 * more:.1f} points more than POGD"
    blind, sky, field = stress("stress_blind"), stress("stress_sky"), stress("field")
    yield f"peak of {blind.peak:.4f} p.u., and {blind.start_peak:.4f} in its first minute"
    yield f"{field.harm:.2f} kW from the optimum, and POGD {stress('field', 'pogd').harm:.2f} kW"
    yield f"`resolve_ahead` leaves {stress('field', 'resolve_ahead').harm:.2f} kW"
    yield f"{100 * sky.curtailed_share_more:.1f} points more than POGD, and peaks at {sky.peak:.3f}"
    drawn = stress("stress_field")
    yield f"{field.worse_than_pogd:.0%} of the seeds, or {drawn.worse_than_pogd:.0%} in drawn loops"
    yield f"up to {drawn.ratio_worst:.1f} times"


def dispatch():
    for name in ("integral_lead", "adaptive", "pogd_beta", "pcbw"):
        row = table("dispatch/dispatch.csv").loc["dispatch_mv", name]
        yield f"misses by {row.mean_miss:.1f} kW and curtails {row.curtailed_share:.1%}"
    sweeps = table("dispatch/dispatch_sweeps.csv").loc["dispatch_mv"]
    offered = sweeps[(sweeps["sweep"] == "capacity") & sweeps["offered"]]
    most = offered.groupby("algorithm")["value"].max()
    yield f"{most['adaptive']:,.0f} kW against {most['integral_lead']:,.0f}"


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


def test_every_figure_of_the_findings_is_recorded():
    text = " ".join(README[README.index("## What to deploy") : README.index("## Limits")].split())
    for phrase in (*deployment(), *dispatch(), *solvers()):
        assert phrase in text
        text = text.replace(phrase, "")
    assert not re.findall(r".{20}(?<![\w⁻])\d.{10}", text.replace("10⁻⁶", ""))


def test_its_verdicts_are_the_recorded_ones():
    verdicts = pd.read_csv(ROOT / "results/expected/default/claims.csv")["verdict"]
    counts = verdicts.value_counts()[["reproduced", "not reproduced", "inconclusive"]]
    words = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
    assert "{} reproduce, {} do not, and {} is".format(*(words[n] for n in counts)) in README

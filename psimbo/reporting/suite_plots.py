"""The suite's figures: each scenario's curves, the sweeps and the ablation."""

import textwrap
from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.analysis.tables import Curves
from psimbo.reporting import heat_maps, panels, style, views

FROM_REST = "from the wrong model's point of rest"
# While no limit binds the error falls to 0. The axis ends at this share of POGD's mean error.
DEEPEST = 1e-3


def figures(
    cases: list[CaseInfo],
    rankings: list[Ranking],
    summary: pd.DataFrame,
    runs: pd.DataFrame,
    curves: Curves,
    sweeps: pd.DataFrame,
    ablation: pd.DataFrame,
) -> Iterator[tuple[str, Figure]]:
    """Each figure with its name, one at a time."""
    looks = style.looks(cases)
    shown = views.list_views(cases, rankings, summary, runs)
    for view in shown:
        yield f"scenario_{view.name}", _curves(view, curves, looks)

    for name, sweep in sweeps[sweeps["parameter"] != "scenario"].groupby("sweep"):
        figure = style.figure(4.5, 3.3, size=9.0)
        ax = figure.subplots()
        panels.sweep(ax, sweep, looks)
        parts = [f"{name} on {sweep['scenario'].iloc[0]}"]
        parts += sorted({text for text in sweep["sampling"] if text != "synthetic"})
        parts += [FROM_REST] * bool(sweep["optimum_error"].notna().any())
        ax.set_title(textwrap.fill(", ".join(parts), 55))
        panels.legend(figure, ax, 2, "lower")
        yield f"sweep_{name}", figure

    if len(ablation):
        ablated = [view for view in shown if view.name in set(ablation["scenario"])]
        labels = {view.name: _title(view, "\n") for view in ablated}
        variants = dict.fromkeys(case["value"] for case in cases if case["study"] == "ablation")
        yield "ablation", heat_maps.draw_ablation(ablation, labels, list(variants))


def _title(view: views.View, separator: str) -> str:
    """With what sets the view's figures apart from the others'."""
    notes = [view.case["sampling"]] * (view.case["sampling"] != "synthetic")
    notes += [FROM_REST] * view.wrong_model
    return separator.join([view.title, ", ".join(notes)]) if notes else view.title


def _curves(view: views.View, curves: Curves, looks: panels.Looks) -> Figure:
    figure = style.figure(9.0, 3.7, size=9.0)
    left, right = figure.subplots(1, 2)
    pogd = view.baselines["pogd"]
    # Dashed and on top, so that a solver that equals it shows through.
    dashed = {pogd["algorithm"]: looks["pogd"] | {"ls": (0, (3, 2)), "zorder": 3}}
    panels.bands(left, right, curves, view.leading(), looks | dashed, sparing=True)
    left.set(xlabel="step")
    if view.case["voltage"] and (bottom := DEEPEST * pogd["settled_error"]) > left.get_ylim()[0]:
        left.set_ylim(bottom, 2.0 * left.dataLim.ymax)
    if view.wrong_model and pogd["model_bias"] > 0.0:
        label = "the true optimum's mean distance"
        left.axhline(pogd["model_bias"], color="#777777", ls=":", label=label)
    figure.suptitle(_title(view, ", "))
    panels.legend(figure, left, 4 if view.wrong_model else 3, "lower")
    return figure

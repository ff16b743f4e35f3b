"""Draw the figures of the tracking error: each scenario's curves, the sweeps and the ablation."""

import textwrap
from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.analysis.tables import Curves
from psimbo.reporting import heat_maps, panels, style, views
from psimbo.reporting.style import LineStyles

WRONG_MODEL_NOTE = "measured from the wrong model's equilibrium"
# The bottom of the logarithmic axis in a voltage scenario, as a fraction of POGD's mean error. The
# axis needs a bottom because the error falls to 0 while no limit binds.
AXIS_BOTTOM_SHARE = 1e-3


def figures(
    cases: list[CaseInfo],
    rankings: list[Ranking],
    summary: pd.DataFrame,
    runs: pd.DataFrame,
    curves: Curves,
    sweeps: pd.DataFrame,
    ablation: pd.DataFrame,
) -> Iterator[tuple[str, Figure]]:
    """Yield the figures one at a time, each with the name of its file."""
    styles = style.line_styles(cases)
    all_views = views.list_views(cases, rankings, summary, runs)
    for view in all_views:
        yield f"scenario_{view.name}", _draw_error_curves(view, curves, styles)

    for name, sweep in sweeps[sweeps["parameter"] != "scenario"].groupby("sweep"):
        yield f"sweep_{name}", _draw_sweep(name, sweep, styles)

    if len(ablation):
        ablated = [view for view in all_views if view.name in set(ablation["scenario"])]
        labels = {view.name: _title_with_notes(view, "\n") for view in ablated}
        variants = dict.fromkeys(case["value"] for case in cases if case["study"] == "ablation")
        yield "ablation", heat_maps.draw_ablation(ablation, labels, list(variants))


def _title_with_notes(view: views.ScenarioView, separator: str) -> str:
    """Return the view's title, with notes on measured data and a wrong model where they apply."""
    notes = [view.case["sampling"]] * (view.case["sampling"] != "synthetic")
    notes += [WRONG_MODEL_NOTE] * view.wrong_model
    return separator.join([view.title, ", ".join(notes)]) if notes else view.title


def _draw_error_curves(view: views.ScenarioView, curves: Curves, styles: LineStyles) -> Figure:
    """Draw one scenario's tracking error on the left, and its cumulative error on the right."""
    figure = style.new_figure(9.0, 3.7, font_size=9.0)
    left, right = figure.subplots(1, 2)
    pogd = view.baselines["pogd"]
    # POGD is dashed and on top, so that a solver with an identical curve shows through.
    styles = styles | {pogd["algorithm"]: styles["pogd"] | {"ls": (0, (3, 2)), "zorder": 3}}
    panels.draw_error_bands(left, right, curves, view.rows_to_draw(), styles, skip_overlapping=True)
    left.set(xlabel="step")
    bottom = AXIS_BOTTOM_SHARE * pogd["settled_error"]
    if view.case["voltage"] and bottom > left.get_ylim()[0]:
        left.set_ylim(bottom, 2.0 * left.dataLim.ymax)
    if view.wrong_model and pogd["model_bias"] > 0.0:
        label = "true optimum (mean distance)"
        left.axhline(pogd["model_bias"], color="#777777", ls=":", label=label)
    figure.suptitle(_title_with_notes(view, ", "))
    panels.add_legend(figure, left, 4 if view.wrong_model else 3, "lower")
    return figure


def _draw_sweep(name: str, rows: pd.DataFrame, styles: LineStyles) -> Figure:
    """Draw the ratios to POGD in the sweep with this name."""
    figure = style.new_figure(4.5, 3.3, font_size=9.0)
    ax = figure.subplots()
    panels.draw_sweep(ax, rows, styles)
    title_parts = [f"Sweep of {name} on {rows['scenario'].iloc[0]}"]
    title_parts += sorted({text for text in rows["sampling"] if text != "synthetic"})
    title_parts += [WRONG_MODEL_NOTE] * bool(rows["optimum_error"].notna().any())
    ax.set_title(textwrap.fill(", ".join(title_parts), 52))
    panels.add_legend(figure, ax, 2, "lower")
    return figure

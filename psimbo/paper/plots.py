"""Draw the paper's Figures 3 to 5, and two figures that are not in the paper.

One shows how the errors spread over the seeds. The other shows a sweep of ω₀, the frequency of
PCBW's internal model.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from psimbo.analysis.tables import Curves
from psimbo.arrays import Array, stretches
from psimbo.problems.instance import Instance
from psimbo.reporting import panels, style
from psimbo.reporting.style import LineStyles

PAPER_ALGORITHMS = ("pogd", "pcbw", "psimbo")  # the algorithms that the paper's figures compare
# The colour and the line style for each of the two points of common coupling (PCCs).
PCC_LINES = (("#332288", "-"), ("#999933", "--"))


def draw_single_seed(
    instance: Instance, runs: dict[str, dict[str, Array]], seed: int, styles: LineStyles
) -> dict[str, Figure]:
    """Return Figures 3 to 5, keyed by file name, from one seed's stored runs."""
    return {
        "fig3_pcc_signals": _draw_pcc_signals(instance),
        "fig4_tracking_error": _draw_errors(instance, runs, styles, seed, cumulative=False),
        "fig5_cumulative_error": _draw_errors(instance, runs, styles, seed, cumulative=True),
    }


def draw_all_seeds(
    summary: pd.DataFrame, curves: Curves, omega0: pd.DataFrame, styles: LineStyles
) -> dict[str, Figure]:
    """Return the two figures that summarise all seeds, keyed by file name.

    `omega0` is the table of results from the sweep of ω₀.
    """
    return {
        "fig6_spread_over_seeds": _draw_spread(summary, curves, styles),
        "fig7_omega0_sweep": _draw_omega0_sweep(omega0, styles),
    }


def _draw_pcc_signals(instance: Instance) -> Figure:
    """Draw the reference and the uncontrollable load at the PCCs, as in the paper's Figure 3."""
    figure = style.new_figure(style.COLUMN_WIDTH, 2.7)
    top, bottom = figure.subplots(2, sharex=True)
    assert instance.pcc
    for pcc, (colour, dashes) in zip(range(len(instance.pcc.J)), PCC_LINES, strict=False):
        top.plot(instance.pcc.reference[:, pcc], dashes, color=colour, label=f"PCC {pcc + 1}")
        bottom.plot(instance.uncontrolled()[:, pcc], dashes, color=colour)
    top.set(ylabel=r"reference $y_{k,\mathrm{ref}}$", xlim=(0, instance.steps))
    bottom.set(ylabel="load $Hw_k$", xlabel="step $k$")
    figure.align_ylabels()
    panels.add_legend(figure, top, 2)
    return figure


def _draw_errors(
    instance: Instance,
    runs: dict[str, dict[str, Array]],
    styles: LineStyles,
    seed: int,
    cumulative: bool,
) -> Figure:
    """Draw the tracking error as in the paper's Figure 4, or its cumulative sum as in Figure 5."""
    figure = style.new_figure(style.COLUMN_WIDTH, 2.7)
    ax = figure.subplots()
    for name, record in runs.items():
        error = record.get("error", np.full(instance.steps, np.nan))  # a failed run has no curve
        values = np.cumsum(error) if cumulative else np.maximum(error, panels.SMALLEST_ERROR)
        ax.plot(
            values, lw=1.1 if cumulative else 0.7, zorder=3 if name == "pogd" else 2, **styles[name]
        )
    for index, step in enumerate(instance.switches):
        ax.axvline(step, color="0.4", ls=":", lw=0.7, label=None if index else "preference switch")
    in_phase_1 = runs["psimbo"].get("phase", np.zeros(instance.steps)) == 1
    for index, (start, stop) in enumerate(stretches(in_phase_1)):
        label = None if index else "P-SIMBO in phase 1"
        ax.axvspan(start, stop, color=styles["psimbo"]["color"], alpha=0.13, lw=0, label=label)
    ax.set(xlabel=f"step $k$ (seed {seed})", xlim=(0, instance.steps))
    if cumulative:
        ax.set(ylabel=r"$\sum_{i \leq k} \Vert x_i - x_{*,i} \Vert$", ylim=(0, None))
    else:
        ax.set(ylabel=r"$\Vert x_k - x_{*,k} \Vert$", yscale="log")
    panels.add_legend(figure, ax, 2)
    return figure


def _draw_spread(summary: pd.DataFrame, curves: Curves, styles: LineStyles) -> Figure:
    """Draw the tracking error and its cumulative sum, as medians and quartiles over the seeds."""
    names = style.sort_algorithms([*PAPER_ALGORITHMS, "pcbw_literal"])
    summary = summary.set_index("algorithm", drop=False).loc[names]
    figure = style.new_figure(style.COLUMN_WIDTH, 4.0)
    top, bottom = figure.subplots(2, sharex=True)
    panels.draw_error_bands(top, bottom, curves, summary, styles)
    top.set(ylabel="tracking error")  # the paper names no unit
    bottom.set(xlabel=f"step $k$ (median and quartiles of {style.seeds(summary['runs'].iloc[0])})")
    bottom.set(ylabel="cumulative error")
    figure.align_ylabels()
    panels.add_legend(figure, top, 2)
    return figure


def _draw_omega0_sweep(rows: pd.DataFrame, styles: LineStyles) -> Figure:
    """Draw PCBW's cumulative error relative to POGD's, against ω₀ of the paper's equation (23)."""
    figure = style.new_figure(style.COLUMN_WIDTH, 2.4)
    ax = figure.subplots()
    panels.draw_sweep(ax, rows, styles)
    placement: dict[str, Any] = {
        "transform": ax.get_xaxis_transform(),
        "ha": "right",
        "va": "center",
    }
    for omega0, text in ((0.0025, "frequency of the load"), (10.0, "value in the paper")):
        ax.axvline(omega0, color="0.4", ls=":", lw=0.7)
        ax.text(0.9 * omega0, 0.55, text, rotation=90, size=7, **placement)
    statistic = "median and 95% interval" if rows["ratio_low"].notna().any() else "median"
    ax.set_xlabel(rf"$\omega_0$ ({statistic} of {style.seeds(rows['runs'].iloc[0])})")
    panels.add_legend(figure, ax, 2)
    return figure

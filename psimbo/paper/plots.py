"""Figures 3 to 5 on the first seed, the spread over seeds, and the sweep of ω₀."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from psimbo.analysis.tables import Curves
from psimbo.arrays import Array, stretches
from psimbo.problems.instance import Instance
from psimbo.reporting import panels, style

SHOWN = ("pogd", "pcbw", "psimbo")


def of_one_seed(
    instance: Instance, runs: dict[str, dict[str, Array]], seed: int, looks: panels.Looks
) -> dict[str, Figure]:
    """`runs` holds those of SHOWN."""
    return {
        "fig3_pcc_signals": _signals(instance),
        "fig4_tracking_error": _errors(instance, runs, looks, seed, cumulative=False),
        "fig5_cumulative_error": _errors(instance, runs, looks, seed, cumulative=True),
    }


def of_all_seeds(
    summary: pd.DataFrame, curves: Curves, omega0: pd.DataFrame, looks: panels.Looks
) -> dict[str, Figure]:
    return {
        "fig6_spread_over_seeds": _spread(summary, curves, looks),
        "fig7_omega0_sweep": _omega0(omega0, looks),
    }


def _signals(instance: Instance) -> Figure:
    figure = style.figure(style.COLUMN, 2.7)
    top, bottom = figure.subplots(2, sharex=True)
    assert instance.pcc
    for pcc, (colour, dashes) in zip(
        range(len(instance.pcc.J)), (("#332288", "-"), ("#999933", "--")), strict=False
    ):
        top.plot(instance.pcc.reference[:, pcc], dashes, color=colour, label=f"PCC {pcc + 1}")
        bottom.plot(instance.uncontrolled()[:, pcc], dashes, color=colour)
    top.set(ylabel=r"reference $y_{k,\mathrm{ref}}$", xlim=(0, instance.steps))
    bottom.set(ylabel="load $Hw_k$", xlabel="step $k$")
    figure.align_ylabels()
    panels.legend(figure, top, 2)
    return figure


def _errors(
    instance: Instance,
    runs: dict[str, dict[str, Array]],
    looks: panels.Looks,
    seed: int,
    cumulative: bool,
) -> Figure:
    figure = style.figure(style.COLUMN, 2.7)
    ax = figure.subplots()
    for name, record in runs.items():
        error = record.get("error", np.full(instance.steps, np.nan))
        values = np.cumsum(error) if cumulative else np.maximum(error, panels.SMALLEST)
        ax.plot(
            values, lw=1.1 if cumulative else 0.7, zorder=3 if name == "pogd" else 2, **looks[name]
        )
    for index, step in enumerate(instance.switches):
        ax.axvline(step, color="0.4", ls=":", lw=0.7, label=None if index else "preference switch")
    first = runs["psimbo"].get("phase", np.zeros(instance.steps)) == 1
    for index, (start, stop) in enumerate(stretches(first)):
        label = None if index else "P-SIMBO in phase 1"
        ax.axvspan(start, stop, color=looks["psimbo"]["color"], alpha=0.13, lw=0, label=label)
    ax.set(xlabel=f"step $k$ (seed {seed})", xlim=(0, instance.steps))
    if cumulative:
        ax.set(ylabel=r"$\sum_{i \leq k} \Vert x_i - x_{*,i} \Vert$", ylim=(0, None))
    else:
        ax.set(ylabel=r"$\Vert x_k - x_{*,k} \Vert$", yscale="log")
    panels.legend(figure, ax, 2)
    return figure


def _spread(summary: pd.DataFrame, curves: Curves, looks: panels.Looks) -> Figure:
    summary = summary.set_index("algorithm", drop=False).loc[
        style.ordered([*SHOWN, "pcbw_literal"])
    ]
    figure = style.figure(style.COLUMN, 4.0)
    top, bottom = figure.subplots(2, sharex=True)
    panels.bands(top, bottom, curves, summary, looks)
    bottom.set(xlabel=f"step $k$ (median and quartiles of {summary['runs'].iloc[0]} seeds)")
    bottom.set(ylabel="cumulative error")
    figure.align_ylabels()
    panels.legend(figure, top, 2)
    return figure


def _omega0(rows: pd.DataFrame, looks: panels.Looks) -> Figure:
    figure = style.figure(style.COLUMN, 2.4)
    ax = figure.subplots()
    panels.sweep(ax, rows, looks)
    for value, text in ((0.0025, "matches the load"), (10.0, "as printed")):
        ax.axvline(value, color="0.4", ls=":", lw=0.7)
        place: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "ha": "right",
            "va": "center",
        }
        ax.text(0.9 * value, 0.55, text, rotation=90, size=7, **place)
    shown = "median and 95% interval" if rows["ratio_low"].notna().any() else "median"
    ax.set_xlabel(rf"$\omega_0$ ({shown} of {rows['runs'].iloc[0]} seeds)")
    panels.legend(figure, ax, 2)
    return figure

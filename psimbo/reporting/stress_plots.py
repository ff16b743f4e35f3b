"""Draw the figures of the stress tests: the harm on every seed, and the harm under each fault.

A fault is an imperfection of the control loop, such as delay. A stress test sweeps the faults or
draws them at random. The harm of a run is its mean violation of the voltage and loading limits. In
a scenario without such limits, the harm is the mean distance from the true optimum.
"""

import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from psimbo.analysis import formatting
from psimbo.analysis.table_kinds import UNCONTROLLED, CaseInfo
from psimbo.reporting import style
from psimbo.reporting.deployment import sort_by_simplicity
from psimbo.reporting.style import LineStyles


class HarmAxis(NamedTuple):
    """How the harm is shown on a logarithmic scale."""

    label: str
    scale: float  # converts the tables' unit to the label's unit
    smallest: float  # in the label's unit; any smaller harm is drawn at this value


VIOLATION_AXIS = HarmAxis("mean violation (10⁻⁶ p.u.)", 1e6, 1.0)
DISTANCE_AXIS = HarmAxis("distance from the true optimum (kW)", 1.0, 0.01)
COLOUR_DECADES = 3.0  # a cell is white if its harm is this many decades below the largest harm


def figures(
    cases: list[CaseInfo], runs: pd.DataFrame, sweeps: pd.DataFrame
) -> Iterator[tuple[str, Figure]]:
    """Yield (file name, figure) for one plot of all seeds, and for each sweep of faults."""
    styles, stress_cases = style.line_styles(cases), [case for case in cases if case["stress"]]
    has_limits = {c["scenario"]: c["voltage"] for c in stress_cases if c["study"] == "main"}
    if has_limits:
        yield "stress_seeds", _draw_seeds(has_limits, runs, styles)
    for name, rows in sweeps[sweeps["parameter"] == "scenario"].groupby("sweep"):
        sweep_cases = [case for case in stress_cases if case["study"] == f"sweep:{name}"]
        faults = list(dict.fromkeys(case["value"] for case in sweep_cases))
        yield f"faults_{name}", _draw_faults(rows, faults, sweep_cases[0]["voltage"], styles)


def _draw_seeds(has_limits: dict[str, bool], runs: pd.DataFrame, styles: LineStyles) -> Figure:
    """Draw a panel for each scenario in `has_limits`, with a row of dots for each controller."""
    names, columns = sort_by_simplicity(runs["algorithm"]), min(len(has_limits), 4)
    rows = -(-len(has_limits) // columns)
    width, height = 2.4 + 2.1 * max(columns, 2), 0.65 + rows * (0.9 + 0.17 * len(names))
    figure = style.new_figure(width, height, font_size=9.0)
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, scenario in zip(axes, has_limits, strict=False):
        axis = VIOLATION_AXIS if has_limits[scenario] else DISTANCE_AXIS
        _draw_seed_panel(ax, runs[runs["scenario"] == scenario], names, axis, styles)
        ax.set_title(scenario)
    for ax in axes[len(has_limits) :]:
        ax.remove()
    axes[0].set_yticks(range(len(names)), [styles[name]["label"] for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    figure.suptitle(
        "Each dot is one seed, and the bar marks the median.\n"
        "Values below the range of an axis are drawn at its left edge."
    )
    return figure


def _draw_seed_panel(
    ax: Axes, runs: pd.DataFrame, names: list[str], axis: HarmAxis, styles: LineStyles
) -> None:
    """Draw one scenario's runs as dots, in the row that each controller has in `names`."""
    for name, controller_runs in runs.groupby("algorithm"):
        harms = (axis.scale * controller_runs["harm"]).clip(lower=axis.smallest)
        row = names.index(name)
        offsets = np.linspace(-0.22, 0.22, len(harms)) * (len(harms) > 1)  # separates equal dots
        ax.scatter(harms, row + offsets, 7, styles[name]["color"], alpha=0.7, lw=0)
        ax.plot([harms.fillna(np.inf).median()] * 2, [row - 0.4, row + 0.4], "k", lw=1.3)
    ax.set(xscale="log", xlabel=textwrap.fill(axis.label, 28), xlim=(0.6 * axis.smallest, None))
    ax.minorticks_off()
    ax.grid(axis="x", alpha=0.3)


def _draw_faults(
    rows: pd.DataFrame, faults: list[str], has_limits: bool, styles: LineStyles
) -> Figure:
    """Draw a heat map of the harm on each controller's worst seed under each fault."""
    axis = VIOLATION_AXIS if has_limits else DISTANCE_AXIS
    names = sort_by_simplicity(rows["algorithm"])
    harms, share_worse_than_uncontrolled = (
        rows.pivot(index="value", columns="algorithm", values=column).loc[faults, names]
        for column in ("harm_worst", f"worse_than_{UNCONTROLLED}")
    )
    harms = axis.scale * harms
    shades = np.log10(harms.clip(lower=axis.smallest).replace(np.inf, np.nan))
    darkest = np.nan_to_num(shades.max().max())
    width, height = max(2.4 + 0.75 * len(names), 9.0), 2.2 + 0.3 * len(faults)
    figure = style.new_figure(width, height, font_size=9.0)
    ax = figure.subplots()
    sns.heatmap(
        shades.fillna(darkest),
        annot=harms.map(lambda harm: _format_cell(harm, has_limits)),
        fmt="",
        cmap="OrRd",
        vmin=max(shades.min().min(), darkest - COLOUR_DECADES) - 0.1,
        vmax=darkest + 0.5,
        linewidths=1.0,
        xticklabels=False,  # seaborn would draw the user's names before they are escaped
        yticklabels=False,
        cbar=False,
        ax=ax,
    )
    for row, column in np.argwhere(share_worse_than_uncontrolled.to_numpy() > 0.0):
        corner = (column + 0.04, row + 0.07)
        ax.add_patch(Rectangle(corner, 0.92, 0.86, fill=False, ec="black", lw=2.0))
    labels = [styles[name]["label"] for name in names]
    ax.set_xticks(np.arange(len(names)) + 0.5, labels, rotation=25, ha="right")
    ax.set_yticks(np.arange(len(faults)) + 0.5, list(map(style.escape, faults)), rotation=0)
    ax.set(xlabel="", ylabel="")
    ax.tick_params(length=0)
    worse = "has a higher mean or peak violation" if has_limits else "is farther from the optimum"
    figure.suptitle(
        f"{rows['scenario'].iloc[0]}: {axis.label} on the worst of "
        f"{style.seeds(rows['runs'].max())}\n"
        f"A frame means that at least one seed {worse} than without control."
    )
    return figure


def _format_cell(harm: float, has_limits: bool) -> str:
    if not np.isfinite(harm):
        return "failed"
    return formatting.fixed(harm, 0 if has_limits or harm >= 100.0 else 2)

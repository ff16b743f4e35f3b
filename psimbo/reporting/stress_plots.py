"""Figures of loops that nobody tuned for: every seed's harm, and which fault breaks whom."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from psimbo.analysis import formatting
from psimbo.analysis.table_kinds import UNCONTROLLED, CaseInfo
from psimbo.reporting import style
from psimbo.reporting.deployment import ordered
from psimbo.reporting.panels import Looks

# With limits and without: the harm's name, its factor, and the least that is drawn.
HARMS = {
    True: ("mean violation (10⁻⁶ p.u.)", 1e6, 1.0),
    False: ("distance from the true optimum (kW)", 1.0, 0.01),
}
DECADES = 3.0  # below the largest harm, at which a cell is white


def figures(
    cases: list[CaseInfo], runs: pd.DataFrame, sweeps: pd.DataFrame
) -> Iterator[tuple[str, Figure]]:
    looks, stressed = style.looks(cases), [case for case in cases if case["stress"]]
    limited = {case["scenario"]: case["voltage"] for case in stressed if case["study"] == "main"}
    if limited:
        yield "stress_seeds", _seeds(limited, runs, looks)
    for name, rows in sweeps[sweeps["parameter"] == "scenario"].groupby("sweep"):
        own = [case for case in stressed if case["study"] == f"sweep:{name}"]
        faults = list(dict.fromkeys(case["value"] for case in own))
        yield f"faults_{name}", _faults(rows, faults, own[0]["voltage"], looks)


def _seeds(limited: dict[str, bool], runs: pd.DataFrame, looks: Looks) -> Figure:
    """A panel for each scenario, and in it a row of dots for each controller."""
    names, columns = ordered(runs["algorithm"]), min(len(limited), 4)
    rows = -(-len(limited) // columns)
    figure = style.figure(2.4 + 2.1 * max(columns, 2), 0.5 + rows * (0.9 + 0.17 * len(names)), 9.0)
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, (scenario, has_limits) in zip(axes, limited.items(), strict=False):
        _panel(ax, runs[runs["scenario"] == scenario], names, has_limits, looks)
        ax.set_title(scenario)
    for ax in axes[len(limited) :]:
        ax.remove()
    axes[0].set_yticks(range(len(names)), [looks[name]["label"] for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    figure.suptitle(
        "A dot for each seed, and a bar at the median. The left edge stands for less too."
    )
    return figure


def _panel(ax: Axes, runs: pd.DataFrame, names: list[str], has_limits: bool, looks: Looks) -> None:
    label, factor, least = HARMS[has_limits]
    for name, own in runs.groupby("algorithm"):
        harms, place = (factor * own["harm"]).clip(lower=least), names.index(name)
        apart = np.linspace(-0.22, 0.22, len(harms)) * (len(harms) > 1)
        ax.scatter(harms, place + apart, 7, looks[name]["color"], alpha=0.7, lw=0)
        ax.plot([harms.fillna(np.inf).median()] * 2, [place - 0.4, place + 0.4], "k", lw=1.3)
    ax.set(xscale="log", xlabel=textwrap.fill(label, 28), xlim=(0.6 * least, None))
    ax.minorticks_off()
    ax.grid(axis="x", alpha=0.3)


def _faults(rows: pd.DataFrame, faults: list[str], has_limits: bool, looks: Looks) -> Figure:
    """Each controller's worst seed under each fault."""
    (label, factor, least), names = HARMS[has_limits], ordered(rows["algorithm"])
    harms, broken = (
        rows.pivot(index="value", columns="algorithm", values=column).loc[faults, names]
        for column in ("harm_worst", f"worse_than_{UNCONTROLLED}")
    )
    harms = factor * harms
    shades = np.log10(harms.clip(lower=least).replace(np.inf, np.nan))
    top = np.nan_to_num(shades.max().max())
    figure = style.figure(max(2.4 + 0.75 * len(names), 9.0), 2.2 + 0.3 * len(faults), size=9.0)
    ax = figure.subplots()
    sns.heatmap(
        shades.fillna(top),
        annot=harms.map(lambda harm: _cell(harm, has_limits)),
        fmt="",
        cmap="OrRd",
        vmin=max(shades.min().min(), top - DECADES) - 0.1,
        vmax=top + 0.5,
        linewidths=1.0,
        xticklabels=False,  # seaborn would draw the names before they are made literal
        yticklabels=False,
        cbar=False,
        ax=ax,
    )
    for row, column in np.argwhere(broken.to_numpy() > 0.0):
        corner = (column + 0.04, row + 0.07)
        ax.add_patch(Rectangle(corner, 0.92, 0.86, fill=False, ec="black", lw=2.0))
    labels = [looks[name]["label"] for name in names]
    ax.set_xticks(np.arange(len(names)) + 0.5, labels, rotation=25, ha="right")
    ax.set_yticks(np.arange(len(faults)) + 0.5, list(map(style.literal, faults)), rotation=0)
    ax.set(xlabel="", ylabel="")
    ax.tick_params(length=0)
    how = ", in its mean or its peak" if has_limits else ""
    figure.suptitle(
        f"{rows['scenario'].iloc[0]}: {label}, worst of {rows['runs'].max()} seeds\n"
        f"A frame marks a seed that is worse than no control{how}"
    )
    return figure


def _cell(harm: float, has_limits: bool) -> str:
    if not np.isfinite(harm):
        return "failed"
    return formatting.fixed(harm, 0 if has_limits or harm >= 100.0 else 2)

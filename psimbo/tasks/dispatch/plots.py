"""Draw the dispatch task's figures: time series, error against curtailment, and largest offers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from psimbo.analysis import formatting
from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import UNCONTROLLED, CaseInfo
from psimbo.reporting import panels, style
from psimbo.reporting.study import Traces
from psimbo.reporting.style import LineStyles
from psimbo.tasks.dispatch import offers
from psimbo.tasks.dispatch.sites import SiteResults, list_sites
from psimbo.tasks.dispatch.tables import MIN_PRECISION

LOWEST_DRAWN_PRECISION = 0.5  # lower precisions are drawn at this value, to keep the axis readable


def figures(
    cases: list[CaseInfo],
    rankings: list[Ranking],
    summary: pd.DataFrame,
    sweeps: pd.DataFrame,
    traces: Traces,
) -> Iterator[tuple[str, Figure]]:
    """Yield a figure for each site and for each sweep, with the name of its file."""
    styles = style.line_styles(cases)
    sites = {site.case["scenario"]: site for site in list_sites(rankings, summary, sweeps)}
    for name, site in sites.items():
        yield f"dispatch_{name}", _draw_run(site, traces, styles)
    for name, rows in sweeps.groupby("sweep"):
        varies_capacity = rows["parameter"].iloc[0] == offers.CAPACITY_PARAMETER
        draw = _draw_offers if varies_capacity else _draw_tradeoff
        yield f"dispatch.{name}", draw(rows, sites[rows["scenario"].iloc[0]], styles)


def _draw_run(site: SiteResults, traces: Traces, styles: LineStyles) -> Figure:
    """Draw one seed: the import and its reference, their difference, and the state of charge."""
    scenario, figure = site.case["scenario"], style.new_figure(9.0, 5.6, font_size=9.0)
    power, error, charge = figure.subplots(3, sharex=True, height_ratios=[3, 2, 1.6])
    runs = {
        name: traces[f"{scenario}/{name}"]
        for name in site.algorithms_to_draw()
        if f"{scenario}/{name}" in traces
    }
    for name, run in runs.items():
        steps = np.arange(run["import_trace"].size)
        power.plot(steps, run["import_trace"], **styles[name], lw=0.9)
        error.plot(steps, run["import_trace"] - run["reference_trace"], **styles[name], lw=0.8)
        if "charge_trace" in run:
            charge.plot(steps, 100.0 * run["charge_trace"], **styles[name])
    if runs:
        first = next(iter(runs.values()))  # all runs share the seed and the reference
        power.plot(first["reference_trace"], "k", ls=(0, (2, 2)), lw=1.0, label="reference")
        figure.suptitle(
            f"{scenario}, seed {int(first['seed'])}, on which POGD has its median dispatch error"
        )
        panels.add_legend(figure, power, 4, "lower")
        # The brief errors at the start, or at a jump of the reference, must not set the axis range.
        largest = max(np.quantile(np.abs(line.get_ydata()), 0.98) for line in error.lines)
        error.set_ylim(-1.5 * largest - 1e-9, 1.5 * largest + 1e-9)
    power.set(ylabel="import (kW)")
    error.set(ylabel="import minus\nreference (kW)")
    charge.set(ylabel="state of\ncharge (%)", xlabel="step", ylim=(-3, 103), xmargin=0.0)
    return figure


def _draw_tradeoff(rows: pd.DataFrame, site: SiteResults, styles: LineStyles) -> Figure:
    """Draw each controller's dispatch error against its curtailment as one parameter varies."""
    figure, parameter = style.new_figure(7.5, 4.8, font_size=9.0), rows["parameter"].iloc[0]
    ax = figure.subplots()
    rows = rows.assign(number=panels.sweep_numbers(rows)).sort_values("number", kind="stable")
    if parameter.startswith("algorithm."):  # in such a sweep POGD is a fixed baseline
        rows = rows[rows["algorithm"] != "pogd"]
    for name in style.sort_algorithms(rows["algorithm"]):
        points, line = rows[rows["algorithm"] == name], styles[name]
        x, y = 100.0 * points["curtailed_share"], points["mean_miss"]
        label = line["label"]
        if not style.users_algorithms([name]):  # a label that the user chose stays as it is
            label = label.removesuffix(" (tuned)").replace("Tuned ", "")
        ax.plot(x, y, marker="o", ms=3, **line | {"label": label})
        ax.plot(x.iloc[-1], y.iloc[-1], "s", ms=6, color=line["color"])
    ax.set(yscale="log", xlabel="curtailed energy (%)", ylabel="mean dispatch error (kW)")
    panels.set_plain_log_ticks(ax, (1.0, 2.0, 5.0))
    ax.grid(alpha=0.3)
    symbol = "β" if parameter == "algorithm.beta" else style.escape(parameter)
    values = style.escape(", ".join(rows["value"].unique()))
    ax.set_title(
        f"{site.case['scenario']} with {symbol} = {values}\n"
        f"Points are medians of {style.seeds(rows['runs'].max())}, "
        "and a square marks the last value.",
        wrap=True,
    )
    panels.add_legend(figure, ax, 4, "lower")
    return figure


def _draw_offers(rows: pd.DataFrame, site: SiteResults, styles: LineStyles) -> Figure:
    """Draw the worst seed's precision at each capacity, and each controller's largest offer."""
    figure = style.new_figure(10.0, 4.2, font_size=9.0)
    curves, bars = figure.subplots(1, 2)
    rows = rows.assign(capacity=pd.to_numeric(rows["value"])).sort_values("capacity")
    offers_kw = offers.largest_offers(rows).drop(UNCONTROLLED, errors="ignore")
    offers_kw = offers_kw.sort_values(kind="stable")
    for name in offers_kw.index:
        points, colour = rows[rows["algorithm"] == name], styles[name]["color"]
        precisions = points["least_precision"].clip(lower=LOWEST_DRAWN_PRECISION)
        curves.plot(points["capacity"], precisions, color=colour)
        faces = np.where(points["offered"].astype(bool), colour, "white")
        curves.scatter(points["capacity"], precisions, 16, faces, edgecolors=colour, zorder=3)
    curves.axhline(MIN_PRECISION, color="k", ls=":")
    curves.set(
        title="A filled dot marks a capacity that can be offered",
        xlabel="capacity (kW)",
        ylabel="precision on the worst seed\n"
        f"(lower values are drawn at {LOWEST_DRAWN_PRECISION:g})",
        ylim=(LOWEST_DRAWN_PRECISION - 0.01, 1.0),
    )
    colours, labels = ([styles[n][key] for n in offers_kw.index] for key in ("color", "label"))
    drawn = bars.barh(range(len(offers_kw)), offers_kw, color=colours, tick_label=labels)
    bars.bar_label(drawn, [formatting.number(kw) if kw else "none" for kw in offers_kw], padding=3)
    for label, colour in zip(bars.get_yticklabels(), colours, strict=True):
        label.set_color(colour)
    bars.set(
        title="The largest capacity that can be offered",
        xlabel="capacity (kW)",
        xlim=(0.0, 1.15 * max(rows["capacity"].max(), 1.0)),
    )
    figure.suptitle(
        f"{site.case['scenario']}: a capacity can be offered if all {rows['runs'].max()} seeds "
        f"reach a precision of {MIN_PRECISION:g} and keep within the limits."
    )
    return figure

"""Figures of a dispatch: a run against its reference, miss against curtailment, and the offers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from psimbo.analysis import formatting
from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import UNCONTROLLED, CaseInfo
from psimbo.reporting import panels, style
from psimbo.reporting.panels import Looks
from psimbo.reporting.study import Traces
from psimbo.tasks.dispatch import offers
from psimbo.tasks.dispatch import sites as dispatch
from psimbo.tasks.dispatch.sites import SiteResults
from psimbo.tasks.dispatch.tables import OFFERED_PRECISION

LEAST_PRECISION = 0.5  # that is drawn


def figures(
    cases: list[CaseInfo],
    rankings: list[Ranking],
    table: pd.DataFrame,
    sweeps: pd.DataFrame,
    traces: Traces,
) -> Iterator[tuple[str, Figure]]:
    looks = style.looks(cases)
    sites = {site.case["scenario"]: site for site in dispatch.sites(rankings, table, sweeps)}
    for name, site in sites.items():
        yield f"dispatch_{name}", _run(site, traces, looks)
    for name, rows in sweeps.groupby("sweep"):
        draw = _offers if rows["parameter"].iloc[0] == offers.CAPACITY else _trade
        yield f"dispatch.{name}", draw(rows, sites[rows["scenario"].iloc[0]], looks)


def _run(site: SiteResults, traces: Traces, looks: Looks) -> Figure:
    """The import against its reference, the miss, and the batteries' charge."""
    scenario, figure = site.case["scenario"], style.figure(9.0, 5.6, size=9.0)
    power, miss, charge = figure.subplots(3, sharex=True, height_ratios=[3, 2, 1.6])
    runs = {n: traces[f"{scenario}/{n}"] for n in site.drawn() if f"{scenario}/{n}" in traces}
    for name, run in runs.items():
        steps = np.arange(run["import_trace"].size)
        power.plot(steps, run["import_trace"], **looks[name], lw=0.9)
        miss.plot(steps, run["import_trace"] - run["reference_trace"], **looks[name], lw=0.8)
        if "charge_trace" in run:
            charge.plot(steps, 100.0 * run["charge_trace"], **looks[name])
    for run in list(runs.values())[:1]:
        power.plot(run["reference_trace"], "k", ls=(0, (2, 2)), lw=1.0, label="reference")
        figure.suptitle(f"{scenario}, seed {int(run['seed'])}, on which POGD has its median miss")
        panels.legend(figure, power, 4, "lower")
        # A jump of the reference, or the start, must not flatten all else.
        largest = max(np.quantile(np.abs(line.get_ydata()), 0.98) for line in miss.lines)
        miss.set_ylim(-1.5 * largest - 1e-9, 1.5 * largest + 1e-9)
    power.set(ylabel="import (kW)")
    miss.set(ylabel="import less\nreference (kW)")
    charge.set(ylabel="charge (%)", xlabel="step", ylim=(-3, 103), xmargin=0.0)
    return figure


def _trade(rows: pd.DataFrame, site: SiteResults, looks: Looks) -> Figure:
    """Each controller's path through miss and curtailment as the parameter varies."""
    figure, parameter = style.figure(7.5, 4.8, size=9.0), rows["parameter"].iloc[0]
    ax = figure.subplots()
    rows = rows.assign(at=panels.sweep_numbers(rows)).sort_values("at", kind="stable")
    if parameter.startswith("algorithm."):  # the fixed baseline stays as it is
        rows = rows[rows["algorithm"] != "pogd"]
    for name in style.ordered(rows["algorithm"]):
        own = rows[rows["algorithm"] == name]
        x, y, look = 100.0 * own["curtailed_share"], own["mean_miss"], looks[name]
        label = look["label"]
        if not style.users_algorithms([name]):  # a user's own label stays as it is
            label = label.removesuffix(" (tuned)").replace("Tuned ", "")
        ax.plot(x, y, marker="o", ms=3, **look | {"label": label})
        ax.plot(x.iloc[-1], y.iloc[-1], "s", ms=6, color=look["color"])
    ax.set(yscale="log", xlabel="energy curtailed (%)", ylabel="mean miss (kW)")
    panels.plain_ticks(ax, (1.0, 2.0, 5.0))
    ax.grid(alpha=0.3)
    name = "β" if parameter == "algorithm.beta" else style.literal(parameter)
    values = style.literal(", ".join(rows["value"].unique()))
    ax.set_title(
        f"{site.case['scenario']} as {name} goes through\n{values}, the last at a square. "
        f"Medians of {rows['runs'].max()} seeds.",
        wrap=True,
    )
    panels.legend(figure, ax, 4, "lower")
    return figure


def _offers(rows: pd.DataFrame, site: SiteResults, looks: Looks) -> Figure:
    """The least precision at each capacity, and the largest that each controller can offer."""
    figure = style.figure(10.0, 4.2, size=9.0)
    curves, bars = figure.subplots(1, 2)
    rows = rows.assign(at=pd.to_numeric(rows["value"])).sort_values("at")
    offered = offers.largest(rows).drop(UNCONTROLLED, errors="ignore").sort_values(kind="stable")
    for name in offered.index:
        own, colour = rows[rows["algorithm"] == name], looks[name]["color"]
        precisions = own["least_precision"].clip(lower=LEAST_PRECISION)
        curves.plot(own["at"], precisions, color=colour)
        faces = np.where(own["offered"].astype(bool), colour, "white")
        curves.scatter(own["at"], precisions, 16, faces, edgecolors=colour, zorder=3)
    curves.axhline(OFFERED_PRECISION, color="k", ls=":")
    curves.set(
        xlabel="capacity (kW)", ylabel=f"precision on the worst seed, cut at {LEAST_PRECISION:g}"
    )
    curves.set(
        ylim=(LEAST_PRECISION - 0.01, 1.0), title="A dot is filled where the capacity is offered"
    )
    colours, labels = ([looks[name][key] for name in offered.index] for key in ("color", "label"))
    drawn = bars.barh(range(len(offered)), offered, color=colours, tick_label=labels)
    bars.bar_label(drawn, [formatting.number(kw) if kw else "none" for kw in offered], padding=3)
    for label, colour in zip(bars.get_yticklabels(), colours, strict=True):
        label.set_color(colour)
    bars.set(xlabel="kW", xlim=(0.0, 1.15 * max(rows["at"].max(), 1.0)), title="The largest offer")
    figure.suptitle(
        f"{site.case['scenario']}: a precision of {OFFERED_PRECISION:g} within the limits, on all "
        f"{rows['runs'].max()} seeds"
    )
    return figure

"""Figures of scenarios with output limits: the trade-off, voltage over time, and the feeder."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from psimbo.analysis import formatting
from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.arrays import Array
from psimbo.reporting import style
from psimbo.reporting.panels import Looks
from psimbo.reporting.study import Traces
from psimbo.tasks.voltage import phase_plots
from psimbo.tasks.voltage.views import binding

FLOOR = 1e-7  # a violation below this is drawn here
WINDOW = 120  # steps in the close-up
# Drawn over time and named in the trade-off, if they ran.
SHOWN = (
    *("no_control", "droop", "pogd", "pogd_balanced", "pogd_capped", "resolve_ahead"),
    *("adaptive", "adaptive_balanced"),
)
LINEAR = 0.1  # points of curtailment around POGD's, where most controllers lie, drawn to scale
PIECES = 50  # of a line between two of its points
OTHERS = {"color": "#888888", "marker": ".", "ms": 4.0, "zorder": 1, "label": "the others"}
NAMES = {
    "mean_overvoltage": "mean overvoltage (p.u.)",
    "mean_overload": "mean overload (of the rating)",
}


def figures(
    cases: list[CaseInfo],
    rankings: list[Ranking],
    summary: pd.DataFrame,
    sweeps: pd.DataFrame,
    traces: Traces,
) -> Iterator[tuple[str, Figure]]:
    looks = style.looks(cases)
    rankings = [ranking for ranking in rankings if ranking.case["voltage"]]
    twins = {case["algorithm"] for case in cases if case["twin_of"]}
    summary = summary[~summary["algorithm"].isin(twins)]
    yield "voltage_tradeoff", _tradeoff(rankings, summary, sweeps, looks)
    for scenario in (ranking.scenario for ranking in rankings):
        ran = style.ordered(
            key.partition("/")[2] for key in traces if key.startswith(f"{scenario}/")
        )
        others = style.users_algorithms(set(ran) - twins)
        names = [name for name in SHOWN if name in ran] + others[:2]
        runs = {name: traces[f"{scenario}/{name}"] for name in names}
        if runs:
            yield f"voltage_time_{scenario}", _over_time(scenario, traces[scenario], runs, looks)
            draw = phase_plots.along if "phases" in traces[scenario] else _feeder
            yield f"voltage_feeder_{scenario}", draw(scenario, traces[scenario], runs, looks)


def _tradeoff(
    rankings: list[Ranking], summary: pd.DataFrame, sweeps: pd.DataFrame, looks: Looks
) -> Figure:
    """A line for each algorithm that is swept, and a point for each of the others. Only the few
    that matter most are told apart."""
    traded = sweeps[sweeps["parameter"].isin(["scenario.voltage.margin", "algorithm.shift"])]
    scenarios, ran = [ranking.scenario for ranking in rankings], set(summary["algorithm"])
    best = ran.intersection(ranking.best["algorithm"] for ranking in rankings)
    named = style.ordered(
        {*ran.intersection(SHOWN), *style.users_algorithms(ran), *best, *traded["algorithm"]}
    )
    markers = zip(named, cycle("oDXs^v<>Ph*p"), strict=False)
    hollow = {"mfc": "none", "mew": 1.2, "ms": 5.5}
    looks = looks | {name: looks[name] | hollow | {"marker": marker} for name, marker in markers}
    columns = min(len(scenarios), 2)
    rows = -(-len(scenarios) // columns)
    figure = style.figure(max(4.8 * columns, 7.0), 3.3 * rows + 1.2, size=9.0)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax, scenario in zip(axes, scenarios, strict=False):
        own, swept = (
            summary[summary["scenario"] == scenario],
            traded[traded["scenario"] == scenario],
        )
        metric = binding(own)
        seeds = (own if swept.empty else swept)["runs"].max()
        own = own[own["runs"] == seeds]  # points over other seeds would not compare with the lines
        origin = _pogd_share(own, swept)
        own, swept = (t.assign(more=100.0 * (t["curtailed_share"] - origin)) for t in (own, swept))
        ax.set_xscale("symlog", linthresh=LINEAR, linscale=1.5)
        ax.xaxis.set_major_formatter("{x:g}")
        _lines(ax, swept, metric, looks)
        for row in own[~own["algorithm"].isin(swept["algorithm"])].to_dict("records"):
            look = looks[row["algorithm"]] if row["algorithm"] in named else OTHERS
            ax.plot(row["more"], max(row[metric], FLOOR), ls="none", **look)
        ax.set(yscale="log", ylabel=NAMES[metric])
        ax.set_xlabel(f"curtailed beyond POGD's {formatting.number(origin, scale=100.0)}% (points)")
        ax.set_title(f"{scenario}, mean of {seeds} seeds")
        ax.margins(x=0.1)
        low, high = ax.get_xlim()
        ax.set_xlim(min(low, -1.2 * LINEAR), max(high, 1.2 * LINEAR))
        ax.grid(alpha=0.25)
        if ax.get_ylim()[0] < FLOOR:
            ax.axhspan(FLOOR / 2.0, 1.2 * FLOOR, color="#000000", alpha=0.05, lw=0)
            ax.text(0.01, 0.005, "this or less", size=7, transform=ax.transAxes, va="bottom")
            ax.set_ylim(bottom=FLOOR / 2.0)
    for ax in axes[len(scenarios) :]:
        ax.remove()
    keyed = [looks[name] for name in named] + [OTHERS] * bool(ran.difference(named))
    handles = [Line2D([], [], ls="none", **look) for look in keyed]
    figure.legend(handles=handles, loc="outside lower center", ncols=2 * columns + 1)
    title = "Violation against curtailment: lower left is better"
    if len(traded):
        title += "\nAlong a line the margin, or the droop's shift, grows as written (p.u.)"
    figure.suptitle(title)
    return figure


def _pogd_share(own: pd.DataFrame, swept: pd.DataFrame) -> float:
    """What POGD curtails on the seeds that are drawn: as configured, or the least of its sweep."""
    for table in (own, swept):
        shares = table.loc[table["algorithm"] == "pogd", "curtailed_share"].dropna()
        if len(shares):
            return float(shares.min())
    return 0.0


def _lines(ax: Axes, swept: pd.DataFrame, metric: str, looks: Looks) -> None:
    swept = swept.assign(at=pd.to_numeric(swept["value"], errors="coerce")).sort_values("at")
    for (parameter, name), rows in swept.groupby(["parameter", "algorithm"]):
        if name == "pogd" and parameter.startswith("algorithm"):
            continue  # it only stands by as the baseline
        x, y = rows["more"], rows[metric].clip(lower=FLOOR)
        # Straight segments would cut corners where the axis is stretched, and flatter a controller.
        along = np.arange((len(rows) - 1) * PIECES + 1) / PIECES
        across, up = (np.interp(along, np.arange(len(rows)), own) for own in (x, np.log(y)))
        ax.plot(across, np.exp(up), markevery=PIECES, **looks[name])
        # The lines of one sweep share their values, so only the lowest is labelled.
        last = style.ordered(swept[swept["parameter"] == parameter]["algorithm"])[-1]
        offset, side = ((-7, -4), "right") if parameter.startswith("scenario") else ((5, 4), "left")
        if name == last:
            for text, *place in zip(rows["value"], x, y, strict=True):
                ax.annotate(
                    style.literal(text),
                    tuple(place),
                    offset,
                    textcoords="offset points",
                    ha=side,
                    size=7,
                    color=looks[name]["color"],
                )


def _over_time(scenario: str, feeder: dict[str, Array], runs: Traces, looks: Looks) -> Figure:
    """The whole run, and a close-up of where POGD is worst."""
    voltages, loadings = np.split(feeder["high"], [int(feeder["buses"])])
    kinds = [("highest_voltage", "highest voltage (p.u.)", voltages.min())]
    if any((run["highest_loading"] > loadings.min(initial=np.inf)).any() for run in runs.values()):
        kinds.append(("highest_loading", "highest loading (of the rating)", loadings.min()))
    figure = style.figure(9.5, 0.9 + 2.7 * len(kinds), size=9.0)
    axes = figure.subplots(len(kinds), 2, width_ratios=[3, 2], squeeze=False)
    pogd = runs.get("pogd", next(iter(runs.values())))
    minutes = np.arange(pogd["highest_voltage"].size) * feeder["seconds"] / 60.0
    start = max(int(np.argmax(pogd[kinds[-1][0]])) - WINDOW // 2, 0)
    near = slice(start, start + WINDOW)
    for (whole, close), (key, label, limit) in zip(axes, kinds, strict=True):
        for name, run in runs.items():
            layer = 2.0 - np.abs(np.diff(run[key])).mean()  # one that swings would hide the others
            whole.plot(minutes, run[key], lw=0.9, zorder=layer, **looks[name])
            close.plot(minutes[near], run[key][near], zorder=layer, **looks[name])
        for ax in (whole, close):
            ax.axhline(limit, color="#CC3311", ls="--", lw=0.8, label="limit")
            ax.set(xlabel="time (min)")
            ax.margins(x=0.0)
        whole.axvspan(*minutes[near][[0, -1]], color="#000000", alpha=0.07, lw=0)
        whole.set_ylabel(label)
        if (reach := pogd[key][near].max() - limit) > 0.0:
            close.set_ylim(limit - 1.5 * reach, limit + 2.5 * reach)
        close.ticklabel_format(axis="y", useOffset=False)
    axes[0, 0].set_title(f"{scenario}, seed {feeder['seed']}")
    axes[0, 1].set_title("the shaded stretch, near the limit")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _feeder(scenario: str, feeder: dict[str, Array], runs: Traces, looks: Looks) -> Figure:
    """The feeder as a tree from the left, coloured by the highest voltage at each bus."""
    places, parents = _places(feeder["order"], feeder["parents"]), feeder["parents"]
    limit = feeder["high"][: int(feeder["buses"])].min()
    peaks = np.array([run["bus_peaks"] for run in runs.values()])
    norm = TwoSlopeNorm(limit, min(peaks.min(), limit - 0.01), max(peaks.max(), limit + 0.01))
    columns = min(len(runs), 3)
    rows = -(-len(runs) // columns)
    figure = style.figure(max(3.1 * columns + 0.8, 6.5), 0.7 + 1.9 * rows, size=9.0)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    children = np.flatnonzero(parents >= 0)
    corners = np.column_stack([places[parents[children], 0], places[children, 1]])
    edges = np.stack([places[parents[children]], corners, places[children]], axis=1)
    size = min(45.0, 1500.0 / len(places) + 4.0)
    for ax, name, own in zip(axes, runs, peaks, strict=False):
        ax.add_collection(LineCollection(list(edges), colors="#888888", linewidths=0.7, zorder=1))
        dots = ax.scatter(*places.T, size, own, cmap="RdBu_r", norm=norm, ec="#666666", lw=0.4)
        ax.scatter(
            *places[feeder["own"]].T, 2.4 * size, marker="s", fc="none", ec="#333333", lw=0.7
        )
        ax.set_title(f"{looks[name]['label']}: {formatting.fixed(own.max(), 4)}")
        ax.margins(0.06, 0.15)
    for ax in axes:
        ax.set_axis_off()
    ticks = [norm.vmin, limit, norm.vmax]
    bar = figure.colorbar(dots, ax=axes, ticks=ticks, format="%.3f", aspect=25)
    bar.set_label("highest voltage (p.u.)")
    figure.suptitle(
        f"{scenario}, seed {feeder['seed']}. The source is at the left; squares are DERs."
    )
    return figure


def _places(order: Array, parents: Array) -> Array:
    """Each bus one step right of its parent. A lateral that branches off takes a new row."""
    places, row = np.zeros((len(parents), 2)), 1.0
    for before, bus in zip([-2, *order], order, strict=False):
        row -= parents[bus] != before
        places[bus] = (places[parents[bus], 0] + 1.0 if parents[bus] >= 0 else 0.0, row)
    return places

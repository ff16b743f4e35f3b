"""Draw each controller's trade-off between the violation of limits and the curtailed energy."""

from collections.abc import Collection
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from psimbo.analysis import formatting
from psimbo.analysis.ranking import Ranking
from psimbo.reporting import style
from psimbo.reporting.style import LineStyles
from psimbo.tasks.voltage.views import binding_metric

SMALLEST_VIOLATION = 1e-7  # p.u.; on the log axis, smaller violations are drawn at this value
# Most controllers curtail nearly as much as POGD. The horizontal axis is therefore linear within
# this many percentage points of POGD's curtailment, and logarithmic beyond.
LINEAR_RANGE = 0.1
SEGMENT_PIECES = 50  # the line between two points of a sweep is drawn in this many pieces
# The parameters whose sweeps are drawn. Each can lower the violation at the cost of curtailment.
TRADEOFF_PARAMETERS = ("scenario.voltage.margin", "algorithm.shift")
UNNAMED_STYLE = {"color": "#888888", "marker": ".", "ms": 4.0, "zorder": 1, "label": "others"}
AXIS_LABELS = {
    "mean_overvoltage": "mean overvoltage (p.u.)",
    "mean_overload": "mean overload (p.u. of rating)",
}


def draw_tradeoff(
    rankings: list[Ranking],
    summary: pd.DataFrame,
    sweeps: pd.DataFrame,
    styles: LineStyles,
    featured: Collection[str],
) -> Figure:
    """Draw a panel for each scenario.

    A controller is drawn as a line if a parameter was swept for it, and otherwise as a point.

    The legend names the `featured` controllers, the user's controllers, the swept controllers, and
    the best controller of each scenario. All other controllers are grey dots.
    """
    sweeps = sweeps[sweeps["parameter"].isin(TRADEOFF_PARAMETERS)]
    scenarios, ran = [ranking.scenario for ranking in rankings], set(summary["algorithm"])
    best = ran.intersection(ranking.best["algorithm"] for ranking in rankings)
    named = style.sort_algorithms(
        {*ran.intersection(featured), *style.users_algorithms(ran), *best, *sweeps["algorithm"]}
    )
    hollow = {"mfc": "none", "mew": 1.2, "ms": 5.5}
    named_styles = {
        name: styles[name] | hollow | {"marker": marker}
        for name, marker in zip(named, cycle("oDXs^v<>Ph*p"), strict=False)
    }
    columns = min(len(scenarios), 2)
    rows = -(-len(scenarios) // columns)
    figure = style.new_figure(max(4.8 * columns, 7.0), 3.3 * rows + 1.2, font_size=9.0)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax, scenario in zip(axes, scenarios, strict=False):
        points, swept = (table[table["scenario"] == scenario] for table in (summary, sweeps))
        _draw_panel(ax, scenario, points, swept, named_styles)
    for ax in axes[len(scenarios) :]:
        ax.remove()
    entries = [*named_styles.values(), *[UNNAMED_STYLE] * bool(ran.difference(named))]
    handles = [Line2D([], [], ls="none", **entry) for entry in entries]
    figure.legend(handles=handles, loc="outside lower center", ncols=2 * columns + 1)
    title = "Violation against curtailment. Lower left is better."
    if len(sweeps):
        title += "\nA line is a sweep of the voltage margin or the droop's shift, labelled in p.u."
    figure.suptitle(title)
    return figure


def _draw_panel(
    ax: Axes, scenario: str, points: pd.DataFrame, swept: pd.DataFrame, named_styles: LineStyles
) -> None:
    """Draw one scenario's rows of the summary as points, and its `swept` rows as lines."""
    metric = binding_metric(points)
    seeds = (points if swept.empty else swept)["runs"].max()
    # A mean over different seeds is not comparable with the sweeps' lines.
    points = points[points["runs"] == seeds]
    pogd_share = _pogd_curtailed_share(points, swept)
    points, swept = (
        table.assign(extra_curtailment=100.0 * (table["curtailed_share"] - pogd_share))
        for table in (points, swept)
    )
    ax.set_xscale("symlog", linthresh=LINEAR_RANGE, linscale=1.5)
    ax.xaxis.set_major_formatter("{x:g}")
    _draw_sweep_lines(ax, swept, metric, named_styles)
    for row in points[~points["algorithm"].isin(swept["algorithm"])].to_dict("records"):
        marker = named_styles.get(row["algorithm"], UNNAMED_STYLE)
        ax.plot(row["extra_curtailment"], max(row[metric], SMALLEST_VIOLATION), ls="none", **marker)
    ax.set(yscale="log", ylabel=AXIS_LABELS[metric])
    pogd_percent = formatting.number(pogd_share, scale=100.0, zero_below=formatting.FINEST_SHARE)
    ax.set_xlabel(f"curtailment minus POGD's {pogd_percent}% (percentage points)")
    ax.set_title(f"{scenario}, mean of {style.seeds(seeds)}")
    ax.margins(x=0.1)
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, -1.2 * LINEAR_RANGE), max(high, 1.2 * LINEAR_RANGE))
    ax.grid(alpha=0.25)
    if ax.get_ylim()[0] < SMALLEST_VIOLATION:
        bottom = SMALLEST_VIOLATION / 2.0
        ax.axhspan(bottom, 1.2 * SMALLEST_VIOLATION, color="#000000", alpha=0.05, lw=0)
        ax.text(0.01, 0.005, "10⁻⁷ or less", size=7, transform=ax.transAxes, va="bottom")
        ax.set_ylim(bottom=bottom)


def _pogd_curtailed_share(points: pd.DataFrame, swept: pd.DataFrame) -> float:
    """Return POGD's curtailed fraction from `points`. If absent, use its minimum in `swept`."""
    for table in (points, swept):
        shares = table.loc[table["algorithm"] == "pogd", "curtailed_share"].dropna()
        if len(shares):
            return float(shares.min())
    return 0.0


def _draw_sweep_lines(ax: Axes, swept: pd.DataFrame, metric: str, styles: LineStyles) -> None:
    """Draw a line for each controller in each sweep, in the order of the parameter's values."""
    swept = swept.assign(number=pd.to_numeric(swept["value"], errors="coerce"))
    swept = swept.sort_values("number")
    for (parameter, name), rows in swept.groupby(["parameter", "algorithm"]):
        if name == "pogd" and parameter.startswith("algorithm"):
            continue  # POGD is only the baseline of such a sweep, and does not vary
        x, y = rows["extra_curtailment"], rows[metric].clip(lower=SMALLEST_VIOLATION)
        # Interpolate between the points, because the horizontal axis is not linear. A segment drawn
        # straight on that axis could make a controller look better than it is.
        indices = np.arange((len(rows) - 1) * SEGMENT_PIECES + 1) / SEGMENT_PIECES
        fine_x, fine_log_y = (
            np.interp(indices, np.arange(len(rows)), values) for values in (x, np.log(y))
        )
        ax.plot(fine_x, np.exp(fine_log_y), markevery=SEGMENT_PIECES, **styles[name])
        # All lines of one sweep have the same parameter values, so only the last controller's line
        # is labelled with them.
        if name != style.sort_algorithms(swept[swept["parameter"] == parameter]["algorithm"])[-1]:
            continue
        offset, side = ((-7, -4), "right") if parameter.startswith("scenario") else ((5, 4), "left")
        for text, *point in zip(rows["value"], x, y, strict=True):
            ax.annotate(
                style.escape(text),
                tuple(point),
                offset,
                textcoords="offset points",
                ha=side,
                size=7,
                color=styles[name]["color"],
            )

"""Draw the panels and legends that the paper's plots and the other figures share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from psimbo.analysis.tables import Curves
from psimbo.arrays import Array
from psimbo.reporting import style
from psimbo.reporting.style import LineStyles

SMALLEST_ERROR = 1e-16  # kW; a log axis cannot show 0, so smaller errors are drawn at this value
# Two bands hide each other if they overlap on more than this fraction of the steps.
MAX_OVERLAP = 0.25


def draw_error_bands(
    error_axes: Axes,
    cumulative_axes: Axes,
    all_curves: Curves,
    summary: pd.DataFrame,
    styles: LineStyles,
    skip_overlapping: bool = False,
) -> None:
    """Draw the tracking error and its cumulative sum, as medians with interquartile bands.

    `summary` holds the rows of one scenario that are to be drawn, with POGD's first. With
    `skip_overlapping`, a band is left out if it would overlap a band that is already drawn.
    """
    finished = summary[summary["failures"] < summary["runs"]]
    totals = []
    drawn_bands: dict[str, list[Array]] = {"error": [], "cumulative": []}
    for name in finished["algorithm"]:
        curves = all_curves[f"{summary['scenario'].iloc[0]}/{name}"]
        line: dict[str, Any] = {"zorder": 3 if name == "pogd" else 2} | styles[name]
        for ax, quantity in ((error_axes, "error"), (cumulative_axes, "cumulative")):
            low, median, high = band = np.maximum(curves[quantity], SMALLEST_ERROR)
            earlier = drawn_bands[quantity]
            if not (skip_overlapping and any(_bands_overlap(band, other) for other in earlier)):
                ax.fill_between(curves["step"], low, high, color=line["color"], alpha=0.18, lw=0)
                earlier.append(band)
            ax.plot(curves["step"], median, **line)
        totals.append(curves["cumulative"][1, -1])
    error_axes.set(yscale="log", ylabel="tracking error (kW)")
    cumulative_axes.set(xlabel="step", ylabel="cumulative error (kW)")
    # Limit the axis range. Otherwise one solver with integrator wind-up could stretch the axis
    # until all other curves look flat.
    if totals and 0.0 < 3.0 * totals[0] < max(totals):
        cumulative_axes.set_ylim(0.0, 3.0 * totals[0])
        cumulative_axes.set_ylabel("cumulative error (kW),\nshown up to 3 × POGD's")
    for ax in (error_axes, cumulative_axes):
        ax.margins(x=0.0)


def _bands_overlap(one: Array, other: Array) -> bool:
    """Return whether two bands overlap on more than `MAX_OVERLAP` of the steps."""
    return bool(np.mean((one[0] <= other[-1]) & (other[0] <= one[-1])) > MAX_OVERLAP)


def sweep_numbers(rows: pd.DataFrame) -> pd.Series:
    """Return a sweep's values as numbers.

    A value that is a name gives NaN. This holds even if the name looks like a number, such as a
    scenario called `1e3` or `inf`.
    """
    numbers = pd.to_numeric(rows["value"], errors="coerce").astype(float)
    return numbers.where(np.isfinite(numbers) & (rows["parameter"] != "scenario"))


def draw_sweep(ax: Axes, rows: pd.DataFrame, styles: LineStyles) -> None:
    """Draw each algorithm's ratio to POGD, with its 95% interval, against one swept parameter."""
    positions = sweep_numbers(rows)
    if not (is_numeric := bool(positions.notna().all())):
        names = sorted(set(rows["value"]))
        positions = rows["value"].map(names.index)
        ax.set_xticks(range(len(names)), list(map(style.escape, names)), rotation=20, ha="right")
    rows = rows.assign(position=positions).sort_values("position")
    for name in style.sort_algorithms(set(rows["algorithm"]) - {"pogd"}):
        points = rows[rows["algorithm"] == name].replace(np.inf, np.nan)
        x, colour = points["position"], styles[name]["color"]
        ax.fill_between(x, points["ratio_low"], points["ratio_high"], color=colour, alpha=0.2, lw=0)
        ax.plot(x, points["ratio"], marker="o", ms=3, **styles[name])
    ax.axhline(1.0, ls="--", **styles["pogd"])
    if is_numeric and positions.min() > 0 and positions.max() > 20 * positions.min():
        ax.set_xscale("log")
    ax.set_xlabel(style.escape(rows["parameter"].iloc[0]))
    ax.set_ylabel("cumulative error\nrelative to POGD")
    if ax.get_ylim()[1] > 6.0:
        ax.set_yscale("log")
        ax.autoscale(axis="y")
        set_plain_log_ticks(ax, (1.0, 3.0))


def set_plain_log_ticks(ax: Axes, multiples: tuple[float, ...]) -> None:
    """Label a logarithmic y axis at these multiples of each power of ten, without exponents."""
    ax.yaxis.set_major_locator(LogLocator(subs=multiples))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def add_legend(figure: Figure, ax: Axes, columns: int, side: str = "upper") -> None:
    """Add the legend of `ax` outside the axes, on the figure's "upper" or "lower" side."""
    handles, labels = ax.get_legend_handles_labels()
    options: dict[str, Any] = {"columnspacing": 1.0, "handlelength": 1.4, "ncols": columns}
    options["loc"] = f"outside {side} center"
    legend = figure.legend(handles, labels, **options)
    for line in legend.get_lines():
        line.set_linewidth(1.8)

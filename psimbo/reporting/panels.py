"""Panels that the paper's plots and the suite's figures share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from psimbo.analysis.tables import Curves
from psimbo.arrays import Array
from psimbo.reporting import style

Looks = dict[str, dict[str, Any]]
SMALLEST = 1e-16  # an error of exactly 0 is drawn here
OVERLAP = 0.25  # two bands that share more of their length than this hide each other


def bands(
    error_axes: Axes,
    total_axes: Axes,
    all_curves: Curves,
    summary: pd.DataFrame,
    looks: Looks,
    sparing: bool = False,
) -> None:
    """Median and interquartile range over seeds, for one scenario's summary rows, POGD first.

    With `sparing`, a range is left out if it would lie on an earlier one.
    """
    finished = summary[summary["failures"] < summary["runs"]]
    ends = []
    shaded: dict[str, list[Array]] = {"error": [], "cumulative": []}
    for name in finished["algorithm"]:
        curves = all_curves[f"{summary['scenario'].iloc[0]}/{name}"]
        look: dict[str, Any] = {"zorder": 3 if name == "pogd" else 2} | looks[name]
        for ax, quantity in ((error_axes, "error"), (total_axes, "cumulative")):
            low, middle, high = band = np.maximum(curves[quantity], SMALLEST)
            if not (sparing and any(_overlap(band, other) for other in shaded[quantity])):
                ax.fill_between(curves["step"], low, high, color=look["color"], alpha=0.18, lw=0)
                shaded[quantity].append(band)
            ax.plot(curves["step"], middle, **look)
        ends.append(curves["cumulative"][1, -1])
    error_axes.set(yscale="log", ylabel="tracking error")
    total_axes.set(xlabel="step", ylabel="cumulative error")
    if ends and 0.0 < 3.0 * ends[0] < max(ends):  # one wound-up solver must not flatten the rest
        total_axes.set_ylim(0.0, 3.0 * ends[0])
        total_axes.set_ylabel("cumulative error (cut at 3 × POGD)")
    for ax in (error_axes, total_axes):
        ax.margins(x=0.0)


def _overlap(one: Array, other: Array) -> bool:
    return bool(np.mean((one[0] <= other[-1]) & (other[0] <= one[-1])) > OVERLAP)


def sweep_numbers(rows: pd.DataFrame) -> pd.Series:
    """Return a sweep's values as numbers, and NaN for a name, even one such as `1e3` or `inf`."""
    numbers = pd.to_numeric(rows["value"], errors="coerce").astype(float)
    return numbers.where(np.isfinite(numbers) & (rows["parameter"] != "scenario"))


def sweep(ax: Axes, rows: pd.DataFrame, looks: Looks) -> None:
    """The ratio to POGD and its interval against a parameter, for the rows of one sweep."""
    numbers = sweep_numbers(rows)
    if not (numeric := bool(numbers.notna().all())):
        names = sorted(set(rows["value"]))
        numbers = rows["value"].map(names.index)
        ax.set_xticks(range(len(names)), list(map(style.literal, names)), rotation=20, ha="right")
    rows = rows.assign(at=numbers).sort_values("at")
    for name in style.ordered(set(rows["algorithm"]) - {"pogd"}):
        own = rows[rows["algorithm"] == name].replace(np.inf, np.nan)
        colour = looks[name]["color"]
        ax.fill_between(
            own["at"], own["ratio_low"], own["ratio_high"], color=colour, alpha=0.2, lw=0
        )
        ax.plot(own["at"], own["ratio"], marker="o", ms=3, **looks[name])
    ax.axhline(1.0, ls="--", **looks["pogd"])
    if numeric and numbers.min() > 0 and numbers.max() > 20 * numbers.min():
        ax.set_xscale("log")
    ax.set(xlabel=style.literal(rows["parameter"].iloc[0]), ylabel="cumulative error / POGD's")
    if ax.get_ylim()[1] > 6.0:
        ax.set_yscale("log")
        ax.autoscale(axis="y")
        plain_ticks(ax, (1.0, 3.0))


def plain_ticks(ax: Axes, multiples: tuple[float, ...]) -> None:
    """On a logarithmic y axis: these multiples of each power of ten, with no exponent."""
    ax.yaxis.set_major_locator(LogLocator(subs=multiples))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def legend(figure: Figure, ax: Axes, columns: int, place: str = "upper") -> None:
    """The legend of `ax`, outside the axes."""
    handles, labels = ax.get_legend_handles_labels()
    options: dict[str, Any] = {"columnspacing": 1.0, "handlelength": 1.4, "ncols": columns}
    options["loc"] = f"outside {place} center"
    drawn = figure.legend(handles, labels, **options)
    for line in drawn.get_lines():
        line.set_linewidth(1.8)

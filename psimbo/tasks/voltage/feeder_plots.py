"""Draw where on a feeder the voltage is high: as a tree, or phase by phase if it is unbalanced."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure

from psimbo.analysis import formatting
from psimbo.arrays import Array
from psimbo.reporting import style
from psimbo.reporting.study import Traces
from psimbo.reporting.style import LineStyles

PHASE_COLOURS = {1: "#0072B2", 2: "#E69F00", 3: "#009E73"}
# The smallest span of the colour scale on each side of a limit, in p.u. With a smaller span, a tiny
# difference would get a strong colour.
MIN_COLOUR_SPAN = 0.01


def draw_limit(ax: Axes, limit: float) -> None:
    """Draw a limit as a dashed line. Draw nothing if the limit is infinite."""
    if np.isfinite(limit):
        ax.axhline(limit, color="#CC3311", ls="--", lw=0.8, label="limit")


def draw_tree(scenario: str, feeder: dict[str, Array], runs: Traces, styles: LineStyles) -> Figure:
    """Draw a balanced feeder as a tree for each run, with each bus coloured by its peak voltage."""
    positions, parents = _lay_out_tree(feeder["order"], feeder["parents"]), feeder["parents"]
    peaks = np.array([run["bus_peaks"] for run in runs.values()])
    colour_map, norm, ticks = _colour_scale(peaks, feeder["high"][: int(feeder["buses"])].min())
    columns = min(len(runs), 3)
    rows = -(-len(runs) // columns)
    figure = style.new_figure(max(3.1 * columns + 0.8, 6.5), 0.7 + 1.9 * rows, font_size=9.0)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    children = np.flatnonzero(parents >= 0)
    corners = np.column_stack([positions[parents[children], 0], positions[children, 1]])
    edges = np.stack([positions[parents[children]], corners, positions[children]], axis=1)
    dot_size = min(45.0, 1500.0 / len(positions) + 4.0)
    der_positions = positions[feeder["own"]]
    for ax, name, run_peaks in zip(axes, runs, peaks, strict=False):
        ax.add_collection(LineCollection(list(edges), colors="#888888", linewidths=0.7, zorder=1))
        dots = ax.scatter(
            *positions.T, dot_size, run_peaks, cmap=colour_map, norm=norm, ec="#666666", lw=0.4
        )
        ax.scatter(*der_positions.T, 2.4 * dot_size, marker="s", fc="none", ec="#333333", lw=0.7)
        ax.set_title(f"{styles[name]['label']}\npeak {formatting.fixed(run_peaks.max(), 4)} p.u.")
        ax.margins(0.06, 0.15)
    for ax in axes:
        ax.set_axis_off()
    bar = figure.colorbar(dots, ax=axes, ticks=ticks, format="%.3f", aspect=25)
    bar.set_label("highest voltage (p.u.)")
    figure.suptitle(
        f"{scenario}, seed {feeder['seed']}. The source is on the left, and squares mark the DERs."
    )
    return figure


def draw_phases(
    scenario: str, feeder: dict[str, Array], runs: Traces, styles: LineStyles
) -> Figure:
    """Draw each phase's voltage along an unbalanced feeder, with a panel for each run.

    The voltages are taken at the step at which the most generation is available.
    """
    columns = min(len(runs), 3)
    rows = -(-len(runs) // columns)
    figure = style.new_figure(max(3.2 * columns, 6.5), 0.9 + 2.4 * rows, font_size=9.0)
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    phases, upstream, der_nodes = feeder["phases"], feeder["upstream"], feeder["own"]
    for ax, (name, run) in zip(axes, runs.items(), strict=False):
        points = np.column_stack([feeder["kilometres"], run["sunniest_voltages"]])
        for phase, colour in PHASE_COLOURS.items():
            nodes = np.flatnonzero((phases == phase) & (upstream >= 0))
            lines = list(np.stack([points[upstream[nodes]], points[nodes]], axis=1))
            ax.add_collection(LineCollection(lines, colors=colour, lw=0.9, label=f"phase {phase}"))
        colours = [PHASE_COLOURS[phase] for phase in phases[der_nodes]]
        ax.scatter(*points[der_nodes].T, 14, colours, ec="#333333", lw=0.5, zorder=3)
        draw_limit(ax, feeder["high"][: phases.size].min())
        curtailed = formatting.fixed(float(run["sunniest_share"]), 1, scale=100.0)
        ax.set_title(f"{styles[name]['label']}\n{curtailed}% curtailed at this step")
        ax.set(xlabel="distance from the source (km)", ylabel="voltage (p.u.)")
        ax.label_outer()
        ax.grid(alpha=0.25)
    for ax in axes[len(runs) :]:
        ax.remove()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"{scenario}, seed {feeder['seed']}, at the sunniest step. Dots mark the DERs.")
    return figure


def _colour_scale(peaks: Array, limit: float) -> tuple[str, Normalize, list[float]]:
    """Return the colour map, its scale and its ticks for these peak voltages in p.u.

    The colours turn from blue to red at the limit. If no bus has a limit, they are all blue.
    """
    if not np.isfinite(limit):
        lowest, highest = min(peaks.min(), peaks.max() - MIN_COLOUR_SPAN), peaks.max()
        return "Blues_r", Normalize(lowest, highest), [lowest, highest]
    lowest = min(peaks.min(), limit - MIN_COLOUR_SPAN)
    highest = max(peaks.max(), limit + MIN_COLOUR_SPAN)
    return "RdBu_r", TwoSlopeNorm(limit, lowest, highest), [lowest, limit, highest]


def _lay_out_tree(order: Array, parents: Array) -> Array:
    """Return the x and y of each bus in the drawing, given the buses in depth-first order.

    A bus lies one unit to the right of its parent, and each lateral starts a new row.
    """
    positions, row = np.zeros((len(parents), 2)), 1.0
    for previous, bus in zip([-2, *order], order, strict=False):  # no bus has the parent -2
        row -= parents[bus] != previous
        positions[bus] = (positions[parents[bus], 0] + 1.0 if parents[bus] >= 0 else 0.0, row)
    return positions

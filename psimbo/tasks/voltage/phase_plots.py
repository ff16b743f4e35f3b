"""The figure of an unbalanced feeder: the voltage along it, phase by phase."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from psimbo.analysis import formatting
from psimbo.arrays import Array
from psimbo.reporting import style
from psimbo.reporting.panels import Looks

COLOURS = {1: "#0072B2", 2: "#E69F00", 3: "#009E73"}


def along(
    scenario: str, feeder: dict[str, Array], runs: dict[str, dict[str, Array]], looks: Looks
) -> Figure:
    """A panel for each run, at the step with the most generation available."""
    columns = min(len(runs), 3)
    rows = -(-len(runs) // columns)
    figure = style.figure(max(3.2 * columns, 6.5), 0.9 + 2.4 * rows, size=9.0)
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    phases, upstream = feeder["phases"], feeder["upstream"]
    for ax, (name, run) in zip(axes, runs.items(), strict=False):
        points = np.column_stack([feeder["kilometres"], run["sunniest_voltages"]])
        for phase, colour in COLOURS.items():
            own = np.flatnonzero((phases == phase) & (upstream >= 0))
            lines = list(np.stack([points[upstream[own]], points[own]], axis=1))
            ax.add_collection(LineCollection(lines, colors=colour, lw=0.9, label=f"phase {phase}"))
        colours = [COLOURS[phase] for phase in phases[feeder["own"]]]
        ax.scatter(*points[feeder["own"]].T, 14, colours, ec="#333333", lw=0.5, zorder=3)
        ax.axhline(
            feeder["high"][: phases.size].min(), color="#CC3311", ls="--", lw=0.8, label="limit"
        )
        curtailed = formatting.fixed(float(run["sunniest_share"]), 1, scale=100.0)
        ax.set_title(f"{looks[name]['label']}\n{curtailed}% curtailed then")
        ax.set(xlabel="distance from the source (km)", ylabel="voltage (p.u.)")
        ax.label_outer()
        ax.grid(alpha=0.25)
    for ax in axes[len(runs) :]:
        ax.remove()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"{scenario}, seed {feeder['seed']}, at its sunniest step. Dots are DERs.")
    return figure

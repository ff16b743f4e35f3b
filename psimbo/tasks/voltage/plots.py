"""Choose the voltage task's figures, and draw the highest voltage and loading over time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from psimbo.analysis.ranking import Ranking
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.arrays import Array
from psimbo.reporting import style
from psimbo.reporting.study import Traces
from psimbo.reporting.style import LineStyles
from psimbo.tasks.voltage import feeder_plots, tradeoff_plot

CLOSE_UP_STEPS = 120  # the number of steps in the close-up panel of the time series
# The controllers that the figures highlight. Each of them that ran gets a curve in the time-series
# figure, and an entry in the legend of the trade-off figure.
FEATURED = (
    *("no_control", "droop", "pogd", "pogd_balanced", "pogd_capped", "resolve_ahead"),
    *("adaptive", "adaptive_balanced"),
)
MAX_USERS_CURVES = 2  # how many of the user's controllers are drawn; more would hide each other


def figures(
    cases: list[CaseInfo],
    rankings: list[Ranking],
    summary: pd.DataFrame,
    sweeps: pd.DataFrame,
    traces: Traces,
) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with the name of its file.

    The first figure shows the trade-off between violation and curtailment. Each scenario then has
    one figure of its time series, and one of its feeder.
    """
    styles = style.line_styles(cases)
    rankings = [ranking for ranking in rankings if ranking.case["voltage"]]
    twins = {case["algorithm"] for case in cases if case["twin_of"]}
    summary = summary[~summary["algorithm"].isin(twins)]
    tradeoff = tradeoff_plot.draw_tradeoff(rankings, summary, sweeps, styles, FEATURED)
    yield "voltage_tradeoff", tradeoff
    for scenario in (ranking.scenario for ranking in rankings):
        finished = {key.partition("/")[2] for key in traces if key.startswith(f"{scenario}/")}
        names = [name for name in FEATURED if name in finished]
        names += style.users_algorithms(finished - twins)[:MAX_USERS_CURVES]
        if runs := {name: traces[f"{scenario}/{name}"] for name in names}:
            feeder = traces[scenario]
            yield f"voltage_time_{scenario}", _draw_time_series(scenario, feeder, runs, styles)
            draw = feeder_plots.draw_phases if "phases" in feeder else feeder_plots.draw_tree
            yield f"voltage_feeder_{scenario}", draw(scenario, feeder, runs, styles)


def _draw_time_series(
    scenario: str, feeder: dict[str, Array], runs: Traces, styles: LineStyles
) -> Figure:
    """Draw the highest voltage over the whole run, and a close-up around the peak under POGD.

    If a branch is overloaded in any run, a second row shows the highest loading. A limit that no
    unit can affect has been set to infinity, and is not drawn.
    """
    voltage_limits, loading_limits = np.split(feeder["high"], [int(feeder["buses"])])
    loading_limit = loading_limits.min(initial=np.inf)
    quantities = [("highest_voltage", "highest voltage (p.u.)", voltage_limits.min())]
    if any((run["highest_loading"] > loading_limit).any() for run in runs.values()):
        quantities.append(("highest_loading", "highest loading (p.u. of rating)", loading_limit))
    figure = style.new_figure(9.5, 0.9 + 2.7 * len(quantities), font_size=9.0)
    axes = figure.subplots(len(quantities), 2, width_ratios=[3, 2], squeeze=False)
    pogd = runs.get("pogd", next(iter(runs.values())))
    minutes = np.arange(pogd["highest_voltage"].size) * feeder["seconds"] / 60.0
    worst_step = int(np.argmax(pogd[quantities[-1][0]]))
    start = max(worst_step - CLOSE_UP_STEPS // 2, 0)
    window = slice(start, start + CLOSE_UP_STEPS)
    for (whole, close_up), (key, label, limit) in zip(axes, quantities, strict=True):
        for name, run in runs.items():
            # An oscillating curve goes to the back, where it cannot hide the others.
            layer = 2.0 - np.abs(np.diff(run[key])).mean()
            whole.plot(minutes, run[key], lw=0.9, zorder=layer, **styles[name])
            close_up.plot(minutes[window], run[key][window], zorder=layer, **styles[name])
        for ax in (whole, close_up):
            feeder_plots.draw_limit(ax, limit)
            ax.set(xlabel="time (min)")
            ax.margins(x=0.0)
            ax.ticklabel_format(axis="y", useOffset=False)
        whole.axvspan(*minutes[window][[0, -1]], color="#000000", alpha=0.07, lw=0)
        whole.set_ylabel(label)
        if (overshoot := pogd[key][window].max() - limit) > 0.0:
            close_up.set_ylim(limit - 1.5 * overshoot, limit + 2.5 * overshoot)
    axes[0, 0].set_title(f"{scenario}, seed {feeder['seed']}")
    axes[0, 1].set_title("Close-up of the shaded interval")
    figure.legend(*axes[-1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure

"""The suite's figures: the heat map, each scenario's curves, the sweeps and the ablation."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from psimbo.analysis import knowledge
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.analysis.tables import Curves
from psimbo.reporting import panels, style, views


def figures(
    cases: list[CaseInfo],
    summary: pd.DataFrame,
    curves: Curves,
    sweeps: pd.DataFrame,
    ablation: pd.DataFrame,
) -> Iterator[tuple[str, Figure]]:
    """Each figure with its name, one at a time."""
    looks = style.looks(cases)
    shown = views.of(cases, summary)
    titles = {view.name: view.title for view in shown}
    table = pd.concat(view.rows.assign(scenario=view.name) for view in shown)
    groups = {
        heading: {name: looks[name]["label"] for name in style.ordered(rows["base"])}
        for heading, rows in knowledge.grouped(table)
    }
    yield "heatmap", _heatmap(table, "base", titles, groups)

    for view in shown:
        figure = style.figure(9.0, 4.1, size=9.0)
        left, right = figure.subplots(1, 2)
        panels.bands(left, right, curves, view.rows, looks)
        left.set(xlabel="step")
        figure.suptitle(view.title.replace("\n", ", "))
        panels.legend(figure, left, 4, "lower")
        yield f"scenario_{view.name}", figure

    for name, sweep in sweeps.groupby("sweep"):
        figure = style.figure(4.5, 3.3, size=9.0)
        ax = figure.subplots()
        panels.sweep(ax, sweep, looks)
        sampling = sorted({text for text in sweep["sampling"] if text != "synthetic"})
        ax.set_title(
            textwrap.fill(", ".join([f"{name} on {sweep['scenario'].iloc[0]}", *sampling]), 55)
        )
        panels.legend(figure, ax, 2, "lower")
        yield f"sweep_{name}", figure

    if len(ablation):
        rows = {name: title for name, title in titles.items() if name in set(ablation["scenario"])}
        variants = dict.fromkeys(case["value"] for case in cases if case["study"] == "ablation")
        columns = {variant: variant.replace("_", " ") for variant in variants}
        yield "ablation", _heatmap(ablation, "variant", rows, {"": columns})


def _heatmap(
    table: pd.DataFrame, key: str, rows: dict[str, str], groups: dict[str, dict[str, str]]
) -> Figure:
    """A panel for each group of columns, under its heading."""
    table = table.assign(
        shade=np.log2(table["ratio"].fillna(np.inf).clip(0.125, 8.0)),
        text=[_cell(row.ratio, row.failures) for row in table.itertuples()],
    )
    widths = [len(columns) for columns in groups.values()]
    size = (max(6.0, 2.9 + 0.85 * sum(widths)), 1.6 + 0.36 * max(len(rows), 3))
    figure = style.figure(*size, size=9.0)
    axes = figure.subplots(1, len(groups), width_ratios=widths, squeeze=False)[0]
    for ax, (heading, columns) in zip(axes, groups.items(), strict=True):
        shades, texts = (
            table.pivot(index="scenario", columns=key, values=values).reindex(
                index=list(rows), columns=list(columns)
            )
            for values in ("shade", "text")
        )
        sns.heatmap(
            shades,
            annot=texts,
            fmt="",
            cmap="RdBu_r",
            vmin=-3.0,
            vmax=3.0,
            linewidths=1.0,
            xticklabels=[textwrap.fill(t, 12, break_long_words=False) for t in columns.values()],
            yticklabels=list(rows.values()) if ax is axes[0] else False,
            cbar=False,
            ax=ax,
        )
        ax.set(xlabel="", ylabel="")
        ax.set_title(textwrap.fill(heading, 10 * len(columns)), weight="bold")
        ax.tick_params(length=0, labelrotation=0)
    ticks = np.log2([1 / 8, 1 / 3, 1, 3, 8])
    bar = figure.colorbar(axes[0].collections[0], ax=axes, ticks=ticks, pad=0.015, aspect=30)
    bar.set_ticklabels(["≤ 1/8", "1/3", "1", "3", "≥ 8"])
    figure.suptitle("Cumulative error over POGD's: median over seeds, lower is better")
    return figure


def _cell(ratio: float, failures: int) -> str:
    lines = [f"{failures} failed"] if failures else []
    if np.isfinite(ratio):
        digits = ".0f" if ratio >= 100 else ".2f" if ratio >= 0.1 else ".2g"
        lines.insert(0, f"{ratio:{digits}}")
    return "\n".join(lines)

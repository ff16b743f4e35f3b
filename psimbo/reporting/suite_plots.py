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

FROM_REST = "from the wrong model's point of rest"
OVER_TWIN = "\nagainst POGD with auto"
# While no limit binds the error falls to 0. The axis ends at this share of POGD's mean error.
DEEPEST = 1e-3


def figures(
    cases: list[CaseInfo],
    summary: pd.DataFrame,
    runs: pd.DataFrame,
    curves: Curves,
    sweeps: pd.DataFrame,
    ablation: pd.DataFrame,
) -> Iterator[tuple[str, Figure]]:
    """Each figure with its name, one at a time."""
    looks = style.looks(cases)
    shown = views.of(cases, summary, runs)
    titles = {
        view.name: _title(view, "from the true optimum", "\n") + OVER_TWIN * view.over_twin
        for view in shown
    }
    table = pd.concat(view.rows.assign(scenario=view.name) for view in shown)
    groups = {
        heading: {name: looks[name]["label"] for name in style.ordered(rows["base"])}
        for heading, rows in knowledge.grouped(table)
    }
    yield "heatmap", _heatmap(table, "base", titles, groups)

    for view in shown:
        yield f"scenario_{view.name}", _curves(view, curves, looks)

    for name, sweep in sweeps[sweeps["parameter"] != "scenario"].groupby("sweep"):
        figure = style.figure(4.5, 3.3, size=9.0)
        ax = figure.subplots()
        panels.sweep(ax, sweep, looks)
        parts = [f"{name} on {sweep['scenario'].iloc[0]}"]
        parts += sorted({text for text in sweep["sampling"] if text != "synthetic"})
        parts += [FROM_REST] * bool(sweep["optimum_error"].notna().any())
        ax.set_title(textwrap.fill(", ".join(parts), 55))
        panels.legend(figure, ax, 2, "lower")
        yield f"sweep_{name}", figure

    if len(ablation):
        ablated = [view for view in shown if view.name in set(ablation["scenario"])]
        rows = {view.name: _title(view, FROM_REST, "\n") for view in ablated}
        variants = dict.fromkeys(case["value"] for case in cases if case["study"] == "ablation")
        columns = {variant: variant.replace("_", " ") for variant in variants}
        yield "ablation", _heatmap(ablation, "variant", rows, {"": columns})


def _title(view: views.View, if_wrong: str, separator: str) -> str:
    """With what sets the view's figures apart from the others'."""
    notes = [view.case["sampling"]] * (view.case["sampling"] != "synthetic")
    notes += [if_wrong] * view.wrong_model
    return separator.join([view.title, ", ".join(notes)]) if notes else view.title


def _curves(view: views.View, curves: Curves, looks: panels.Looks) -> Figure:
    figure = style.figure(9.0, 3.7, size=9.0)
    left, right = figure.subplots(1, 2)
    pogd = view.baselines["pogd"]
    # Dashed and on top, so that a solver that equals it shows through.
    dashed = {pogd["algorithm"]: looks["pogd"] | {"ls": (0, (3, 2)), "zorder": 3}}
    panels.bands(left, right, curves, view.leading(), looks | dashed, sparing=True)
    left.set(xlabel="step")
    if view.case["voltage"] and (bottom := DEEPEST * pogd["settled_error"]) > left.get_ylim()[0]:
        left.set_ylim(bottom, 2.0 * left.dataLim.ymax)
    if view.wrong_model and pogd["model_bias"] > 0.0:
        label = "the true optimum's mean distance"
        left.axhline(pogd["model_bias"], color="#777777", ls=":", label=label)
    figure.suptitle(_title(view, FROM_REST, ", "))
    panels.legend(figure, left, 4 if view.wrong_model else 3, "lower")
    return figure


def _heatmap(
    table: pd.DataFrame, key: str, rows: dict[str, str], groups: dict[str, dict[str, str]]
) -> Figure:
    """Each group of columns stands under its heading."""
    table = table.assign(
        shade=np.log2(table["ratio"].fillna(np.inf).clip(0.125, 8.0)),
        text=[_cell(row.ratio, row.failures) for row in table.itertuples()],
    )
    columns = {name: label for group in groups.values() for name, label in group.items()}
    shades, texts = (
        table.pivot(index="scenario", columns=key, values=values).reindex(
            index=list(rows), columns=list(columns)
        )
        for values in ("shade", "text")
    )
    size = (max(8.0, 3.0 + 0.58 * len(columns)), 2.2 + 0.36 * max(len(rows), 3))
    figure = style.figure(*size, size=9.0)
    ax = figure.subplots()
    sns.heatmap(
        shades,
        annot=texts,
        fmt="",
        cmap="RdBu_r",
        vmin=-3.0,
        vmax=3.0,
        linewidths=1.0,
        xticklabels=False,
        yticklabels=False,
        cbar=False,
        ax=ax,
    )
    ax.set(xlabel="", ylabel="")
    middles, labels = np.arange(len(columns)) + 0.5, list(columns.values())
    ax.set_xticks(middles, labels, rotation=30, ha="right", rotation_mode="anchor")
    ax.set_yticks(np.arange(len(rows)) + 0.5, list(rows.values()), rotation=0)
    ax.tick_params(length=0)
    start = 0
    for heading, group in groups.items():
        text = textwrap.fill(heading, 7 * len(group), break_long_words=False)
        ax.text(start + len(group) / 2, -0.1, text, ha="center", va="bottom", weight="bold")
        if start:
            ax.axvline(start, color="white", lw=7.0)
        start += len(group)
    ticks = np.log2([1 / 8, 1 / 3, 1, 3, 8])
    bar = figure.colorbar(ax.collections[0], ax=ax, ticks=ticks, pad=0.015, aspect=30)
    bar.set_ticklabels(["≤ 1/8", "1/3", "1", "3", "≥ 8"])
    figure.suptitle("Error over POGD's: median over seeds, lower is better")
    return figure


def _cell(ratio: float, failures: int) -> str:
    lines = [f"{failures} failed"] if failures else []
    if np.isfinite(ratio):
        digits = ".0f" if ratio >= 100 else ".2f" if ratio >= 0.1 else ".2g"
        lines.insert(0, f"{ratio:{digits}}")
    return "\n".join(lines)

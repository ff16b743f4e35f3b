"""Draw heat maps of ratios to a baseline, for the rankings of all scenarios and the ablation."""

import textwrap
from collections import Counter

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from psimbo.analysis import formatting, knowledge
from psimbo.analysis.ranking import Ranking
from psimbo.reporting import style
from psimbo.reporting.style import LineStyles

UNSAFE_MARK = "†"
SATURATION_RATIO = 8.0  # the colour scale ends at this ratio and at its inverse


def draw_rankings(rankings: list[Ranking], styles: LineStyles) -> Figure:
    """Draw a heat map with a row for each scenario and a column for each algorithm.

    Each cell shows the metric that the scenario is ranked by, relative to the baseline's.
    """
    usual_quantity = Counter(map(_describe_ratio, rankings)).most_common(1)[0][0]
    cells, row_labels = [], {}
    for ranking in rankings:
        for twins, rows in ranking.rows.groupby(ranking.rows["twin_of"] != ""):
            name = ranking.scenario + ", auto" * twins
            notes = [ranking.case["sampling"]] * (ranking.case["sampling"] != "synthetic")
            notes += [_describe_ratio(ranking)] * (_describe_ratio(ranking) != usual_quantity)
            notes += ["relative to POGD with auto"] * (ranking.twins and ranking.baseline != "pogd")
            row_labels[name] = "\n".join([name, *(textwrap.fill(note, 35) for note in notes)])
            # A frame marks rank 1. A solver that is alone in its group gets no frame.
            has_no_rival = ranking.by_knowledge & ~rows["knows"].duplicated(keep=False)
            cells.append(
                rows.assign(
                    row=name,
                    column=rows["twin_of" if twins else "algorithm"],
                    mark=np.where(~rows["safe"] & bool(ranking.condition), UNSAFE_MARK, ""),
                    framed=(rows["rank"] == 1) & ~has_no_rival & (rows["failures"] < rows["runs"]),
                )
            )
    table = pd.concat(cells, ignore_index=True)
    column_groups = {
        heading: {name: styles[name]["label"] for name in style.sort_algorithms(rows["column"])}
        for heading, rows in knowledge.group_by_knowledge(table)
    }
    title = usual_quantity[0].upper() + usual_quantity[1:]
    title += ", unless a row says otherwise" * (len(set(map(_describe_ratio, rankings))) > 1)
    title += ". Lower is better.\nA frame marks rank 1"
    if all(ranking.by_knowledge for ranking in rankings):
        title += " within each group of columns"
    elif any(ranking.by_knowledge for ranking in rankings):
        title += ", which a tracking task counts within each group of columns"
    if (table["mark"] != "").any():
        title += f". {UNSAFE_MARK} marks an unsafe controller, which ranks behind all safe ones"
    return _draw_heat_map(table, row_labels, column_groups, title + ".")


def draw_ablation(ablation: pd.DataFrame, labels: dict[str, str], variants: list[str]) -> Figure:
    """Draw a row for each scenario in `labels`, and a column for each variant."""
    table = ablation.assign(
        row=ablation["scenario"], column=ablation["variant"], mark="", framed=False
    )
    columns = {variant: variant.replace("_", " ") for variant in variants}
    title = "Cumulative tracking error relative to POGD (median over the seeds). Lower is better."
    return _draw_heat_map(table, labels, {"": columns}, title)


def _describe_ratio(ranking: Ranking) -> str:
    return f"{ranking.measure.name} relative to {ranking.baseline_name}"


def _draw_heat_map(
    table: pd.DataFrame,
    row_labels: dict[str, str],
    column_groups: dict[str, dict[str, str]],
    title: str,
) -> Figure:
    """Draw one cell for each record of `table`, at the place given by its `row` and `column`.

    `row_labels` maps the names of rows to their labels. `column_groups` maps each heading to the
    names and labels of the columns below it.
    """
    ratios = table["ratio"].fillna(np.inf).clip(1.0 / SATURATION_RATIO, SATURATION_RATIO)
    table = table.assign(
        shade=np.log2(ratios),
        text=[_format_cell(row.ratio, row.mark, row.failures) for row in table.itertuples()],
    )
    columns = {name: label for group in column_groups.values() for name, label in group.items()}
    shades, texts, framed = (
        table.pivot(index="row", columns="column", values=values)
        .reindex(index=list(row_labels), columns=list(columns))
        .to_numpy()
        for values in ("shade", "text", "framed")
    )
    label_lines = max(label.count("\n") + 1 for label in row_labels.values())
    height = 2.4 + max(0.36, 0.16 * label_lines) * max(len(row_labels), 3)
    figure = style.new_figure(max(9.0, 4.0 + 0.6 * len(columns)), height, font_size=9.0)
    ax = figure.subplots()
    sns.heatmap(
        shades,
        annot=texts,
        fmt="",
        cmap="RdBu_r",
        vmin=-np.log2(SATURATION_RATIO),
        vmax=np.log2(SATURATION_RATIO),
        linewidths=1.0,
        xticklabels=False,
        yticklabels=False,
        cbar=False,
        ax=ax,
    )
    for row, column in np.argwhere(np.equal(framed, True)):  # a missing cell holds NaN
        corner = (column + 0.05, row + 0.07)
        ax.add_patch(Rectangle(corner, 0.9, 0.86, fill=False, ec="black", lw=1.5, zorder=3))
    centres, labels = np.arange(len(columns)) + 0.5, list(columns.values())
    ax.set_xticks(centres, labels, rotation=30, ha="right", rotation_mode="anchor")
    ax.set_yticks(np.arange(len(row_labels)) + 0.5, list(row_labels.values()), rotation=0)
    ax.tick_params(length=0)
    start = 0
    for heading, group in column_groups.items():
        text = textwrap.fill(heading, 7 * len(group), break_long_words=False)
        ax.text(start + len(group) / 2, -0.1, text, ha="center", va="bottom", weight="bold")
        if start:
            ax.axvline(start, color="white", lw=7.0)
        start += len(group)
    ticks = np.log2([1 / 8, 1 / 3, 1, 3, 8])
    bar = figure.colorbar(ax.collections[0], ax=ax, ticks=ticks, pad=0.015, aspect=30)
    bar.set_ticklabels(["≤ 1/8", "1/3", "1", "3", "≥ 8"])
    figure.suptitle(title, wrap=True)
    return figure


def _format_cell(ratio: float, mark: str, failures: int) -> str:
    """Return a cell's text: the ratio, followed by `mark` or by the count of failed runs."""
    text = formatting.fixed(ratio, 2) if 0.1 <= ratio < 100.0 else formatting.number(ratio, 2)
    if not failures:
        return text + mark
    return f"{text}\n{failures} failed" if np.isfinite(ratio) else f"{failures} failed"

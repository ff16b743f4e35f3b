"""Heat maps of ratios to a baseline: the rankings of all scenarios, and the ablation."""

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
from psimbo.reporting.panels import Looks

NOT_SOUND = "†"
LARGEST_RATIO = 8.0  # at which, and at whose inverse, the colours are saturated


def draw_rankings(rankings: list[Ranking], looks: Looks) -> Figure:
    """Draw a row for each scenario, in the measure that the scenario is ranked by."""
    usual = Counter(map(_quantity, rankings)).most_common(1)[0][0]
    parts, labels = [], {}
    for ranking in rankings:
        for twins, rows in ranking.rows.groupby(ranking.rows["twin_of"] != ""):
            name = ranking.scenario + ", auto" * twins
            notes = [ranking.case["sampling"]] * (ranking.case["sampling"] != "synthetic")
            notes += [_quantity(ranking)] * (_quantity(ranking) != usual)
            notes += ["against POGD with auto"] * (ranking.twins and ranking.baseline != "pogd")
            labels[name] = "\n".join([name, *(textwrap.fill(note, 45) for note in notes)])
            alone = ranking.by_knowledge & ~rows["knows"].duplicated(keep=False)
            parts.append(
                rows.assign(
                    row=name,
                    column=rows["twin_of" if twins else "algorithm"],
                    mark=np.where(~rows["sound"] & bool(ranking.condition), NOT_SOUND, ""),
                    framed=(rows["rank"] == 1) & ~alone & (rows["failures"] < rows["runs"]),
                )
            )
    table = pd.concat(parts, ignore_index=True)
    groups = {
        heading: {name: looks[name]["label"] for name in style.ordered(rows["column"])}
        for heading, rows in knowledge.grouped(table)
    }
    title = usual[0].upper() + usual[1:]
    title += ", unless a row says otherwise" * (len(set(map(_quantity, rankings))) > 1)
    title += ". Lower is better.\nA frame marks rank 1"
    if any(ranking.by_knowledge for ranking in rankings):
        where = "" if all(ranking.by_knowledge for ranking in rankings) else " on a tracking task"
        title += f",{where} among solvers that know as much"
    if (table["mark"] != "").any():
        title += f". {NOT_SOUND} marks a controller that is not sound, and so ranks last"
    return _draw(table, labels, groups, title + ".")


def draw_ablation(ablation: pd.DataFrame, labels: dict[str, str], variants: list[str]) -> Figure:
    """Draw a row for each scenario in `labels`, and a column for each variant."""
    table = ablation.assign(
        row=ablation["scenario"], column=ablation["variant"], mark="", framed=False
    )
    columns = {variant: variant.replace("_", " ") for variant in variants}
    title = "Cumulative tracking error over POGD's: the median over the seeds. Lower is better."
    return _draw(table, labels, {"": columns}, title)


def _quantity(ranking: Ranking) -> str:
    return f"{ranking.measure.name} over {ranking.baseline_name}'s"


def _draw(
    table: pd.DataFrame, rows: dict[str, str], groups: dict[str, dict[str, str]], title: str
) -> Figure:
    """Draw the table's cells. `rows` and each group of columns map names to their labels."""
    table = table.assign(
        shade=np.log2(table["ratio"].fillna(np.inf).clip(1.0 / LARGEST_RATIO, LARGEST_RATIO)),
        text=[_cell(row.ratio, row.mark, row.failures) for row in table.itertuples()],
    )
    columns = {name: label for group in groups.values() for name, label in group.items()}
    shades, texts, framed = (
        table.pivot(index="row", columns="column", values=values)
        .reindex(index=list(rows), columns=list(columns))
        .to_numpy()
        for values in ("shade", "text", "framed")
    )
    label_lines = max(label.count("\n") + 1 for label in rows.values())
    height = 2.4 + max(0.36, 0.16 * label_lines) * max(len(rows), 3)
    figure = style.figure(max(9.0, 4.0 + 0.6 * len(columns)), height, size=9.0)
    ax = figure.subplots()
    sns.heatmap(
        shades,
        annot=texts,
        fmt="",
        cmap="RdBu_r",
        vmin=-np.log2(LARGEST_RATIO),
        vmax=np.log2(LARGEST_RATIO),
        linewidths=1.0,
        xticklabels=False,
        yticklabels=False,
        cbar=False,
        ax=ax,
    )
    for row, column in np.argwhere(np.equal(framed, True)):
        corner = (column + 0.05, row + 0.07)
        ax.add_patch(Rectangle(corner, 0.9, 0.86, fill=False, ec="black", lw=1.5, zorder=3))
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
    figure.suptitle(title, wrap=True)
    return figure


def _cell(ratio: float, mark: str, failures: int) -> str:
    text = formatting.fixed(ratio, 2) if 0.1 <= ratio < 100.0 else formatting.number(ratio, 2)
    if not failures:
        return text + mark
    return f"{text}\n{failures} failed" if np.isfinite(ratio) else f"{failures} failed"

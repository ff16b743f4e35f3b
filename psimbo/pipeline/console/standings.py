"""Format the rankings as plain text, for the end of a run and for `psimbo compare`."""

from collections.abc import Iterator, Mapping

import pandas as pd

from psimbo.analysis import formatting, knowledge
from psimbo.analysis.ranking import Ranking
from psimbo.pipeline.jobs import study_files
from psimbo.pipeline.jobs.job import Job
from psimbo.tasks import results

LEADERS = 3  # how many algorithms are named for a scenario whose ranking has no groups


def read_rankings(summary: Job) -> list[Ranking]:
    """Rank the algorithms, using the tables that the summary job wrote."""
    return results.rank(summary.settings["cases"], study_files.read_tables(summary.outputs))


def list_leaders(rankings: list[Ranking]) -> Iterator[str]:
    """Yield a heading for each ranked metric, followed by each scenario's best algorithms."""
    headings = [_heading(ranking) for ranking in rankings]
    width = max(len(ranking.title) for ranking in rankings)
    for heading in dict.fromkeys(headings):
        yield heading
        for ranking in (
            r for r, its_heading in zip(rankings, headings, strict=True) if its_heading == heading
        ):
            rows = ranking.rows
            shown = rows.drop_duplicates("knows") if ranking.by_knowledge else rows.head(LEADERS)
            entries = ", ".join(_format_entry(row) for _, row in shown.iterrows())
            yield f"  {ranking.title:{width}}  {entries}"


def tabulate(ranking: Ranking, summary: pd.DataFrame, labels: Mapping[str, str]) -> str:
    """Return the whole ranking of a tracking scenario as a table. `summary` is summary.csv."""
    errors = summary[summary["scenario"] == ranking.scenario].set_index("algorithm")
    width = max(map(len, ["algorithm", *labels.values()]))
    columns = "cumulative error  ratio to POGD  95% interval      mean error  wins"
    lines = [
        f"Ranked by the {ranking.measure.name} relative to {labels[ranking.baseline]}'s:",
        f"rank  {'algorithm':{width}}  {columns}",
    ]
    groups = (
        list(knowledge.group_by_knowledge(ranking.rows))
        if ranking.by_knowledge
        else [("", ranking.rows)]
    )
    for heading, rows in groups:
        lines += [f"{heading}:"] * (len(groups) > 1)
        for name, row in rows.iterrows():
            total = formatting.number(errors.at[name, "cumulative_error"], 5)
            mean = formatting.number(errors.at[name, "settled_error"])
            interval = formatting.interval(row["ratio_low"], row["ratio_high"])
            lines.append(
                f"{row['rank']:4}  {labels[name]:{width}}  {total:>16}  "
                f"{formatting.fixed(row['ratio'], 3):>13}  {interval:16}  {mean:>10}  "
                f"{row['wins']}/{row['runs']}{_failure_remark(row, ', {}')}"
            )
    return "\n".join(lines)


def _heading(ranking: Ranking) -> str:
    """Return the line that names the measure and the baseline of a ranking."""
    measure = ranking.measure.name
    who = "The best for each kind of knowledge" if ranking.by_knowledge else "The best"
    return f"{who}, by the {measure} relative to {ranking.baseline}'s (lower is better):"


def _format_entry(row: pd.Series) -> str:
    return f"{row['algorithm']} {formatting.number(row['ratio'])}{_failure_remark(row, ' ({})')}"


def _failure_remark(row: pd.Series, pattern: str) -> str:
    """Return `pattern` filled with the reason that a row ranks last, or "" if there is none.

    A row is "unsafe" if its runs finished but did not meet the ranking's safety condition.
    """
    if row["safe"]:
        return ""
    return pattern.format(f"{row['failures']} failed" if row["failures"] else "unsafe")
